"""When keys are born. The user says so with `starts`, and is believed until some key shows otherwise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ltlguard.protocol.search.history import NEVER, ORIGIN, Window, count_before
from ltlguard.protocol.search.inputs import mask_of
from ltlguard.protocol.search.plan import INITIAL, WAITING, Plan
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.search.search import Taken


class Births:
    """Of one rule at one node."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.are_trusted = True
        self._needs_write = not plan.bdd.holds(plan.birth, 0)
        """A start that holds of a key with no writes, as `!done` does, also holds of one whose writes are lost."""
        self._source = (
            WAITING if plan.program and not plan.rule.starts else INITIAL
        )  # It reads the first letter.
        of_start = plan.names_of(plan.bdd.support(plan.birth))
        self._later_names = plan.local_bits & ~mask_of(plan.rule.automaton.variables, of_start)

    def review(
        self, run: Run, steps: Sequence[Taken], windows: Mapping[int, Window], skew_ns: int
    ) -> str | None:
        """Note the run's birth, if it is among the steps. Returns a warning when the trust ends."""
        if run.born_ns == NEVER:
            for time_ns, source, index, gap in steps[:2]:  # The first may only open the run.
                if source == self._source and not gap and self._is_birth(time_ns, index, windows):
                    run.born_ns = time_ns
            if run.born_ns == NEVER:
                return None
        rule = self._plan.rule
        if not (self.are_trusted and rule.starts and (early := self._early(run.born_ns - skew_ns, windows))):
            return None
        self.are_trusted = False
        return (
            f"{', '.join(self._plan.names_of(early))} was true for a key before "
            f"its start, {rule.starts}. So a key may be older than its start, and a restart casts doubt on "
            "keys that start after it too"
        )

    def born_ns(self, run: Run) -> int:
        """An instant before which the key did not exist."""
        return run.born_ns if self.are_trusted and self._needs_write and run.born_ns < NEVER else ORIGIN

    def _is_birth(self, time_ns: int, index: int, windows: Mapping[int, Window]) -> bool:
        plan, bdd = self._plan, self._plan.bdd
        # Only an anchor that fails leads out unborn.
        if plan.rule.starts or not (
            plan.program or plan.locations[INITIAL].cubes[index].verdict == "satisfied"
        ):
            return True
        state = known = 0
        for part, window in windows.items():
            if window.covers(time_ns, 0):
                state |= window.entries[count_before(window.entries, time_ns + 1) - 1][1]
                known |= plan.parts[part].propositions
        return not bdd.support(plan.birth) & ~known and bdd.holds(plan.birth, state)

    def _early(self, before_ns: int, windows: Mapping[int, Window]) -> int:
        names = 0
        for entries, _ in windows.values():
            for _, value, _ in entries[: count_before(entries, before_ns)]:
                names |= value
        return names & self._later_names
