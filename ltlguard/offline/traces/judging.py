"""Judge resolved runs of one rule with the search that live nodes use.

Events that shared an instant have been moved apart, so one may now lie nanoseconds past a deadline that it met
exactly. Where the trace's times are coarse enough, such runs are judged with each bound a little wider, and the
verdicts' times are rounded back.

That is exact between events. But a value that ends at an instant still holds just before it, where a wider bound
reaches too. So a violation of a rule that reads values is certain only if narrower bounds give it as well.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from heapq import merge
from math import gcd
from operator import itemgetter
from typing import NamedTuple

from ltlguard.changes import Change
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.traces.events import Entry
from ltlguard.offline.traces.recordings import Loss
from ltlguard.offline.traces.trace import Trace
from ltlguard.offline.traces.value_cells import unpacked
from ltlguard.protocol.report import Report, doubted
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer

BATCH_ROWS = 8192
MAX_HINTS = 20
_SLACKS_IN_GRID = 16
"""The slack of several nested bounds adds up, and must stay under half the grid."""
AT_A_BOUND = "it rests on a change exactly at a time bound, in a run with several events at one instant"


class Finding(NamedTuple):
    report: Report
    moved_ns: int
    """The verdict's instant among the moved events."""


class Judging:
    def __init__(self, rule: Rule, trace: Trace, skew_ns: int, until_ns: int) -> None:
        self.hints: dict[str, None] = {}
        """Warnings that came up, each once."""
        self._rule = rule
        self._trace = trace
        self._skew_ns = skew_ns
        self._until_ns = until_ns
        self._grid_ns = gcd(trace.grid_ns, until_ns, 10**9, *rule.bounds_ns)
        self._slack_ns = self._grid_ns // _SLACKS_IN_GRID

    @cached_property
    def _widened(self) -> Rule:
        return self._rule.widened(self._slack_ns) if self._rule.bounds_ns else self._rule

    @cached_property
    def _narrowed(self) -> Rule | None:
        """None where the wider bounds are exact."""
        names = self._trace.names
        values = set(self._rule.automaton.propositions) - names.pulses - names.own
        is_exact = not self._rule.bounds_ns or not any(map(names.is_written, values))
        return None if is_exact else self._rule.widened(-self._slack_ns)

    def judge(
        self, read: Callable[[], Iterable[Entry]], spread_ns: int, until_ns: int | None = None
    ) -> Iterator[Finding]:
        """`read` gives resolved entries in order of time, whose events have moved by at most `spread_ns`."""
        until_ns = self._until_ns if until_ns is None else until_ns
        if not self.fits(spread_ns):
            for report in self._observe(self._rule, read(), until_ns + spread_ns):
                yield Finding(report, report.time_ns)
            return
        until_ns += self._grid_ns // 2
        firm = self._violations(self._narrowed, read(), until_ns) if self._narrowed else None
        for report in self._observe(self._widened, read(), until_ns):
            time_ns, formula = self._rounded(report.time_ns), self._rule.automaton.formula
            witness = tuple(replace(step, time_ns=self._rounded(step.time_ns)) for step in report.witness)
            rounded = replace(report, formula=formula, time_ns=time_ns, detected_ns=time_ns, witness=witness)
            if firm is not None and report.verdict is Verdict.VIOLATED and (report.key, time_ns) not in firm:
                rounded = doubted(rounded, AT_A_BOUND)
            yield Finding(rounded, report.time_ns)

    def fits(self, spread_ns: int) -> bool:
        """Whether runs with this spread are judged with wider bounds. Others must not share a call with them."""
        return 0 < spread_ns <= self._slack_ns

    def _violations(self, rule: Rule, entries: Iterable[Entry], until_ns: int) -> set[tuple[str | None, int]]:
        reports = self._observe(rule, entries, until_ns)
        return {
            (each.key, self._rounded(each.time_ns)) for each in reports if each.verdict is Verdict.VIOLATED
        }

    def _rounded(self, time_ns: int) -> int:
        return (time_ns + self._grid_ns // 2) // self._grid_ns * self._grid_ns

    def _observe(self, rule: Rule, entries: Iterable[Entry], until_ns: int) -> Iterator[Report]:
        observer, batch = Observer(rule, skew_ns=self._skew_ns), list[Change]()

        def judge(through_ns: int | None) -> list[Report]:
            observer.record(batch)
            batch.clear()
            reports = observer.finish(until_ns) if through_ns is None else observer.advance(through_ns)
            self.hints |= dict.fromkeys(observer.take_hints()[: MAX_HINTS - len(self.hints)])
            return [report for report in reports if report.time_ns <= until_ns]

        events: Iterable[Change | Loss] = unpacked(entries, self._trace.names.compared)
        if self._trace.losses:
            events = merge(self._trace.losses, events, key=itemgetter(0))
        last_ns = until_ns + self._skew_ns  # Changes just past the end can still make a verdict a close call.
        for event in events:
            if event[0] > last_ns:
                break
            if isinstance(event, Loss):
                yield from judge(event.time_ns - 1)
                observer.lose(event.node, event.time_ns)
                if (
                    rule.reader
                    and rule.reader != event.node
                    and self._trace.may_own_bare_names(rule, event.node)
                ):
                    observer.lose(rule.reader, event.time_ns)
                continue
            # A run gets over a gap between two calls. Within one, it would take the next gap for more of the last.
            if len(batch) >= BATCH_ROWS or (event[2] is None and batch):
                yield from judge(event[0] - 1)
            batch.append(event)
        yield from judge(None)
