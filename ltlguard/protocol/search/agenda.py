"""Which runs to search, and when."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from heapq import heapify, heappop, heappush
from typing import Protocol

from ltlguard.protocol.search.history import NEVER

SLACK = 1024


class Scheduled(Protocol):
    wake_ns: int


class Agenda:
    """A heap over the runs' `wake_ns`. An item that a run has moved on from is skipped when it comes up."""

    def __init__(self, runs: Mapping[str | None, Scheduled]) -> None:
        self._runs = runs
        self._heap: list[tuple[int, str | None]] = []

    def add(self, key: str | None, run: Scheduled, wake_ns: int) -> None:
        """Have the run searched at `wake_ns`, unless that is to happen earlier."""
        if wake_ns < run.wake_ns:
            run.wake_ns = wake_ns
            heappush(self._heap, (wake_ns, key))
            if len(self._heap) > 2 * len(self._runs) + SLACK:
                self._heap = [(r.wake_ns, k) for k, r in self._runs.items() if r.wake_ns < NEVER]
                heapify(self._heap)

    @property
    def next_ns(self) -> int:
        while self._heap:
            wake_ns, key = self._heap[0]
            if (run := self._runs.get(key)) and run.wake_ns == wake_ns:
                return wake_ns
            heappop(self._heap)
        return NEVER

    def due(self, now_ns: int) -> Iterator[str | None]:
        """Take the keys that are due off the agenda, earliest first."""
        while self._heap and self._heap[0][0] <= now_ns:
            wake_ns, key = heappop(self._heap)
            if (run := self._runs.get(key)) and run.wake_ns == wake_ns:
                run.wake_ns = NEVER
                yield key
