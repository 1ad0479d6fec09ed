"""Random traces for the paper's experiments: Poisson flips that end in a chosen outcome."""

from __future__ import annotations

from collections import defaultdict, deque
from random import Random
from typing import TYPE_CHECKING

from ltlguard.changes import Change
from ltlguard.logic.verdict import Verdict

if TYPE_CHECKING:
    from ltlguard.logic.automaton import Automaton

UNIT_NS = 10**9
"""The paper's time unit is taken as a second."""
DURATION_NS = 100 * UNIT_NS
MAX_PROPOSITIONS = 16

_State = tuple[int, int]
"""A location, and the propositions' values as bits."""


class Workload:
    """Makes traces for one automaton. Every proposition starts false, except those in `initially_true`."""

    def __init__(self, automaton: Automaton, initially_true: frozenset[str] = frozenset()) -> None:
        self._automaton = automaton
        self._names = automaton.propositions
        if not 0 < len(self._names) <= MAX_PROPOSITIONS:
            raise ValueError(f"a workload needs 1 to {MAX_PROPOSITIONS} propositions, not {len(self._names)}")
        self._start = self._read(
            0, sum(1 << i for i, name in enumerate(self._names) if name in initially_true)
        )
        if self._verdict(self._start) is not Verdict.UNKNOWN:
            raise ValueError(f"{automaton.formula} is decided by the initial values")
        self._flips = self._explore()
        self._distances = {v: self._distances_to(v) for v in (Verdict.SATISFIED, Verdict.VIOLATED)}

    def trace(self, random: Random, mu: float, outcome: Verdict, lopsided: bool = False) -> list[Change]:
        """The first letter at time 0, then 100 time units in which each node tries `mu` flips on average.

        A flip that would settle the verdict is skipped. Unless `outcome` is unknown, the fewest flips that
        bring it follow. With `lopsided`, only the second node tries `mu` flips; the last one turns true at a
        hundredth of that rate and false at the full rate, and the others flip at a tenth.
        """
        count = len(self._names)
        rates = [(1.0, 1.0)] * count  # For each proposition: while false, while true.
        if lopsided:
            rates = [(1.0, 1.0) if i == 1 else (0.1, 0.1) for i in range(count - 1)] + [(0.01, 1.0)]
        state, time_ns = self._start, 0
        changes = [self._change(0, state, i) for i in range(count)]

        def pause_ns() -> int:
            return max(1, round(random.expovariate(count * mu / DURATION_NS)))

        while (time_ns := time_ns + pause_ns()) <= DURATION_NS:
            i = random.randrange(count)
            after = self._flips[state][i]
            if random.random() < rates[i][state[1] >> i & 1] and after in self._flips:
                state = after
                changes.append(self._change(time_ns, state, i))
        if outcome is Verdict.UNKNOWN:
            return changes

        distance, time_ns = self._distances[outcome], DURATION_NS
        if state not in distance:
            raise ValueError(f"{self._automaton.formula} cannot become {outcome.value} after this trace")
        while distance[state]:
            nearer = distance[state] - 1
            i = random.choice([i for i, to in enumerate(self._flips[state]) if distance.get(to) == nearer])
            state, time_ns = self._flips[state][i], time_ns + pause_ns()
            changes.append(self._change(time_ns, state, i))
        return changes

    def _change(self, time_ns: int, state: _State, i: int) -> Change:
        return time_ns, self._names[i], bool(state[1] >> i & 1), None, None

    def _verdict(self, state: _State) -> Verdict:
        return self._automaton.locations[state[0]].verdict

    def _read(self, location: int, bits: int) -> _State:
        edges, holds = self._automaton.locations[location].edges, self._automaton._bdd.holds
        return next(edge.target for edge in edges if holds(edge.guard, bits)), bits

    def _explore(self) -> dict[_State, list[_State]]:
        """For each undecided state that flips can reach, the state after each flip."""
        flips: dict[_State, list[_State]] = {}
        pending = [self._start]
        while pending:
            state = pending.pop()
            if state not in flips and self._verdict(state) is Verdict.UNKNOWN:
                flips[state] = [self._read(state[0], state[1] ^ 1 << i) for i in range(len(self._names))]
                pending += flips[state]
        return flips

    def _distances_to(self, verdict: Verdict) -> dict[_State, int]:
        """The fewest flips from each state to `verdict`."""
        sources = defaultdict(list)
        for state, targets in self._flips.items():
            for target in targets:
                sources[target].append(state)
        distance = {state: 0 for state in sources if self._verdict(state) is verdict}
        pending = deque(distance)
        while pending:
            target = pending.popleft()
            for state in sources[target]:
                if state not in distance:
                    distance[state] = distance[target] + 1
                    pending.append(state)
        return distance
