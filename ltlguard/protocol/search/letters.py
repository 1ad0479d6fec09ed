"""Windows of several nodes, read as one sequence of states."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from itertools import chain

from ltlguard.protocol.search.history import NEVER, Entry, Window, count_before
from ltlguard.protocol.search.plan import Plan

FIRST_BATCH = 8
LAST_BATCH = 256


def letters(
    plan: Plan, windows: Mapping[int, Window], start_ns: int, skew_ns: int
) -> tuple[int, Iterator[tuple[int, int]]]:
    """The state just before `start_ns`, and each `(time_ns, bits that flip)` from then on.

    A node is absent wherever its window does not cover. The ticks of a letter are among its flips, and the
    reader clears them. The last letter is at `NEVER`.
    """
    state = plan.absences
    flips: dict[int, int] = {NEVER: 0}
    cursors = []
    for index, (entries, until_ns) in windows.items():
        part = plan.parts[index]
        end_ns = until_ns - skew_ns + 1
        if end_ns <= start_ns or end_ns <= entries[0][0]:
            continue
        position = bisect_left(entries, (start_ns,))
        value = entries[position - 1][1] if position else part.absent
        state ^= part.absent ^ value
        flips[end_ns] = flips.get(end_ns, 0) | part.absent
        if (end := bisect_left(entries, (end_ns,), position)) > position + FIRST_BATCH:
            cursors.append(_Cursor(entries, position, end, value, part.tick))
            continue
        for time_ns, after, _ in entries[position:end]:  # Few enough to read at once, as for most keys.
            flips[time_ns] = flips.get(time_ns, 0) | value ^ after | part.tick
            value = after
    return state, chain.from_iterable(_batches(cursors, flips)) if cursors else iter(sorted(flips.items()))


class _Cursor:
    __slots__ = ("end", "entries", "position", "tick", "value")

    def __init__(self, entries: list[Entry], position: int, end: int, value: int, tick: int) -> None:
        self.entries, self.position, self.end, self.value, self.tick = entries, position, end, value, tick

    def read(self, limit_ns: int) -> list[tuple[int, int]]:
        start, before, tick = self.position, self.value, self.tick
        self.position = min(self.end, count_before(self.entries, limit_ns + 1))
        flips = [
            (time_ns, before ^ (before := value) | tick)
            for time_ns, value, _ in self.entries[start : self.position]
        ]
        self.value = before
        return flips


def _batches(cursors: list[_Cursor], others: dict[int, int]) -> Iterator[list[tuple[int, int]]]:
    # Batches start small and double, as most searches stop after a few letters of a long window.
    size = FIRST_BATCH
    while others:
        limits = [c.entries[c.position + size][0] for c in cursors if c.position + size < c.end]
        limit_ns = min(limits, default=NEVER)
        runs = [cursor.read(limit_ns) for cursor in cursors]
        runs.append(sorted((time_ns, others.pop(time_ns)) for time_ns in list(others) if time_ns <= limit_ns))
        yield _merged([run for run in runs if run])
        size = min(size * 2, LAST_BATCH)


def _merged(runs: list[list[tuple[int, int]]]) -> list[tuple[int, int]]:
    if len(runs) == 1:
        return runs[0]
    flips = dict(runs.pop(0))
    for run in runs:
        for time_ns, bits in run:
            flips[time_ns] = flips.get(time_ns, 0) | bits
    return sorted(flips.items())
