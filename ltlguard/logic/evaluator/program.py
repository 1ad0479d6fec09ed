"""A property for the evaluator, and one run of it: which instants are letters, and where the run starts and ends."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

from ltlguard.changes import LAST_LETTER
from ltlguard.logic import rewriting
from ltlguard.logic.bdd import TRUE, Bdd
from ltlguard.logic.comparisons import Variable
from ltlguard.logic.durations import MAX_DURATION_NS, format_duration
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.evaluator.circuit import LETTER
from ltlguard.logic.evaluator.memory import NO_WAKE, OverflowedError, Reader, Writer, check
from ltlguard.logic.evaluator.network import EVENT, FIRST_VARIABLE, Evaluation, Network
from ltlguard.logic.formula import NEVER, PAST, Formula, apply
from ltlguard.logic.tableau import Tableau
from ltlguard.logic.verdict import Verdict

MEMORY_VERSION = 1
"""Raise it with any change to what a run saves, so that nodes never misread each other's memory."""
OVERFLOW = "a bound had more changes to remember than the limit for one run"
LOST_PAST = "the verdict depends on history that was lost before"


class Outcome(NamedTuple):
    time_ns: int
    verdict: Verdict
    reason: str | None = None


class Program:
    """What all runs of a property share."""

    def __init__(
        self,
        formula: Formula,
        variables: Sequence[Variable],
        *,
        starts: Formula | None = None,
        ends: Formula | None = None,
        events: Collection[str] | None = None,
        repeats: bool = False,
    ) -> None:
        """`formula` is a core formula. A rise of one of the `events` is an event, and so is any other pulse."""
        self.formula, self.variables, self.repeats = formula, variables, repeats
        self.has_events = events is not None
        self.events = sum(
            1 << i for i, variable in enumerate(variables) if variable in (*(events or ()), LAST_LETTER)
        )
        self.names = sum(1 << i for i, variable in enumerate(variables) if isinstance(variable, str))
        self.bdd = Bdd()
        with self.bdd.budget():
            tableau = Tableau(self.bdd, variables)
            self.starts = tableau.expand(starts)[0] if starts and self.has_events else TRUE
            self.ends = tableau.expand(ends or NEVER)[0]
        self.span_ns: int = formula.fold(lambda p, below: (p.bound_ns or p.lower_ns) + max(below, default=0))
        """The longest chain of bounds."""
        if self.span_ns > MAX_DURATION_NS:
            raise FormulaError(f"the nested bounds add up to more than {format_duration(MAX_DURATION_NS)}")
        self.network = Network(formula, variables, ends, has_events=self.has_events)
        self.after_gap = [self.network]
        """What a run is judged by once it has lost its past: what may hold, and then what surely does."""
        if repeats and formula.has_past():
            self.after_gap = [
                Network(rail, variables, ends, has_events=self.has_events, anticipates=False)
                for rail in reversed(rewriting.after_gap(formula))
            ]
        unbounded = [
            p for p in formula.parts() if p.is_open_ended or (p.operator in PAST and p.bound_ns is None)
        ]
        forgets = unbounded == [formula] and formula.operator == "G"
        # An end that rests on the order of changes may decide whether there is a run at all.
        is_end_plain = ends is None or (len(ends.names()) < 2 and not self.has_events)
        self.recall_ns = 2 * self.span_ns if forgets and is_end_plain else NO_WAKE
        """For how long a change can bear on a violation."""
        self.recalls_all = any(part.operator in PAST for part in unbounded)
        """Whether the oldest change can bear on a verdict even after a repeat."""
        self.signature = (
            MEMORY_VERSION,
            [f and _signature(f, variables) for f in (formula, starts, ends)],
            self.events if self.has_events else None,
        )
        """Equal for programs that judge alike and can read each other's memory."""

    @property
    def looks_ahead(self) -> bool:
        """Whether a bound reaches into the future."""
        return bool(self.network.recipes)

    @cached_property
    def awaited(self) -> str | None:
        """What would have met a bound, if any one of them is enough: `q | r` in `G(p -> F[1s,5s] q | O[<=1s] r)`."""
        demands, todo = [], [self.formula]
        while todo:
            part = todo.pop()
            if part.operator in ("G", "->"):
                todo.append(part.operands[-1])
            elif part.operator == "|":
                todo += reversed(part.operands)
            elif part.operator == "!" and part.operands[0].operator == "!":
                todo += part.operands[0].operands
            elif part.operator in ("U", "S") and part.bound_ns is not None:
                demands.append(part)
        if not demands or {*demands} != {part for part in self.formula.parts() if part.has_bound}:
            return None
        goals = [part.operands[1] for part in demands]
        return str(apply("|", *goals) if goals[1:] else goals[0])

    def notices(self, bits: int) -> bool:
        """Whether a first letter with these bits leaves a mark on a run, once they are false again."""
        return self._trace([bits, 0, 0]) != self._trace([0, 0, 0])

    def is_met_by(self, bits: int) -> bool:
        """Whether a first letter with these bits satisfies a run."""
        return self._trace([bits])[0] == [Verdict.SATISFIED]

    def recalls(self, before: int, first: int) -> bool:
        """Whether what was true in the letter before a run's first would have turned that one, by way of `Y`."""
        has_previous = any(part.operator == "Y" for part in self.formula.parts())
        return has_previous and self._trace([before, first, first]) != self._trace([0, first, first])

    def _trace(self, letters: Sequence[int]) -> tuple[list[Verdict], Writer]:
        """The verdicts of a run on these letters, and its memory after them."""
        evaluation, out = Evaluation(self.network, 0), Writer()
        verdicts = [
            evaluation.step(time_ns, bits << FIRST_VARIABLE | LETTER | EVENT)
            for time_ns, bits in enumerate(letters)
        ]
        evaluation.save(out)
        return verdicts, out

    def is_memory(self, memory: bytes, time_ns: int) -> bool:
        """Whether a run can go on from it, after a step at that instant."""
        try:
            Evaluator.resumed(self, memory, time_ns)
        except ValueError:
            return False
        return True

    def can_be(self, verdict: Verdict) -> bool:
        """False only if no run can get that verdict."""
        each = [verdict in clause.verdicts for clause in self.network.clauses]
        return any(each) if verdict is Verdict.VIOLATED else all(each)


