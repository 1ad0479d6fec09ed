"""One key of one rule, taken out of memory and put back. A node with a store keeps only its busy keys in memory.

What happens to all keys of a rule at once, a loss or a peer's restart, reaches such a key when it is put back.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ltlguard.protocol.relay.budget import HistoryBudget
from ltlguard.protocol.relay.keys import Fate
from ltlguard.protocol.relay.messages import Kind
from ltlguard.protocol.relay.outbox import Outbox
from ltlguard.protocol.relay.runs import Runs
from ltlguard.protocol.search.agenda import Agenda
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.shapes.local_run import LocalRun


class KeyState(NamedTuple):
    """All that a node has on one key."""

    run: LocalRun | None
    wake_ns: int
    ended_ns: int | None
    notes: Mapping[int, Kind]
    """By the peer's part."""
    retakes: int

    @property
    def used_ns(self) -> int:
        """The instant from which it expires."""
        return self.run.touched_ns if self.run else self.ended_ns or 0


class Pages:
    """`retake` makes this node take all duties of one run."""

    def __init__(
        self,
        runs: Runs,
        agenda: Agenda,
        outbox: Outbox,
        budget: HistoryBudget,
        retake: Callable[[str, LocalRun, int | None], None],
    ) -> None:
        self._runs, self._keys = runs, runs.keys
        self._agenda, self._outbox, self._budget, self._retake = agenda, outbox, budget, retake
        self.retakes = 0
        """How often this node has taken all duties of all runs."""

    def save(self, key: str) -> KeyState:
        notes = self._outbox.notes_on(key)
        if (run := self._keys.live.get(key)) is None:
            return KeyState(None, NEVER, self._keys.markers.get(key), notes, self.retakes)
        # A search finds the handoff again.
        return KeyState(
            run, ORIGIN if self._outbox.has_handoff(key) else run.wake_ns, None, notes, self.retakes
        )

    def unload(self, key: str) -> None:
        self._keys.live.pop(key, None)
        self._keys.markers.pop(key, None)

    def load(self, key: str, state: KeyState) -> None:
        for part, kind in state.notes.items() if state.notes else ():
            self._outbox.note(part, key, kind)
        if state.ended_ns is not None:
            self._keys.finish(key, state.ended_ns)
        if run := state.run:
            self._keys.live[key] = run
            self._agenda.add(key, run, state.wake_ns)
            if not run.shape:
                self._budget.spend(key, run.length, run.length)
            self._runs.catch_up(run)
            if state.retakes < self.retakes:
                self._retake(key, run, None)

    def expire(self, keys: Iterable[str], now_ns: int) -> None:
        """Forget those that have been idle for too long."""
        cutoff_ns, live, markers = now_ns - self._keys.expiry_ns, self._keys.live, self._keys.markers
        for key in keys:
            if (run := live.get(key)) and run.touched_ns <= cutoff_ns:
                self._runs.evict(key, now_ns)
            elif not run and markers.get(key, NEVER) <= cutoff_ns:
                del markers[key]
                self._keys.summary.add(key, Fate.FINISHED)
