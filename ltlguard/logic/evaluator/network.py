"""One formula, cut into a circuit for what is known at once and stages for what is known late."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from ltlguard.logic import rewriting
from ltlguard.logic.comparisons import Comparison, Term, Variable
from ltlguard.logic.evaluator.circuit import LETTER, Circuit, CircuitState
from ltlguard.logic.evaluator.clause import Clause, joint
from ltlguard.logic.evaluator.memory import MAX_INSTANTS, MAX_QUEUE, NO_WAKE, Reader, Writer
from ltlguard.logic.evaluator.stages import Connective, LateClause, LatePast, Signal, Stage, Until
from ltlguard.logic.formula import ALWAYS, PAST, Formula, apply, leaf, negation
from ltlguard.logic.verdict import Verdict

EVENT = LETTER << 1
"""The input that holds for the one nanosecond of an event. The rule's variables follow."""
FIRST_VARIABLE = 2
MAX_LAGS = 16
_EVENT = leaf(Comparison(Term(""), "is an event"))


class _Recipe(NamedTuple):
    make: Callable[[int], Stage]
    output: Formula | None
    operands: Sequence[Formula]
    reads_letters: bool
    lags_ns: Sequence[int]


class Network:
    """The wiring, which all runs share."""

    def __init__(
        self,
        formula: Formula,
        variables: Sequence[Variable],
        ends: Formula | None = None,
        *,
        has_events: bool = False,
        anticipates: bool = True,
    ) -> None:
        """`formula` is a core formula."""
        known: dict[object, Formula] = {}
        self.clauses = []
        for part in rewriting.clauses(formula):
            between_events = has_events and part.is_timed()
            if ends:
                part = rewriting.finite(part, apply("&", ends, _EVENT) if between_events else ends)
            if between_events:
                part = rewriting.at_events(part, _EVENT, future=True)
            clause = Clause(rewriting.shared(part, {}), has_events=has_events, anticipates=anticipates)
            if has_events and not between_events:
                clause.atoms = [rewriting.at_events(atom, _EVENT, future=False) for atom in clause.atoms]
            clause.atoms = [rewriting.shared(atom.fold(_primitive), known) for atom in clause.atoms]
            self.clauses.append(clause)
        self.is_timed = formula.is_timed()
        self.recipes: list[_Recipe] = []
        self._circuits: list[Circuit] = []
        self._lags_ns: dict[Formula, Sequence[int]] = {}  # Of the parts that are known late.
        for part in known.values():  # Each comes after its operands.
            self._plan(part)
        late = [clause for clause in self.clauses if not self._lags_ns.keys().isdisjoint(clause.atoms)]
        for clause in late:
            self._add(partial(LateClause, clause=clause), None, clause.atoms, clause.needs_letters)
        self.taps = list(dict.fromkeys(p for r in self.recipes for p in r.operands if p not in self._lags_ns))
        inputs = {
            rewriting.shared(leaf(variable), known): EVENT << index
            for index, variable in enumerate((_EVENT.variable, *variables))
        }
        self.circuit = Circuit(inputs, self.taps, [clause for clause in self.clauses if clause not in late])
        self._circuits.append(self.circuit)
        queues = sum(len(each.cells) for each in self._circuits) + sum(
            len(each.operands) + 1 for each in self.recipes
        )
        self.max_queue = min(MAX_QUEUE, MAX_INSTANTS // max(queues, 1))
        for circuit in self._circuits:
            circuit.max_queue = self.max_queue

    def _plan(self, part: Formula) -> None:
        if part.operator == "U":
            assert part.bound_ns is not None
            make = partial(Until, lower_ns=part.lower_ns, upper_ns=part.bound_ns)
            lags_ns = self._add(make, part, part.operands, reads_letters=False)
            self._lags_ns[part] = [lag + bound for lag in lags_ns for bound in (part.lower_ns, part.bound_ns)]
        elif self._lags_ns.keys().isdisjoint(part.operands):
            return
        elif part.operator in PAST:
            circuit = Circuit({operand: 2 << index for index, operand in enumerate(part.operands)}, [part])
            self._circuits.append(circuit)
            late_past = partial(LatePast, circuit=circuit, wire=circuit.wires[part])
            self._lags_ns[part] = self._add(late_past, part, part.operands, part.operator == "Y")
        else:
            connective = partial(Connective, operator=part.operator)
            self._lags_ns[part] = self._add(connective, part, part.operands, reads_letters=False)

    def _add(
        self,
        make: Callable[[int], Stage],
        output: Formula | None,
        operands: Sequence[Formula],
        reads_letters: bool,
    ) -> Sequence[int]:
        lags_ns = sorted({lag_ns for operand in operands for lag_ns in self._lags_ns.get(operand, (0,))})
        # The longest is the one that is needed; the others only hasten a verdict.
        del lags_ns[MAX_LAGS - 1 : -1]
        self.recipes.append(_Recipe(make, output, operands, reads_letters, lags_ns))
        return lags_ns


def _primitive(part: Formula, operands: list[Formula]) -> Formula:
    """Bring the bounded operators into the forms that circuits and stages have."""
    if part.operator == "S" and part.lower_ns and part.bound_ns is None:
        return part.over([operands[0], apply("S", *operands)])  # Only the oldest q matters.
    if part.operator == "U" and part.lower_ns and part.bound_ns is not None and operands[0] is not ALWAYS:
        fails_early = apply("U", ALWAYS, negation(operands[0]), bound_ns=part.lower_ns - 1)
        rest = apply("U", *operands, bound_ns=part.bound_ns - part.lower_ns)
        later = apply("U", ALWAYS, rest, lower_ns=part.lower_ns, bound_ns=part.lower_ns)
        return apply("&", negation(fails_early), later)
    return part.over(operands)


class Evaluation:
    """One run of a network. It needs a step at each change of its inputs, and at `wake_ns`.

    After a verdict it rests, and begins anew at the first change that does not violate at once. Its operators keep
    running, so the past is not lost.
    """

    __slots__ = (
        "_judges",
        "_letters",
        "_network",
        "_stages",
        "_taps",
        "is_resting",
        "state",
        "verdict",
        "wake_ns",
    )

    def __init__(self, network: Network, start_ns: int) -> None:
        self._network = network
        self.state = CircuitState(network.circuit)
        self.verdict = Verdict.UNKNOWN
        self.is_resting = False
        self.wake_ns = NO_WAKE
        self._letters = Signal(NO_WAKE)
        signals: dict[Formula | None, Signal] = {part: Signal(start_ns) for part in network.taps}
        self._taps = [(network.circuit.wires[part], signals[part]) for part in network.taps]
        self._stages: list[Stage] = []
        for make, output, operands, reads_letters, lags_ns in network.recipes:
            stage = signals[output] = make(start_ns)
            stage.connect(
                [self._letters if reads_letters else None, *(signals[p] for p in operands)],
                lags_ns,
                network.max_queue,
            )
            self._stages.append(stage)
        self._judges = [stage for stage in self._stages if isinstance(stage, LateClause)]

    def step(self, now_ns: int, inputs: int, is_change: bool = False) -> Verdict:
        """Returns the verdict that falls at this instant, if any. Raises OverflowedError."""
        state, network = self.state, self._network
        before, verdict = state.bits, state.step(now_ns, inputs)
        restarts = self.is_resting and bool(
            inputs & LETTER
            or (network.is_timed and (is_change or (before ^ state.bits) & network.circuit.past_wires))
        )
        if restarts:
            verdict = state.restart(bool(inputs & LETTER))
            for judge in self._judges:
                judge.restart(now_ns)
        self.wake_ns = state.wake_ns
        if self._stages:
            if inputs & LETTER:
                self._letters.flip(now_ns)
            for wire, signal in self._taps:
                signal.known_ns = now_ns
                signal.extend(bool(state.bits & wire), now_ns + 1)
            for stage in self._stages:
                self.wake_ns = min(self.wake_ns, stage.advance(now_ns))
            verdict = joint([verdict, *(judge.verdict for judge in self._judges)])
        self.verdict = verdict
        if self.is_resting and (not restarts or verdict is Verdict.VIOLATED):
            return Verdict.UNKNOWN
        self.is_resting = verdict is not Verdict.UNKNOWN
        return verdict

    def subjects_ns(self, verdict: Verdict) -> list[int]:
        """See `LateClause.subject_ns`, for the clauses that stand at this verdict."""
        return [judge.subject_ns for judge in self._judges if judge.verdict is verdict]

    def save(self, out: Writer) -> None:
        out += self.is_resting, self.wake_ns
        self.state.save(out)
        for stage in self._stages:
            stage.save(out)

    def load(self, source: Reader, next_ns: int) -> None:
        """`next_ns` is the first instant that the run has not read."""
        self.is_resting, wake_ns = bool(source.number(0, 1)), source.number(next_ns)
        self.state.load(source, next_ns)
        self.wake_ns = min(wake_ns, self.state.wake_ns)
        for wire, signal in self._taps:
            signal.holds = bool(self.state.bits & wire)
        for stage in self._stages:
            stage.load(source, next_ns)
