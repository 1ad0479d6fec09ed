"""Take a trace through the rules.

Keys are independent, so they are judged a batch at a time, each with its whole history. Memory stays flat.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from operator import itemgetter

from ltlguard.logic.compiler import compile
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.traces.events import Entry
from ltlguard.offline.traces.formats.source import Progress
from ltlguard.offline.traces.judging import Finding, Judging
from ltlguard.offline.traces.shapes import Shapes
from ltlguard.offline.traces.sorting import ExternalSort
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.history import NEVER

BATCH_ROWS = 4096
_END_OF_TIME_NS = NEVER - 2**40
_time = itemgetter(0)


@dataclass
class Tally:
    """What one rule made of the trace."""

    verdicts: Counter[Verdict] = field(default_factory=Counter)
    keys: int = 0
    unstarted: int = 0
    """Further keys, which have no row that could make `starts` true."""
    uncertain: int = 0
    """Among the satisfied and the violated."""


class Replay:
    """Iterating yields the verdicts up to and including `until_ns`, in no order, and fills `tallies`.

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
        self._rules = [_RuleReplay(rule, trace, skew_ns, until_ns, reports_all) for rule in rules]
        self.tallies = {each.rule.name: each.tally for each in self._rules}
        self._trace = trace
        self._reports_all = reports_all
        self._progress = progress

    @property
    def hints(self) -> list[str]:
        hints = [hint for each in self._rules for hint in each.judging.hints]
        names = [] if self._trace.names.recordings else [each.resolver.overwritten for each in self._rules]
        return hints + [
            f"{name} has several values at one instant of a run, and only the last of them counts. "
            "To read each row as a step of its own, name its column with --event"
            for name in dict.fromkeys(filter(None, names))
        ]

    def __iter__(self) -> Iterator[Finding]:
        for finding in chain(self._without_key(), self._by_key()):
            report = finding.report
            tally = self.tallies[report.property]
            tally.verdicts[report.verdict] += 1
            tally.uncertain += not report.certain and report.verdict is not Verdict.INCONCLUSIVE
            if self._reports_all or report.key is None or report.verdict is not Verdict.SATISFIED:
                yield finding

    def _without_key(self) -> Iterator[Finding]:
        trace = self._trace
        for each in self._rules:
            if not each.rule.per_key and trace.start_ns is not None:
                yield from each.judge_long_run(lambda: trace.without_key(self._shown))

    def _by_key(self) -> Iterator[Finding]:
        if not (rules := [each for each in self._rules if each.rule.per_key]):
            return
        trace = self._trace
        if trace.losses:
            for each in rules:
                yield from each.judge_together(group for _, group in trace.by_key(self._shown))
            return
        for _, group in trace.by_key(self._shown):
            entries = list(islice(group, BATCH_ROWS))
            if len(entries) < BATCH_ROWS:
                for each in rules:
                    if each.add(entries):
                        yield from each.flush()
                continue
            with ExternalSort[Entry](_time) as spooled:
                spooled.extend(chain(entries, group))
                for each in rules:
                    if each.count_key(spooled):
                        yield from each.judge_long_run(spooled.__iter__)
        for each in rules:
            yield from each.flush()

    def _shown(self, entries: Iterator[Entry], total: int) -> Iterator[Entry]:
        """The same entries, and progress while they are read."""

        def blocks() -> Iterator[list[Entry]]:
            done = 0
            while block := list(islice(entries, BATCH_ROWS)):
                done += len(block)
                self._progress("judging", done / max(total, done))
                yield block

        return chain.from_iterable(blocks())


def _starters(rule: Rule) -> frozenset[str]:
    """The names of which a key needs one to start. Empty if it needs none, as with `!held`."""
    if rule.starts is None or (starts := compile(rule.starts)).verdict([()]) is not Verdict.VIOLATED:
        return frozenset()
    return frozenset(starts.propositions)


