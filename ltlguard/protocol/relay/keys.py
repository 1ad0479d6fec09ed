"""A node's runs of one rule, and what it remembers of those that are gone.

A key is *live*, then a *marker* once its run is over, and at last a few bits of the summary. A rule without keys
has the one key None, which never expires.
"""

from __future__ import annotations

from enum import IntEnum
from heapq import nsmallest
from itertools import islice, takewhile

from ltlguard.protocol.relay.summary import Summary
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.shapes.local_run import LocalRun

SWEEPS_PER_EXPIRY = 8
EVICTED_SHARE = 16
"""A table past its cap drops one part in this many at once, so that finding the oldest is rare work."""


class Fate(IntEnum):
    FINISHED = 0
    EVICTED = 1
    UNSTARTED = 2
    """Evicted before its start, so it may still have a run."""


_FATES = tuple(Fate)


class KeyTable:
    def __init__(self, expiry_ns: int, limit: int) -> None:
        self.expiry_ns = expiry_ns
        self.limit = limit
        self.slack = 0
        """How many keys it may have past the limit, for now."""
        self._swept_ns = 0
        self.live: dict[str | None, LocalRun] = {}
        self.markers: dict[str | None, int] = {}
        """When each run ended, oldest first."""
        self.summary = Summary()

    def fate(self, key: str | None) -> Fate | None:
        """What became of a key that is not live; None for a new one."""
        if key in self.markers:
            return Fate.FINISHED
        if key is not None and self.summary.layers:
            for fate in _FATES:
                if self.summary.may_hold(key, fate):
                    return fate
        return None

    def finish(self, key: str | None, now_ns: int) -> None:
        self.live.pop(key, None)
        self.markers.setdefault(key, now_ns)

    def forget(self, key: str, fate: Fate) -> None:
        self.live.pop(key, None)
        self.summary.add(key, fate)

    @property
    def sweep_ns(self) -> int:
        """When `sweep` is due."""
        if max(len(self.live), len(self.markers)) > self.limit + self.slack:
            return 0
        return (
            self._swept_ns + self.expiry_ns // SWEEPS_PER_EXPIRY + 1 if self.live or self.markers else NEVER
        )

    def sweep(self, now_ns: int) -> list[str]:
        """Fold old markers into the summary. Returns the live keys that must go: idle, or oldest past the cap."""
        self._swept_ns = now_ns
        cutoff_ns = now_ns - self.expiry_ns
        expired = sum(1 for _ in takewhile(lambda ended_ns: ended_ns <= cutoff_ns, self.markers.values()))
        for key in list(islice(self.markers, max(expired, self._excess(len(self.markers))))):
            del self.markers[key]
            self.summary.add(str(key), Fate.FINISHED)
        idle = [key for key, run in self.live.items() if run.touched_ns <= cutoff_ns]
        if (excess := self._excess(len(self.live))) > len(idle):
            idle = nsmallest(excess, self.live, key=lambda key: self.live[key].touched_ns)
        return [str(key) for key in idle]

    def _excess(self, size: int) -> int:
        limit = self.limit + self.slack
        return size - limit + limit // EVICTED_SHARE if size > limit else 0
