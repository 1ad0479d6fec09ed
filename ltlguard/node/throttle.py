"""How often the monitor thread works. A wake-up, a call and a commit cost the same for one change as for a hundred."""

from __future__ import annotations

TICK_S = 0.01
BURST = 12
"""How many turns may follow each other at once."""

BEAT_NS = 350_000_000
HOLDER_LAG_NS = 5_000_000
"""A holder's beat comes this much later than its feeders', so that it finds their changes waiting."""
BUSY_GAP_NS = 50_000_000
"""A thread is busy once it is `BURST` turns ahead of one that takes a turn this often."""
FEW_EVENTS = 3
MANY_CHANGES = 10_000
"""In one beat. More make the beats shorter, so that the journal stays far from full."""
HURRY_NS = 1_000_000_000


class Throttle:
    """A thread that always has work takes one turn for each tick."""

    def __init__(self) -> None:
        self._turn_s = 0.0

    def wait_s(self, now_s: float) -> float:
        """How long the next turn must wait."""
        due_s = self._turn_s + TICK_S
        self._turn_s = max(due_s, now_s - BURST * TICK_S)
        return max(due_s - now_s, 0)


class Beat:
    """A busy process takes its changes only on the beat, and all processes beat at the same instants.

    All else is answered at once. So the changes of one beat pass through feeders, holders and stores together, and
    a verdict waits for one beat however many processes it needs.
    """

    def __init__(self, *, is_wanted: bool) -> None:
        self._is_wanted = is_wanted
        self.next_ns = 0
        """When to take the changes. 0 while the process is not busy, and takes them at every turn."""
        self._period_ns = BEAT_NS
        self._busy_ns = self._hurried_ns = self._turns = 0

    def is_due(self, now_ns: int) -> bool:
        """Call this once a turn."""
        self._turns += 1
        return now_ns >= self.next_ns

    def note_taken(self, changes: int, now_ns: int, *, is_holder: bool) -> None:
        """After a turn that was due."""
        events, self._turns = changes + self._turns, 0
        if self.next_ns:
            is_busy, self._busy_ns = events >= FEW_EVENTS, 0
        else:
            self._busy_ns = max(self._busy_ns, now_ns) + BUSY_GAP_NS
            is_busy = self._is_wanted and self._busy_ns > now_ns + BURST * BUSY_GAP_NS
        if changes > MANY_CHANGES:
            self._period_ns = max(self._period_ns // 2, BEAT_NS // 8)
        elif changes < MANY_CHANGES // 4:
            self._period_ns = min(self._period_ns * 2, BEAT_NS)
        wait_ns = self._period_ns - (now_ns - HOLDER_LAG_NS * is_holder) % self._period_ns
        self.next_ns = now_ns + wait_ns if is_busy and now_ns >= self._hurried_ns else 0

    def hurry(self, now_ns: int) -> None:
        """Someone waits for a verdict."""
        self.next_ns, self._hurried_ns = 0, now_ns + HURRY_NS
