"""The search for the next change of location: one pass over the windows at hand.

The rules, at each instant from the oldest bound on:

1. A cube that a window or the clock refutes has its bound raised past the instant.
2. Any other cube is *open*, and its bound stays there.
3. An open cube whose nodes all vouch for the instant is *enabled*. If one of them has lost its values, that is
   a gap, and the run ends or starts afresh.
4. The earliest enabled cube wins, and among those the one of lowest index. Only the holder of its duty takes
   the step, once no other holder can have a better claim. That is why one node alone reports a verdict.
5. Who takes a step holds every duty of the new location, and reads on in the same windows.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import chain

from ltlguard.logic.evaluator.memory import wake_of
from ltlguard.logic.masks import members
from ltlguard.protocol.search.history import NEVER, Window
from ltlguard.protocol.search.letters import letters
from ltlguard.protocol.search.location import END, Location
from ltlguard.protocol.search.plan import NO_HOP, STAY, Plan
from ltlguard.protocol.search.run import Run, Step

Taken = tuple[int, int, int, int]
"""A step that was taken: `(time_ns, source, cube, gap)`. `gap` is the state, if a lost node made it one, or 0.

Integers only: the garbage collector ignores such tuples, while this many others would set off full collections.
"""


def deadline_ns(plan: Plan, step: Step) -> int:
    """When the clock's literal turns true after that step."""
    if step.memory:
        return wake_of(step.memory)
    timeout_ns = plan.locations[step.location].timeout_ns
    return NEVER if timeout_ns is None else step.time_ns + timeout_ns


def _by_bound(bounds: tuple[int, ...]) -> list[tuple[int, int]]:
    """Each bound with its cubes, the latest first."""
    if bounds and bounds.count(bounds[0]) == len(bounds):
        return [(bounds[0], (1 << len(bounds)) - 1)]
    groups: dict[int, int] = {}
    for index, bound_ns in enumerate(bounds):
        groups[bound_ns] = groups.get(bound_ns, 0) | 1 << index
    return sorted(groups.items(), reverse=True)


class Search:
    """One pass. It leaves the run as it was; the attributes hold the result."""

    __slots__ = (
        "_active",
        "_deadline_ns",
        "_due_ns",
        "_elapsed",
        "_pending",
        "_plan",
        "_stuck",
        "decisions",
        "duty",
        "enabled",
        "entered_ns",
        "location",
        "over",
        "taken",
    )

    def __init__(self, plan: Plan, run: Run, windows: Mapping[int, Window], skew_ns: int) -> None:
        self._plan = plan
        self.location = plan.locations[run.step.location]
        self.entered_ns = run.step.time_ns
        self.duty = run.duty
        self.taken: list[Taken] = []
        self.decisions: list[int] = []
        """For each verdict or gap, how many steps were taken up to and including it."""
        self.over = False
        self.enabled: tuple[int, int] | None = None
        """The instant and index of the best enabled cube, when its step cannot be taken here or yet."""
        self._pending = _by_bound(run.bounds)  # Cubes whose bound the pass has not reached.
        self._active = 0  # Cubes refuted up to where the pass is.
        self._stuck: list[tuple[int, int]] = []  # Cubes that were open, and where.
        self._deadline_ns = deadline_ns(plan, run.step)
        self._elapsed = 0
        self._due_ns = NEVER  # The next instant to look at even if nothing changes there.
        while self._pending and self._pending[-1][0] < NEVER and not self.enabled:
            self._read(windows, self._pending[-1][0], skew_ns)

    def bounds(self) -> tuple[int, ...]:
        bounds = [NEVER] * len(self.location.cubes)
        for time_ns, cubes in self._stuck + self._pending:
            for index in members(cubes):
                bounds[index] = time_ns
        return tuple(bounds)

    def _read(self, windows: Mapping[int, Window], start_ns: int, skew_ns: int) -> None:
        """Read letters for as long as some cube's bound keeps up with them."""
        self._due_ns = start_ns
        no_ticks = ~self._plan.ticks
        state, word = letters(self._plan, windows, start_ns, skew_ns)
        for time_ns, flips in word:
            state &= no_ticks
            if time_ns < self._due_ns and self._active == self.duty == self.location.all:
                state, time_ns, flips = self._hop(state, chain([(time_ns, flips)], word))
            while self._due_ns < time_ns:
                if not self._visit(self._due_ns, state):
                    return
            state ^= flips
            if time_ns < self._due_ns and not self.location.open[state | self._elapsed] & self._active:
                continue
            if time_ns == NEVER or not self._visit(time_ns, state):
                return

    def _hop(self, state: int, word: Iterator[tuple[int, int]]) -> tuple[int, int, int]:
        """What `_visit` would do with all duties at hand, for the letters that make up nearly all of a busy run.

        Returns the state before the first other letter, and that letter.
        """
        plan, due_ns, take = self._plan, self._due_ns, self.taken.append
        no_ticks, source, count = ~plan.ticks, self.location.index, len(self.taken)
        hops = plan.hops[source]
        for time_ns, flips in word:
            if time_ns >= due_ns or (index := hops[state ^ flips]) == NO_HOP:
                break
            state = (state ^ flips) & no_ticks
            if index != STAY:
                take((time_ns, source, index, 0))
                source = plan.targets[source][index]
                hops = plan.hops[source]
        if len(self.taken) > count:
            self.location, self.entered_ns = plan.locations[source], self.taken[-1][0]
            self._active = self.duty = self.location.all
        return state, time_ns, flips

    def _visit(self, time_ns: int, state: int) -> int:
        """Apply the rules at one instant. Returns the cubes that are refuted up to and including it."""
        pending, location = self._pending, self.location
        while pending and pending[-1][0] <= time_ns:
            self._active |= pending.pop()[1]
        if time_ns >= self._deadline_ns:
            self._elapsed, self._deadline_ns = self._plan.elapsed, NEVER
        if opened := location.open[state | self._elapsed] & self._active:
            if enabled := opened & location.vouched[state]:
                best = enabled & -enabled
                if best & self.duty and not self._stuck and not opened & (best - 1) & ~self.duty:
                    return self._take(time_ns, state, enabled)
                self.enabled = time_ns, best.bit_length() - 1
                self._stuck.append((time_ns + 1, self._active & ~opened))
                self._active = opened
            self._stuck.append((time_ns, opened))
            self._active &= ~opened
        self._due_ns = min(pending[-1][0], self._deadline_ns) if pending else self._deadline_ns
        return self._active

    def _deadline_on_entering(self, location: Location, time_ns: int) -> int:
        return NEVER if location.timeout_ns is None else time_ns + location.timeout_ns

    def _take(self, time_ns: int, state: int, enabled: int) -> int:
        plan, source = self._plan, self.location
        known = enabled & source.known[state]
        index = (known or enabled).bit_length() - 1
        cube = source.cubes[index]
        self.taken.append((time_ns, source.index, index, 0 if known else state))
        target = cube.target
        if cube.verdict or not known:
            self.decisions.append(len(self.taken))
            if not known:
                target = plan.after_gap(source)
        self._pending.clear()
        if target == END:
            self.over = True
            return 0
        location = self.location = plan.locations[target]
        self.duty = self._active = location.all
        self._elapsed = 0
        self._due_ns = self._deadline_ns = self._deadline_on_entering(location, time_ns)
        if cube.opening and known:
            self.entered_ns = time_ns - 1
            return self._visit(time_ns, state)
        self.entered_ns = time_ns
        if location.open[state & ~plan.ticks]:
            self._due_ns = time_ns + 1
        return self._active