class _RuleReplay:
    def __init__(self, rule: Rule, trace: Trace, skew_ns: int, until_ns: int, reports_all: bool) -> None:
        self.rule = rule
        self.tally = Tally()
        self.judging = Judging(rule, trace, skew_ns, until_ns)
        self.resolver = resolver = trace.resolver(rule)
        self._until_ns = until_ns
        self._starters = frozenset() if trace.losses else _starters(rule)
        self._has_events = trace.names.has_events
        has_others = not resolver.names.issuperset(trace.names.keyed) or trace.keeps_all
        self._drops_others = has_others and not (resolver.reads_all or resolver.completes)
        # A shape does not show which changes were close enough to leave a doubt.
        self._shapes = None if reports_all or skew_ns else Shapes(rule.bounds_ns, until_ns)
        self._batch: list[Sequence[Entry]] = []
        self._size = 0

    def count_key(self, entries: Iterable[Entry]) -> bool:
        """Whether this key concerns the rule. With no event of its own, it may still break `F done`."""
        resolver, starters, is_concerned = self.resolver, self._starters, False
        for time_ns, name, value, _, _ in entries:
            if time_ns > self._until_ns:
                break
            if name in resolver.names or (
                isinstance(value, bytes) and (resolver.any_event or resolver.completes)
            ):
                if not starters or (name in starters and value is not False):
                    self.tally.keys += 1
                    return True
                is_concerned = True
        self.tally.unstarted += is_concerned
        return is_concerned

    def add(self, entries: Sequence[Entry]) -> bool:
        """Takes one key's entries. Returns whether it is time to `flush`."""
        if not self.count_key(entries):
            return False
        if self._drops_others:
            names = self.resolver.names
            entries = [entry for entry in entries if entry[1] in names]
        if self._shapes and (satisfied := self._shapes.satisfied(entries)) is not None:
            self.tally.verdicts[Verdict.SATISFIED] += satisfied
            return False
        self._batch.append(entries)
        self._size += len(entries)
        return self._size >= BATCH_ROWS // 2

    def flush(self) -> Iterator[Finding]:
        yield from self._judge_keys(self._batch)
        self._batch, self._size = [], 0
        if self._shapes:
            self._shapes.learn(self._judge_for_ever)

    def judge_long_run(self, read: Callable[[], Iterator[Entry]]) -> Iterator[Finding]:
        """One run, of any length."""
        resolver = self.resolver
        if not resolver.names:  # Any row starts a formula without names.
            return self.judging.judge(lambda: islice(read(), 1), 0)
        if self._has_events or resolver.completes:
            read = resolver.whole(read)
        return self.judging.judge(read, resolver.spread_ns)

    def judge_together(self, keys: Iterable[Iterable[Entry]]) -> Iterator[Finding]:
        """What a node lost concerns all keys, so one observer must see them all."""
        with ExternalSort[Entry](_time) as resolved:
            for entries in map(list, keys):
                if self.count_key(entries):
                    resolved.extend(self.resolver.resolve(entries))
                    resolved.extend(self.resolver.ending)
            yield from self.judging.judge(resolved.__iter__, 0)

    def _judge_keys(self, keys: Iterable[Sequence[Entry]], until_ns: int | None = None) -> Iterator[Finding]:
        resolver = self.resolver
        batches: dict[bool, list[Entry]] = {False: [], True: []}
        spreads_ns = dict.fromkeys(batches, 0)
        for entries in keys:
            resolved = [*resolver.resolve(entries), *resolver.ending]
            batches[kind := self.judging.fits(resolver.spread_ns)] += resolved
            spreads_ns[kind] = max(spreads_ns[kind], resolver.spread_ns)
        for kind, batch in batches.items():
            if batch:
                yield from self.judging.judge(sorted(batch, key=_time).__iter__, spreads_ns[kind], until_ns)

    def _judge_for_ever(self, keys: Iterable[Sequence[Entry]]) -> Iterator[Report]:
        return (finding.report for finding in self._judge_keys(keys, _END_OF_TIME_NS))
