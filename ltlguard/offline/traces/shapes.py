"""Most keys of a log go through the same steps, at different times. One of them is judged for all.

A key's *shape* is its entries with the long pauses between them shortened. Two keys of one shape get the same
verdicts if no time bound tells them apart. That holds when each history is shorter than the greatest common divisor
of the bounds: every instant that matters is then an entry's time plus a multiple of that divisor, give or take some
nanoseconds, and those instants come in the same order for both keys.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from math import gcd

from ltlguard.changes import WRITTEN
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.traces.events import Entry
from ltlguard.protocol.report import Report
from ltlguard.protocol.search.history import NEVER

MAX_ENTRIES = 64
"""In one shape."""
MAX_KEPT_ENTRIES = 20_000
"""In all the shapes of one rule."""
PAUSE_NS = 1000
"""Longer than the nanoseconds that pulses, events of one instant and nested operators can add up to."""

_Shape = tuple[tuple[int, str, object], ...]
"""For each entry: the pause before it, its name and its value."""


class Shapes:
    def __init__(self, bounds_ns: Collection[int], until_ns: int) -> None:
        self._latest_ns = until_ns - PAUSE_NS
        self._longest_ns = gcd(*bounds_ns) - 2 * PAUSE_NS if bounds_ns else NEVER
        self._satisfied: dict[_Shape, int | None] = {}
        self._new: dict[_Shape, Sequence[Entry]] = {}
        self._kept = 0

    def satisfied(self, entries: Sequence[Entry]) -> int | None:
        """How often this key satisfies the rule, if that is known and it can get no other verdict."""
        before_ns, last_ns = entries[0][0], entries[-1][0]
        if len(entries) > MAX_ENTRIES or last_ns - before_ns > self._longest_ns or last_ns > self._latest_ns:
            return None
        steps = []
        for time_ns, name, value, _, origin in entries:
            if origin and origin[2] != WRITTEN:
                return None
            pause_ns, before_ns = time_ns - before_ns, time_ns
            steps.append((pause_ns if pause_ns < PAUSE_NS else PAUSE_NS, name, value))
        count = self._satisfied.get(shape := tuple(steps))
        if count is None and self._kept < MAX_KEPT_ENTRIES and shape not in self._satisfied:
            self._kept += len(entries)
            self._satisfied[shape], self._new[shape] = None, entries
        return count

    def learn(self, judge_for_ever: Callable[[Iterable[Sequence[Entry]]], Iterable[Report]]) -> None:
        """Judge the first key of each new shape to the end of time."""
        reports = defaultdict(list)
        for report in judge_for_ever(self._new.values()):
            reports[report.key].append(report)
        for shape, entries in self._new.items():
            last_ns, _, _, key, _ = entries[-1]
            if all(
                r.verdict is Verdict.SATISFIED and r.certain and r.time_ns < last_ns + PAUSE_NS
                for r in reports[key]
            ):
                self._satisfied[shape] = len(reports[key])
        self._new.clear()
