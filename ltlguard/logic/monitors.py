"""`Automaton.monitor()` for formulas that compare values, and for those that the evaluator judges."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from ltlguard.logic.automaton import Automaton, Location, Monitor
from ltlguard.logic.comparisons import Comparison, IncomparableError, Term
from ltlguard.logic.evaluator.circuit import LETTER
from ltlguard.logic.evaluator.memory import NO_WAKE, OverflowedError
from ltlguard.logic.evaluator.network import FIRST_VARIABLE, Evaluation
from ltlguard.logic.evaluator.program import OVERFLOW, Program
from ltlguard.logic.verdict import Verdict
from ltlguard.values import Value, value_of

_UNKNOWN = Verdict.UNKNOWN
_GIVEN_UP = Location(Verdict.INCONCLUSIVE.value, Verdict.INCONCLUSIVE, ())


class ProgramMonitor(Monitor):
    """Each call is a letter. With a bound in the formula, one without names only lets time pass."""

    __slots__ = ("_asked_ns", "_counts_letters", "_network", "_read_ns", "_run", "_time_ns", "_verdict")

    def __init__(self, automaton: Automaton, program: Program) -> None:
        super().__init__(automaton)
        self._masks = {variable: mask << FIRST_VARIABLE for variable, mask in self._masks.items()}
        self._network = program.network
        self._counts_letters = any(part.operator in "XY" for part in program.formula.parts())
        self._run: Any = None
        self._verdict = _UNKNOWN
        self._time_ns = NO_WAKE  # Of the last call; or this, while each call must take the long way.
        self._asked_ns = self._read_ns = (
            0  # The time of the last call that took the long way, and where it was read.
        )

    @property
    def location(self) -> Location:
        return next((each for each in self._automaton.locations if each.verdict is self._verdict), _GIVEN_UP)

    def update(self, letter: Mapping[str, object], time_ns: int | None = None) -> Verdict:
        inputs, masks = self._state, self._masks
        for name in letter:
            if name in masks:
                if letter[name]:
                    inputs |= masks[name]
                else:
                    inputs &= ~masks[name]
        if time_ns is None or time_ns <= self._time_ns:
            return self._update_slowly(inputs, bool(letter), time_ns)
        self._time_ns, run, verdict = time_ns, self._run, _UNKNOWN
        try:
            while run.wake_ns < time_ns:
                if (verdict := run.step(run.wake_ns, self._state)) is not _UNKNOWN:
                    return self._conclude(verdict)
            if inputs != self._state or (self._counts_letters and letter):
                self._state = inputs
                verdict = run.step(time_ns, inputs | LETTER)
            elif run.wake_ns == time_ns:
                verdict = run.step(time_ns, inputs)
        except OverflowedError:
            warnings.warn(f"{self._automaton.formula}: {OVERFLOW}", stacklevel=2)
            verdict = Verdict.INCONCLUSIVE
        return verdict if verdict is _UNKNOWN else self._conclude(verdict)

    def _update_slowly(self, inputs: int, is_letter: bool, time_ns: int | None) -> Verdict:
        """The first letter, one after the verdict, one without a time, or one at the time of the last."""
        if self._verdict is not _UNKNOWN:
            return self._verdict
        if not self._network.is_timed:
            time_ns, is_letter = self._read_ns + 1, True
        elif time_ns is None:
            raise ValueError(f"{self._automaton.formula!r} has a bound, so each letter needs its time_ns")
        if self._run is None:
            evaluation = Evaluation(self._network, time_ns)
            self._run = evaluation if self._network.recipes else evaluation.state
        elif self._network.is_timed:
            # Letters of one instant are read one nanosecond apart, which later ones must not take for the past.
            if time_ns < (last_ns := self._asked_ns if self._read_ns == self._time_ns else self._time_ns):
                raise ValueError(f"time_ns runs backwards, from {last_ns} to {time_ns}")
            if inputs == self._state and not (is_letter and self._counts_letters):
                return _UNKNOWN
        self._asked_ns = time_ns
        self._read_ns = time_ns if self._time_ns == NO_WAKE else self._time_ns + 1
        self._time_ns = self._read_ns if self._network.is_timed else NO_WAKE
        self._state = inputs
        try:
            verdict: Verdict = self._run.step(self._read_ns, inputs | LETTER)
        except OverflowedError:
            verdict = Verdict.INCONCLUSIVE
        return verdict if verdict is _UNKNOWN else self._conclude(verdict)

    def _conclude(self, verdict: Verdict) -> Verdict:
        self._verdict, self._time_ns, self._run = verdict, NO_WAKE, None
        return verdict


class ComparingMonitor(Monitor):
    """Turns the values of a letter into the truths that another monitor reads."""

    __slots__ = ("_comparisons", "_has_begun", "_has_failed", "_inner", "_values")

    def __init__(self, automaton: Automaton, inner: Monitor) -> None:
        super().__init__(automaton)
        self._inner = inner
        self._comparisons = [each for each in automaton._variables if isinstance(each, Comparison)]
        self._values: dict[Term | None, Value] = {}
        self._has_begun = self._has_failed = False

    @property
    def location(self) -> Location:
        return _GIVEN_UP if self._has_failed else self._inner.location

    def update(self, letter: Mapping[str, object], time_ns: int | None = None) -> Verdict:
        if self.verdict is not _UNKNOWN:
            return self.verdict
        values, truths = self._values, dict[Any, object](letter)
        for name in self._automaton._compared:
            if name in letter:
                before, value = values.get(Term(name)), value_of(letter[name])
                if before is None or not before.is_like(value):
                    values[Term(name, previous=True)] = value if before is None else before
                values[Term(name)] = value
        try:
            for each in self._comparisons if letter or not self._has_begun else ():
                truths[each] = each.holds(values.get(each.left), values.get(each.right))
        except IncomparableError as error:
            warnings.warn(f"{error}, so its truth is unknown", stacklevel=2)
            self._has_failed = True
            return self.verdict
        self._has_begun = True
        return self._inner.update(truths, time_ns)
