"""Judge a recorded trace with the search that live nodes use.

Keys are independent, so they are judged a batch at a time, each with its whole history. Memory stays flat.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from heapq import merge
from itertools import chain, islice, takewhile
from operator import itemgetter

from ltlguard.changes import Change
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.traces.events import OTHER, Entry, Resolver
from ltlguard.offline.traces.formats.source import Progress
from ltlguard.offline.traces.recordings import Loss
from ltlguard.offline.traces.shapes import Shapes
from ltlguard.offline.traces.sorting import ExternalSort
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer

BATCH_ROWS = 4096
MAX_HINTS = 20
_time = itemgetter(0)


@dataclass
class Tally:
    """What one rule made of the trace."""

    verdicts: Counter[Verdict] = field(default_factory=Counter)
    keys: int = 0


class Replay:
    """Iterating yields the reports up to and including `until_ns`, in no order, and fills `tallies`.

    Without `reports_all`, a key that satisfies a rule is only counted.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        trace: Trace,
        skew_ns: int,
        until_ns: int,
        reports_all: bool,
        progress: Progress,
    ) -> None:
        self.tallies = {rule.name: Tally() for rule in rules}
        self.hints: dict[str, None] = {}
        """Warnings that came up in judging, each once."""
        self._trace = trace
        self._keyed = [rule for rule in rules if rule.per_key]
        self._unkeyed = [rule for rule in rules if not rule.per_key]
        self._readers = [({*rule.automaton.propositions}, self.tallies[rule.name]) for rule in self._keyed]
        self._skew_ns = skew_ns
        self._last_ns = until_ns + skew_ns  # Changes just past the end can still make a verdict a close call.
        self._resolver = Resolver(until_ns)
        self._shapes = None if reports_all or trace.losses else Shapes(self._keyed, until_ns)
        self._reports_all = reports_all
        self._progress = progress
        self._done = 0

    def __iter__(self) -> Iterator[Report]:
        for report in chain(self._without_key(), self._by_time() if self._trace.losses else self._by_key()):
            self.tallies[report.property].verdicts[report.verdict] += 1
            if self._reports_all or report.key is None or report.verdict is not Verdict.SATISFIED:
                yield report

    def _without_key(self) -> Iterator[Report]:
        if self._unkeyed and (start_ns := self._trace.start_ns) is not None:
            # The trace drops other names, yet any row starts a formula without names.
            entries = chain([(start_ns, OTHER, False, None, None)], self._trace.without_key())
            yield from self._judge(self._unkeyed, self._stream(entries))

    def _by_key(self) -> Iterator[Report]:
        shapes, batch = self._shapes, list[Change]()
        for _, group in self._trace.by_key():
            entries = list(islice(group, BATCH_ROWS))
            if len(entries) == BATCH_ROWS:
                yield from self._judge(self._keyed, self._stream(chain(entries, group), is_key=True))
                continue
            self._advance(len(entries))
            if entries[-1][0] > self._last_ns:
                entries = [entry for entry in entries if entry[0] <= self._last_ns]
            if not entries or (shapes and shapes.skip(entries)):
                continue
            self._count_keys({entry[1] for entry in entries})
            batch += self._resolver.changes(entries)
            if len(batch) >= BATCH_ROWS:
                yield from self._judge(self._keyed, sorted(batch, key=_time), 2 * BATCH_ROWS)
                batch.clear()
                if shapes:
                    shapes.learn()
        yield from self._judge(self._keyed, sorted(batch, key=_time), 2 * BATCH_ROWS)
        for names, satisfied, count in shapes.skipped() if shapes else ():
            self._count_keys(names, count)
            for rule in satisfied:
                self.tallies[rule].verdicts[Verdict.SATISFIED] += count

    def _by_time(self) -> Iterator[Report]:
        """What a node lost concerns all keys, so one observer must see them all."""
        with ExternalSort[Change](_time) as changes:
            for _, entries in self._trace.by_key():
                changes.extend(self._stream(entries, is_key=True))
            yield from self._judge(self._keyed, changes)

    def _stream(self, entries: Iterable[Entry], *, is_key: bool = False) -> Iterator[Change]:
        """The changes of one run, for any number of entries."""

        def blocks() -> Iterator[list[Entry]]:
            last_ns, names = self._last_ns, set[str]()
            in_time = takewhile(lambda entry: entry[0] <= last_ns, entries)
            while block := list(islice(in_time, BATCH_ROWS)):
                self._advance(len(block))
                names.update(map(itemgetter(1), block))
                yield block
            self._count_keys(names if is_key else ())

        return self._resolver.changes(chain.from_iterable(blocks()))

    def _judge(
        self, rules: Sequence[Rule], changes: Iterable[Change], batch_rows: int = 0
    ) -> Iterator[Report]:
        """Takes changes in order of time."""
        observers = [Observer(rule, skew_ns=self._skew_ns) for rule in rules]
        batch: list[Change] = []
        batch_rows = batch_rows or BATCH_ROWS

        def judge(through_ns: int | None) -> list[Report]:
            reports, until_ns = [], self._resolver.until_ns
            for observer in observers:
                observer.record(batch)
                reports += observer.finish(until_ns) if through_ns is None else observer.advance(through_ns)
                self.hints |= dict.fromkeys(observer.take_hints()[: MAX_HINTS - len(self.hints)])
            batch.clear()
            return [report for report in reports if report.time_ns <= until_ns]

        losses = [loss for loss in self._trace.losses if loss.time_ns <= self._last_ns]
        events: Iterable[Change | Loss] = merge(losses, changes, key=_time) if losses else changes
        for event in events:
            if isinstance(event, Loss):
                yield from judge(event.time_ns - 1)
                for rule, observer in zip(rules, observers, strict=True):
                    observer.lose(event.node, event.time_ns)
                    if (
                        rule.reader
                        and rule.reader != event.node
                        and self._trace.may_own_bare_names(rule, event.node)
                    ):
                        observer.lose(rule.reader, event.time_ns)
                continue
            if len(batch) >= batch_rows:
                yield from judge(event[0] - 1)
            batch.append(event)
        yield from judge(None)

    def _count_keys(self, names: Collection[str], count: int = 1) -> None:
        for read, tally in self._readers:
            if not read.isdisjoint(names):
                tally.keys += count

    def _advance(self, entries: int) -> None:
        before, self._done = self._done, self._done + entries
        if before // BATCH_ROWS != self._done // BATCH_ROWS:
            self._progress("judging", min(self._done / max(len(self._trace), 1), 1))
