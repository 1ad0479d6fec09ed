"""Whether the run's course rests on the order of changes that different nodes stamped close together.

Clocks that differ by up to `skew_ns` can put such changes in either order. That matters in two ways: a step was
taken where another exit, or none, might have been (*contested*); or an exit that was not taken might have been
(a *near miss*). From then on the run is in doubt, until a step that would have led to the same place from anywhere.
The tests err on the side of doubt.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

from ltlguard.logic.bdd import FALSE
from ltlguard.logic.masks import members
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.search.history import NEVER, ORIGIN, Window, count_before
from ltlguard.protocol.search.location import MEMO_LIMIT, Cube, Location
from ltlguard.protocol.search.plan import INITIAL, Plan
from ltlguard.protocol.search.search import Taken

RECENT_STEPS = 8
"""How far back a step that clears all doubt is looked for."""
CROWD = 16
"""A node with more changes than this within the skew is taken to have had any values."""


class CloseCalls:
    """Reviews one search, given the windows that it read."""

    def __init__(self, plan: Plan, windows: Mapping[int, Window], skew_ns: int) -> None:
        self._plan = plan
        self._windows = windows
        self._skew_ns = skew_ns

    def after_steps(self, doubt_ns: int, entered_ns: int, since_ns: int, steps: Sequence[Taken]) -> int:
        """The doubt once the steps are taken, for a search that began at `since_ns`: `ORIGIN` or `NEVER`."""
        first, locations = 0, self._plan.locations
        for index in reversed(range(max(len(steps) - RECENT_STEPS, 0), len(steps))):
            time_ns, source_index, cube, gap = steps[index]
            source, before_ns = locations[source_index], steps[index - 1][0] if index else entered_ns
            if gap or (
                self._is_firm(time_ns, source, cube)
                and is_decisive(self._plan, source.cubes[cube])
                and not self._may_precede_start(time_ns, source, cube, before_ns)
            ):
                first, doubt_ns, entered_ns, since_ns = index + 1, NEVER, time_ns, time_ns
                break
        for time_ns, source_index, cube, _ in steps[first:]:
            source = locations[source_index]
            if (
                doubt_ns <= time_ns + self._skew_ns
                or self.near_miss(source, source.all, entered_ns, since_ns, time_ns) < NEVER
                or self._is_contested(time_ns, source, cube, entered_ns)
                or self._may_precede_start(time_ns, source, cube, entered_ns)
            ):
                return ORIGIN
            doubt_ns, entered_ns, since_ns = NEVER, time_ns, time_ns
        return NEVER

    def near_miss(self, location: Location, cubes: int, entered_ns: int, since_ns: int, until_ns: int) -> int:
        """An instant in `[since_ns, until_ns)` where one of the cubes would hold had another node been late."""
        earliest_ns = NEVER
        for part, (entries, _) in self._windows.items():
            allows, tick = location.allows[part], self._plan.parts[part].tick
            for position in range(max(count_before(entries, since_ns), 1), count_before(entries, until_ns)):
                time_ns, value, _ = entries[position]
                if time_ns >= earliest_ns:
                    break
                # Only a change that makes room for a cube, or that enters its location, can nearly enable it.
                nearly = cubes & allows[value | tick]
                if time_ns != entered_ns:
                    nearly &= ~allows[entries[position - 1][1]]
                if nearly and self._is_rescued(location, nearly, part, time_ns):
                    earliest_ns = time_ns
        return earliest_ns

    def _is_rescued(self, location: Location, cubes: int, mover: int, time_ns: int) -> bool:
        """Whether the others refute one of the cubes only by changes of the last `skew_ns`."""
        exactly, crowded = cubes, False
        for part in self._windows.keys() - {mover}:
            allowed, changed = self._span(location, part, time_ns - self._skew_ns, time_ns)
            cubes &= allowed
            if not cubes:
                return False
            crowded |= changed
            exactly &= self._span(location, part, time_ns + 1, time_ns)[0]
        counts_letters = any(location.cubes[index].needs & self._plan.ticks for index in members(cubes))
        return crowded and bool(cubes & ~exactly or counts_letters)

    def _is_contested(self, time_ns: int, source: Location, index: int, entered_ns: int) -> bool:
        cube, possible, movers, unseen = source.cubes[index], source.all, 0, 0
        for part in range(len(self._plan.parts)):
            if part in self._windows and self._windows[part].covers(time_ns, self._skew_ns):
                allowed, changed = self._span(source, part, time_ns - self._skew_ns, time_ns + self._skew_ns)
                possible &= allowed
                movers += changed
            else:
                unseen |= source.involving[part]
        if source.timeout_ns is not None:
            late_ns = time_ns - entered_ns - source.timeout_ns
            if abs(late_ns) <= self._skew_ns:
                movers += 1  # The deadline was set by another clock.
            else:
                possible &= source.by_clock[late_ns > 0]
        if movers < 2:
            possible &= unseen
        elif cube.needs & self._plan.ticks or not self._is_firm(time_ns, source, index):
            return True
        return any(source.cubes[rival].label != cube.label for rival in members(possible))

    def _is_firm(self, time_ns: int, source: Location, index: int) -> bool:
        """Whether the nodes of an enabled cube would have satisfied it together under any offsets."""
        cube = source.cubes[index]
        guards, skew_ns = cube.guards.items(), self._skew_ns
        departures = {p for p, guard in guards if not self._holds(p, guard, time_ns + 1, time_ns + skew_ns)}
        if not departures:
            return True
        if is_decisive(self._plan, cube):
            arrivals = {p for p, guard in guards if not self._holds(p, guard, time_ns - skew_ns, time_ns)}
            return len(arrivals | departures) == 1
        # Otherwise the cube must also outlast any other node's change, which may have entered the location.
        around = time_ns - self._skew_ns, time_ns + self._skew_ns
        return sum(self._span(source, part, *around)[1] for part in self._windows) < 2

    def _may_precede_start(self, time_ns: int, source: Location, index: int, entered_ns: int) -> bool:
        """Whether another node may just have begun the run, while the cube is about to stop holding."""
        cube = source.cubes[index]
        if source.index != INITIAL or time_ns - entered_ns > self._skew_ns + 1:
            return False
        return len(cube.guards) < len(self._plan.parts) and not all(
            self._holds(part, guard, time_ns + 1, time_ns + self._skew_ns)
            for part, guard in cube.guards.items()
        )

    def _holds(self, part: int, guard: int, start_ns: int, end_ns: int) -> bool:
        """Whether a node satisfies the guard all the time from just before `start_ns` to `end_ns`."""
        entries, ready = self._windows[part].entries, self._plan.parts[part].ready
        start, end = max(count_before(entries, start_ns) - 1, 0), count_before(entries, end_ns + 1)
        return end - start <= CROWD and all(
            value & ready and self._plan.bdd.holds(guard, value) for _, value, _ in entries[start:end]
        )

    def _span(self, location: Location, part: int, start_ns: int, end_ns: int) -> tuple[int, bool]:
        """The cubes that a node allows at some time from just before `start_ns` to `end_ns`; and if it changed."""
        entries, until_ns = self._windows[part]
        start, end = count_before(entries, start_ns), count_before(entries, end_ns + 1)
        if entries[0][0] == ORIGIN:
            start = max(start, 1)
        if not start or until_ns < end_ns or end - start > CROWD:
            return location.all, end > start
        allows, tick = location.allows[part], self._plan.parts[part].tick if end > start else 0
        allowed, has_begun = 0, self._plan.parts[part].ready | self._plan.parts[part].lost
        for _, value, _ in entries[start - 1 : end]:
            if value & has_begun:  # Before a node's first values there are no letters to reorder.
                allowed |= allows[value | tick]
        return allowed, end > start


def is_decisive(plan: Plan, cube: Cube) -> bool:
    """Whether the cube's letters lead to its target from every location, so that the past no longer matters."""
    is_plain = not cube.opening and cube.elapsed is None
    return is_plain and _always_leads(plan, tuple(cube.guards.values()), cube.label)


@lru_cache(maxsize=MEMO_LIMIT)
def _always_leads(plan: Plan, guards: tuple[int, ...], label: str) -> bool:
    locations = plan.rule.automaton.locations
    undecided = [location for location in locations if location.verdict is Verdict.UNKNOWN]
    # With both verdicts in reach, the other may have been given already.
    if len(locations) - len(undecided) > 1:
        return False
    guard = plan.bdd.all_(guards)
    # A deadline that was running already can only bring the same verdict sooner.
    return all(
        locations[edge.target].name == label
        for location in undecided
        for edge in location.edges
        if plan.bdd.and_(edge.guard, guard) != FALSE
        and not (edge.elapsed and locations[edge.target] not in undecided)
    )
