"""The clock that stamps changes: the system's, but it never runs backwards and is never behind a cause."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

from ltlguard import realtime

SLEW = 10
"""A clock that is ahead of the system's runs slower by one part in this many, until they agree."""
SLEW_EVERY_NS = 10_000_000
SLEW_STEP_NS = SLEW_EVERY_NS // SLEW
TOLERANCE_NS = 100_000
JUMP_NS = 50_000_000
"""A step of the system clock counts as a jump from this size on."""
COARSE_NS = 100_000
"""A clock whose steps are smaller than this orders any two changes of which one caused the other."""


class Jump(NamedTuple):
    """The stretch in which the processes of one host may disagree about the time."""

    start_ns: int
    """The last reading known to be before it."""
    end_ns: int
    """The first reading after it, or for a jump backwards, when the lead will have been given up."""
    direction: str


class Clock:
    """Reads `realtime.stamp_ns(offset_ns)`."""

    def __init__(self) -> None:
        self.offset_ns = self._system_ns = _system_offset_ns()
        self.max_lead_ns = 1_000_000_000
        self.refused = 0
        """How many incoming times were further ahead than `max_lead_ns`."""
        self.jump: Jump | None = None
        """The latest."""
        self._moved_ns = self._floor_ns = 0
        self._followed_ns = self.now_ns()

    @cached_property
    def step_ns(self) -> int:
        """By how much the machine's clock advances at a time, if that is coarse; otherwise 0."""
        steps_ns: list[int] = []
        last_ns, deadline_s = realtime.monotonic_ns(), realtime.monotonic() + 0.1
        while len(steps_ns) < 3 and realtime.monotonic() < deadline_s:
            if (now_ns := realtime.monotonic_ns()) > last_ns:
                steps_ns.append(now_ns - last_ns)
                last_ns = now_ns
        return step_ns if (step_ns := min(steps_ns, default=0)) >= COARSE_NS else 0

    def now_ns(self) -> int:
        """An instant that is no earlier than any stamp given so far."""
        return max(realtime.stamp_ns(self.offset_ns), self._floor_ns)

    def follow(self) -> int:
        """Catch up with a system clock that has stepped forwards. Returns how far ahead of it this one is."""
        system_ns, steady_ns = _system_offset_ns(), realtime.monotonic_ns()
        if system_ns - self.offset_ns >= JUMP_NS:
            self.jump = Jump(self._followed_ns, steady_ns + system_ns, "forwards")
        elif self._system_ns - system_ns >= JUMP_NS:
            slewed_ns = steady_ns + self.offset_ns + SLEW * (self.offset_ns - system_ns)
            self.jump = Jump(self._followed_ns, slewed_ns, "backwards")
        self.offset_ns, self._system_ns = max(self.offset_ns, system_ns), system_ns
        self._followed_ns = steady_ns + self.offset_ns
        return self.offset_ns - system_ns

    def slew(self, lead_ns: int, watermark_ns: int) -> bool:
        """Give up some of a lead. The journal keeps later stamps above `watermark_ns`. True if a lead remains."""
        if lead_ns <= TOLERANCE_NS:
            return False
        now_ns = realtime.monotonic_ns()
        self._floor_ns = max(watermark_ns, self.now_ns()) + 1000
        step_ns = min(lead_ns, SLEW_STEP_NS)
        if now_ns - self._moved_ns >= SLEW_EVERY_NS:
            self.offset_ns -= step_ns
            self._moved_ns = now_ns
        return True

    def observe(self, cause_ns: int, *, trusted: bool = False) -> None:
        """Stamp all that follows later than this, unless that would lead the system clock by too much."""
        now_ns = realtime.monotonic_ns()
        if cause_ns - now_ns < self.offset_ns:
            if cause_ns - now_ns >= self.offset_ns - SLEW_STEP_NS:
                self._moved_ns = now_ns  # Slewing just now would take the clock back behind it.
        elif cause_ns - realtime.time_ns() > self.max_lead_ns and not trusted:
            self.refused += 1
        elif cause_ns - now_ns >= self.offset_ns:
            self.offset_ns, self._moved_ns = cause_ns - now_ns + 1, now_ns


def _system_offset_ns() -> int:
    # A pause between the two readings can only make the difference too small.
    return max(realtime.time_ns() - realtime.monotonic_ns() for _ in range(3))


CLOCK = Clock()
"""One for the process, because the propagator uses it with or without a monitor."""
