"""When keys are born. The user says so with `starts`, and is believed until some key shows otherwise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ltlguard.logic.comparisons import is_presence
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
        # A program without `starts` reads its first letter while it waits.
        self._source = WAITING if plan.program and not plan.rule.starts else INITIAL
        variables = plan.rule.automaton._variables
        of_start = mask_of(variables, plan.names_of(plan.bdd.support(plan.birth)))
        if self._needs_write:  # Its names may have any value before it that makes nothing true.
            of_start &= sum(1 << index for index, each in enumerate(variables) if is_presence(each))
        self._later_bits = plan.local_bits & ~of_start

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
            f"{early} was true for a key before "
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

    def _early(self, before_ns: int, windows: Mapping[int, Window]) -> str:
        """The names that were true before that instant."""
        plan, true, fallen = self._plan, 0, 0
        for index, (entries, _) in windows.items():
            for time_ns, value, _ in entries[: count_before(entries, before_ns)]:
                true |= value
                part = plan.parts[index]
                # A letter that leaves all false ends a truth, which the window may no longer show.
                if time_ns > ORIGIN and value & (part.propositions | part.ready | part.absent) == part.ready:
                    fallen |= part.propositions
        if true := true & self._later_bits:
            return ", ".join(plan.names_of(true))
        return " or ".join(plan.names_of(fallen & self._later_bits)) if fallen else ""
