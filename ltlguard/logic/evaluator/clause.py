"""The part of a formula that looks any distance ahead: an automaton that reads the rest as its *atoms*."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from ltlguard.logic.assembly import assemble
from ltlguard.logic.automaton import Automaton
from ltlguard.logic.bdd import Bdd
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.fold import fold
from ltlguard.logic.formula import PAST, Formula, apply, leaf, negation
from ltlguard.logic.past import Abstraction
from ltlguard.logic.synthesis import synthesise
from ltlguard.logic.verdict import Verdict

_LETTER = "letter"
MAX_MOVES = 4096


class Clause:
    """With a bound in it, it reads each change of an atom. Without, it reads the letters and nothing else."""

    def __init__(self, formula: Formula, *, has_events: bool, anticipates: bool) -> None:
        """`anticipates`: use what is known of past operators for the earliest verdict, if that is feasible."""
        self.is_timed = formula.is_timed()
        self.atoms: Sequence[Formula] = ()
        automaton = None
        if anticipates and not self.is_timed and formula.has_past():
            with suppress(FormulaError):
                automaton = self._with_laws(formula, has_events)
        self.automaton = automaton or self._over_atoms(formula)
        self.verdicts = [location.verdict for location in self.automaton.locations]
        self.needs_letters = not self.is_timed or any(part.operator == "X" for part in formula.parts())
        self._moves: dict[tuple[int, int], int] = {}

    def follow(self, location: int, atoms: int, is_letter: bool) -> int:
        """The location after one more change, given as a bit for each atom."""
        if not (is_letter or self.is_timed):
            return location
        key = location, atoms | is_letter << len(self.atoms)
        if (target := self._moves.get(key)) is None:
            if len(self._moves) >= MAX_MOVES:
                self._moves.clear()
            holds, edges = self.automaton._bdd.holds, self.automaton.locations[location].edges
            target = self._moves[key] = next(edge.target for edge in edges if holds(edge.guard, key[1]))
        return target

    def _with_laws(self, formula: Formula, has_events: bool) -> Automaton | None:
        abstraction = Abstraction(formula, formula.variables(), counts_letters=not has_events)
        if not abstraction.is_small:
            return None
        self.atoms, bdd = abstraction.atoms, Bdd()
        with bdd.budget():
            return assemble("", (), bdd, abstraction.locations(bdd, from_start=False), is_invariant=False)

    def _over_atoms(self, formula: Formula) -> Automaton:
        open_ended = formula.where(lambda part: part.is_open_ended)
        leaves: dict[Formula, Formula] = {}

        def is_own(part: Formula) -> bool:
            """Beside a bound, a Boolean operator is better off in an atom, which need not wait for all operands."""
            return part in open_ended or (
                not self.is_timed and bool(part.operands) and part.operator not in PAST
            )

        def abstract(part: Formula, operands: list[Formula]) -> Formula:
            if not is_own(part) and (part.operands or part.variable):
                return leaves.setdefault(part, leaf(str(len(leaves))))
            if part.operator == "X" and self.is_timed:
                letter = leaf(_LETTER)
                operands = [apply("U", negation(letter), apply("&", letter, *operands))]
            return part.over(operands)

        skeleton = fold(formula, lambda part: part.operands if is_own(part) else (), abstract)
        self.atoms, bdd = list(leaves), Bdd()
        with bdd.budget():
            drafts = synthesise(bdd, skeleton, [*(atom.variable for atom in leaves.values()), _LETTER])
            return assemble("", (), bdd, drafts, is_invariant=False)


def joint(verdicts: Sequence[Verdict]) -> Verdict:
    """The verdict on clauses that must all hold."""
    if Verdict.VIOLATED in verdicts:
        return Verdict.VIOLATED
    return Verdict.UNKNOWN if Verdict.UNKNOWN in verdicts else Verdict.SATISFIED
