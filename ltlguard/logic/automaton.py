"""A deterministic monitor automaton, and one run of it.

From each location exactly one edge applies to each letter. A location with a timeout has *elapsed* from the
time it was entered plus the timeout, that instant included, and is evaluated at that instant even if nothing
changes. A self-loop does not restart the timer, and the initial location has none.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ltlguard.logic.bdd import Bdd
from ltlguard.logic.comparisons import Variable, is_presence
from ltlguard.logic.formula import names_of
from ltlguard.logic.verdict import Verdict

if TYPE_CHECKING:
    from ltlguard.logic.evaluator.program import Program

MAX_REMEMBERED_MOVES = 4096
WATCHING = "watching"
"""The name of the location at which a program does its work. The two verdicts follow it."""


class Edge(NamedTuple):
    """A move to `locations[target]` on the letters for which `guard` holds."""

    guard: int
    target: int
    elapsed: bool | None = None
    """If not None, the edge applies only once the location's timeout has elapsed, or only before."""


@dataclass(frozen=True, slots=True)
class Location:
    """A state of the automaton. Its edges include the self-loop, which is all that a verdict has."""

    name: str
    verdict: Verdict
    edges: tuple[Edge, ...]
    timeout_ns: int | None = None


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Automaton:
    """A compiled property. Make one with `ltlguard.compile`."""

    formula: str
    _variables: tuple[Variable, ...]
    """What each bit of a letter tells. Without comparisons these are the propositions."""
    locations: tuple[Location, ...]
    """The initial location is the first."""
    is_invariant: bool
    """Whether the formula has the form `G ...`."""
    _bdd: Bdd
    _program: Program | None = None
    """What judges the formula, if no automaton can. The locations then only name the verdicts."""
    propositions: tuple[str, ...] = field(init=False)
    """The names as written, in order of first mention."""
    _compared: tuple[str, ...] = field(init=False)
    """The propositions that carry a value."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "propositions", names_of(self._variables))
        object.__setattr__(self, "_compared", names_of(filter(is_presence, self._variables)))

    def monitor(self) -> Monitor:
        """A new run, in which every proposition is false until it is set."""
        timed = any(location.timeout_ns is not None for location in self.locations)
        monitor = _DeadlineMonitor(self) if timed else Monitor(self)
        if self._program or self._compared:
            from ltlguard.logic.monitors import ComparingMonitor, ProgramMonitor

            monitor = ProgramMonitor(self, self._program) if self._program else monitor
            return ComparingMonitor(self, monitor) if self._compared else monitor
        return monitor

    def verdict(self, word: Iterable[Collection[str]], times_ns: Iterable[int] | None = None) -> Verdict:
        """The verdict on a word. A letter is a set of the true names, or a mapping with values to compare.

        A formula with a bound needs each letter's time.
        """
        monitor = self.monitor()
        letters = (
            ((letter, None) for letter in word) if times_ns is None else zip(word, times_ns, strict=True)
        )
        for letter, time_ns in letters:
            if isinstance(letter, str):
                raise ValueError(f"a letter is a set of names: write {{{letter!r}}}, not {letter!r}")
            if not isinstance(letter, Mapping):
                letter = dict.fromkeys(letter, True)
            unset = (name for name in self.propositions if name not in self._compared)
            monitor.update({**dict.fromkeys(unset), **letter}, time_ns)
        return monitor.verdict

    def __repr__(self) -> str:
        return f"<Automaton of {self.formula!r}, {len(self.locations)} locations>"


class Monitor:
    """One run of an automaton, fed a letter at a time. Not for several threads at once."""

    __slots__ = ("_automaton", "_masks", "_moves", "_shift", "_state")

    def __init__(self, automaton: Automaton) -> None:
        self._automaton = automaton
        self._masks = {variable: 1 << index for index, variable in enumerate(automaton._variables)}
        self._shift = len(automaton._variables)
        self._state = 0  # The location's index, shifted, and below it a bit for each proposition.
        self._moves: dict[int, tuple[int, Verdict]] = {}

    @property
    def location(self) -> Location:
        """Where the run is."""
        return self._automaton.locations[self._state >> self._shift]

    @property
    def verdict(self) -> Verdict:
        """The verdict so far."""
        return self.location.verdict

    def update(self, letter: Mapping[str, object], time_ns: int | None = None) -> Verdict:
        """Read one letter and return the verdict so far.

        Names left out keep their value, and names that the formula lacks are ignored. Only a formula with a
        bound needs `time_ns`; there, an empty letter lets time pass.
        """
        state, masks = self._state, self._masks
        for name in letter:
            if name in masks:
                if letter[name]:
                    state |= masks[name]
                else:
                    state &= ~masks[name]
        try:
            self._state, verdict = self._moves[state]
        except KeyError:
            if len(self._moves) >= MAX_REMEMBERED_MOVES:
                self._moves.clear()
            self._state = self._follow(state, elapsed=False)
            verdict = self.verdict
            self._moves[state] = self._state, verdict
        return verdict

    def _follow(self, state: int, elapsed: bool) -> int:
        index, bits = divmod(state, 1 << self._shift)
        holds = self._automaton._bdd.holds
        edges = self._automaton.locations[index].edges
        target = next(e.target for e in edges if e.elapsed in (None, elapsed) and holds(e.guard, bits))
        return target << self._shift | bits


class _DeadlineMonitor(Monitor):
    __slots__ = ("_deadline_ns", "_time_ns")

    def __init__(self, automaton: Automaton) -> None:
        super().__init__(automaton)
        self._time_ns: int | None = None
        self._deadline_ns: int | None = None

    def update(self, letter: Mapping[str, object], time_ns: int | None = None) -> Verdict:
        if time_ns is None:
            raise ValueError(f"{self._automaton.formula!r} has a deadline, so each letter needs its time_ns")
        if self._time_ns is not None and time_ns < self._time_ns:
            raise ValueError(f"time_ns runs backwards, from {self._time_ns} to {time_ns}")
        self._time_ns = time_ns
        while self._deadline_ns is not None and self._deadline_ns < time_ns:
            self._step(self._state, self._deadline_ns)
        state = self._state
        for name, value in letter.items():
            mask = self._masks.get(name, 0)
            state = state | mask if value else state & ~mask
        self._step(state, time_ns)
        return self.verdict

    def _step(self, state: int, time_ns: int) -> None:
        """Every timed location is left at its deadline, at the latest."""
        source = self.location
        self._state = self._follow(state, elapsed=time_ns == self._deadline_ns)
        if self.location is not source:
            timeout_ns = self.location.timeout_ns
            self._deadline_ns = None if timeout_ns is None else time_ns + timeout_ns
