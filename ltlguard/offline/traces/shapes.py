"""Most keys of a log go through the same steps, at different times. One of them is judged for all.

A key's *shape* is its entries with the long pauses between them shortened. Two keys of one shape get the same
verdicts if no time bound tells them apart. That holds when each history is shorter than the greatest common divisor
of the bounds: every instant that matters is then an entry's time plus a multiple of that divisor, give or take some
nanoseconds, and those instants come in the same order for both keys.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import gcd
from operator import itemgetter

from ltlguard.changes import WRITTEN, Change
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.traces.events import Entry, Resolver
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.observer import Observer

MAX_ENTRIES = 64
"""In one shape."""
MAX_KEPT_ENTRIES = 20_000
"""In all shapes."""
PAUSE_NS = 1000
"""Longer than the nanoseconds that pulses, events of one instant and nested operators can add up to."""
_END_OF_TIME_NS = NEVER - 2**32

_Shape = tuple[tuple[int, str, object], ...]
"""For each entry: the pause before it, its name and its value."""


@dataclass(slots=True)
class _Known:
    entries: Sequence[Entry]
    """Those of the first key of this shape."""
    satisfied: list[str] | None = None
    """The rule of each verdict. None unless all are `satisfied`, and waiting for ever would bring no more."""
    skipped: int = 0


class Shapes:
    def __init__(self, rules: Sequence[Rule], until_ns: int) -> None:
        self._rules = rules
        self._latest_ns = until_ns - PAUSE_NS
        self._longest_ns = gcd(*bounds_ns) - 2 * PAUSE_NS if (bounds_ns := _bounds_ns(rules)) else NEVER
        self._known: dict[_Shape, _Known] = {}
        self._new: list[_Known] = []
        self._kept = 0

    def skip(self, entries: Sequence[Entry]) -> bool:
        """Whether this key is known to bring only good news. It then counts in `skipped`."""
        before_ns, last_ns = entries[0][0], entries[-1][0]
        if len(entries) > MAX_ENTRIES or last_ns - before_ns > self._longest_ns or last_ns > self._latest_ns:
            return False
        steps = []
        for time_ns, name, value, _, origin in entries:
            if origin and origin[2] != WRITTEN:
                return False
            pause_ns, before_ns = time_ns - before_ns, time_ns
            steps.append((pause_ns if pause_ns < PAUSE_NS else PAUSE_NS, name, value))
        if (known := self._known.get(shape := tuple(steps))) is None:
            if self._kept < MAX_KEPT_ENTRIES:
                self._kept += len(entries)
                self._new.append(self._known.setdefault(shape, _Known(entries)))
            return False
        if known.satisfied is None:
            return False
        known.skipped += 1
        return True

    def learn(self) -> None:
        """Judge the first key of each new shape to the end of time."""
        if not self._new:
            return
        changes: list[Change] = []
        for known in self._new:
            changes += Resolver().changes(known.entries)
        changes.sort(key=itemgetter(0))
        reports = defaultdict(list)
        for observer in map(Observer, self._rules):
            observer.record(changes)
            for report in observer.finish(_END_OF_TIME_NS):
                reports[report.key].append(report)
        for known in self._new:
            last_ns, _, _, key, _ = known.entries[-1]
            if all(r.verdict is Verdict.SATISFIED and r.time_ns < last_ns + PAUSE_NS for r in reports[key]):
                known.satisfied = [report.property for report in reports[key]]
        self._new.clear()

    def skipped(self) -> Iterator[tuple[set[str], list[str], int]]:
        """For each shape: its names, the rule of each `satisfied`, and how many keys were skipped."""
        for known in self._known.values():
            if known.skipped:
                yield {entry[1] for entry in known.entries}, known.satisfied or [], known.skipped


def _bounds_ns(rules: Iterable[Rule]) -> list[int]:
    return [bound_ns for rule in rules for bound_ns in rule.bounds_ns]
