"""How often the monitor thread takes a turn. A busy thread takes one for each tick, so that work comes in batches."""

from __future__ import annotations

TICK_S = 0.01
KEYED_TICK_S = 0.05
"""Each key wants a packet at once, whatever the pace, and a packet costs as much as a dozen keys in it."""
SLOW_TICK_S = 0.1
BURST = 12
"""How many turns may follow each other at once."""
SLOW_AFTER = 20
"""When this many ticks were mostly waiting, the cost is in the wake-ups, polls and calls, and not in the work."""
MOSTLY = 0.75


class Throttle:
    """With `slow_tick_s`, the ticks grow that long while the load is steady and light."""

    def __init__(self, tick_s: float = TICK_S, slow_tick_s: float | None = None) -> None:
        self._tick_s, self._slow_tick_s = tick_s, slow_tick_s or tick_s
        self._turn_s = 0.0
        self._light_ticks = 0

    def wait_s(self, now_s: float, worked_s: float) -> float:
        """How long the next turn must wait, when the last one took `worked_s`."""
        tick_s = self._slow_tick_s if self._light_ticks >= SLOW_AFTER else self._tick_s
        due_s, rested_s = self._turn_s + tick_s, now_s - BURST * self._tick_s
        self._turn_s = max(due_s, rested_s)
        if due_s < rested_s:
            self._light_ticks = 0
        elif worked_s > (1 - MOSTLY) * tick_s:  # Longer ticks would fill the packets, and leave a backlog.
            self._light_ticks = max(self._light_ticks - 1, 0)
        elif due_s > now_s:
            self._light_ticks = min(self._light_ticks + 1, 2 * SLOW_AFTER)
        return max(due_s - now_s, 0)

    def hurry(self) -> None:
        """Someone waits for a verdict."""
        self._light_ticks = 0