def _signature(formula: Formula, variables: Sequence[Variable]) -> list[object]:
    numbers = {part: number for number, part in enumerate(formula.parts())}
    return [
        variables.index(part.variable)
        if part.variable
        else (part.operator, [numbers[p] for p in part.operands], part.lower_ns, part.bound_ns, part.test)
        for part in numbers
    ]


class Evaluator:
    """One run. It needs a step at each change of a variable, and at `wake_ns`. Verdicts collect in `outcomes`."""

    __slots__ = (
        "_doubt_ns",
        "_evaluations",
        "_has_gap",
        "_is_excused",
        "_program",
        "_rising",
        "bits",
        "is_over",
        "outcomes",
        "wake_ns",
    )

    def __init__(self, program: Program, *, has_gap: bool = False) -> None:
        self._program = program
        self._evaluations: list[Evaluation] = []  # None before the first letter.
        self._has_gap = has_gap
        self._is_excused = False  # It has given up, and has read no letter since.
        self.bits = 0
        self._doubt_ns = -1
        self._rising = (
            0  # Names that the last step raised. It is read once the next shows whether they are pulses.
        )
        self.wake_ns = NO_WAKE
        self.is_over = False
        self.outcomes: list[Outcome] = []

    def step(self, now_ns: int, bits: int) -> None:
        """Read the variables as they are from this instant on."""
        program, last = self._program, self.bits
        self.bits, self.wake_ns = bits, NO_WAKE
        if not program.has_events:
            if bits != last or not self._evaluations:
                self._read(now_ns, bits, LETTER, True)
            else:
                self._read(now_ns, bits, 0, False)
            return
        if self._rising:
            self._read(now_ns - 1, last, LETTER | EVENT if self._rising & ~bits else 0, True)
        rising = bits & ~last & program.names
        self._rising = 0 if rising & program.events else rising
        if not self._rising and not self.is_over:
            self._read(now_ns, bits, LETTER | EVENT if rising else 0, bits != last)
        if rising:
            self.wake_ns = now_ns + 1

    def give_up(self, now_ns: int, reason: str) -> None:
        """This instant cannot be judged. A run that repeats goes on from its next letter, as after a gap."""
        if not self._is_excused:
            self.outcomes.append(Outcome(now_ns, Verdict.INCONCLUSIVE, reason))
        self._evaluations, self._rising, self.wake_ns = [], 0, NO_WAKE
        self._has_gap = self._is_excused = True
        self.is_over = not self._program.repeats

    @property
    def has_begun(self) -> bool:
        """Whether it has read a letter, since its start or since it last gave up."""
        return bool(self._evaluations)

    @property
    def awaits_start(self) -> bool:
        """Whether the first event at which `starts` holds is still to come."""
        return not self._evaluations and self._program.starts != TRUE

    def by_time(self, last_ns: int, bits: int) -> list[Outcome]:
        """Before a step at `wake_ns`: if a bound ends just as something changes, what it gives without that."""
        now_ns = self.wake_ns - bool(self._rising)
        is_change = self._rising or bits != self.bits
        if not (is_change and any(each.wake_ns == now_ns for each in self._evaluations)):
            return []
        twin = self.resumed(self._program, self.memory(), last_ns)
        twin.bits, twin._rising = self.bits & ~self._rising, 0
        twin.step(now_ns, twin.bits)
        return twin.outcomes

    def subjects_ns(self, verdict: Verdict) -> list[int]:
        """The instants at which the waits began that have just given this verdict, or that are still open."""
        return self._evaluations[0].subjects_ns(verdict) if self._evaluations else []

    def doubt(self, until_ns: int) -> None:
        """What the run reads up to that instant may really have come in another order."""
        self._doubt_ns = max(self._doubt_ns, min(until_ns + self._program.recall_ns, NO_WAKE))

    def is_doubted(self, outcome: Outcome) -> bool:
        """A violation needs only recent changes to be in order. Any other order might have kept a run from holding."""
        return self._doubt_ns >= (outcome.time_ns if outcome.verdict is Verdict.VIOLATED else 0)

    def _read(self, now_ns: int, bits: int, letter: int, is_change: bool) -> None:
        program = self._program
        if not self._evaluations:
            if not letter or not (self._has_gap or program.bdd.holds(program.starts, bits)):
                return
            self._begin(now_ns)
        inputs = bits << FIRST_VARIABLE | letter
        try:
            verdict = self._evaluations[0].step(now_ns, inputs, is_change)
            self.wake_ns = self._evaluations[0].wake_ns
            if len(self._evaluations) > 1:
                verdict = self._second_opinion(verdict, now_ns, inputs, is_change)
        except OverflowedError:
            self.give_up(now_ns, OVERFLOW)
        else:
            if verdict is not Verdict.UNKNOWN:
                self.outcomes.append(
                    Outcome(now_ns, verdict, LOST_PAST if verdict == "inconclusive" else None)
                )
                is_final = verdict is Verdict.SATISFIED and program.formula.operator == "G"
                self.is_over = is_final or not program.repeats
        if letter and program.ends and program.bdd.holds(program.ends, bits):
            self.is_over = True

    def _begin(self, now_ns: int) -> None:
        networks = self._program.after_gap if self._has_gap else [self._program.network]
        self._evaluations = [Evaluation(network, now_ns) for network in networks]
        self._evaluations[-1].is_resting = len(networks) > 1  # The gap's own report stands for a first doubt.
        self._is_excused = False

    def _second_opinion(self, hopeful: Verdict, now_ns: int, inputs: int, is_change: bool) -> Verdict:
        """A violation must hold whatever the lost past was, and so must a satisfaction."""
        possible, sure = self._evaluations
        wary = sure.step(now_ns, inputs, is_change)
        self.wake_ns = min(self.wake_ns, sure.wake_ns)
        if possible.verdict is Verdict.VIOLATED:
            return hopeful
        return Verdict.INCONCLUSIVE if wary is Verdict.VIOLATED else wary

    def memory(self) -> bytes:
        """All that `resumed` needs."""
        out = Writer([self.wake_ns, self._doubt_ns, self._has_gap, self._is_excused, bool(self._evaluations)])
        out.bits(self.bits, len(self._program.variables))
        out.bits(self._rising, len(self._program.variables))
        for evaluation in self._evaluations:
            evaluation.save(out)
        return out.finish()

    @classmethod
    def resumed(cls, program: Program, memory: bytes, time_ns: int) -> Evaluator:
        """The run whose memory this was after a step at `time_ns`. Raises ValueError."""
        source = Reader(memory)
        wake_ns, doubt_ns = source.number(time_ns + 1), source.number(-1)
        has_gap, is_excused, has_begun = (bool(source.number(0, 1)) for _ in range(3))
        run = cls(program, has_gap=has_gap)
        run.bits, run._rising = (source.bits(len(program.variables)) for _ in range(2))
        if has_begun:
            run._begin(time_ns)
        run.wake_ns, run._doubt_ns, run._is_excused = wake_ns, doubt_ns, is_excused
        for evaluation in run._evaluations:
            evaluation.load(source, time_ns + (not run._rising))
            check(wake_ns <= evaluation.wake_ns or bool(run._rising))
        source.finish()
        return run
