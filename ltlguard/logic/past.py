"""Untimed past operators and small counts in an automaton.

Each past subformula becomes a variable of its own, and a *law* says how its value follows from the letter before.
The monitor is built for the words that obey the laws, so its verdicts are as early as logic allows. Where the
values at the first letter are given too, the variables follow from the word and are dropped again.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ltlguard.logic.automaton import Location
from ltlguard.logic.bdd import Bdd
from ltlguard.logic.comparisons import Variable
from ltlguard.logic.formula import ALWAYS, PAST, Formula, apply, conjunction, leaf, negation
from ltlguard.logic.rewriting import shared
from ltlguard.logic.synthesis import synthesise_assuming

MAX_PAST = 8
"""How many past subformulas an automaton follows. A count up to n is n of them."""


class Abstraction:
    """A core formula without bounds, as one without past over `atoms`, whose variables are named by index."""

    def __init__(self, formula: Formula, variables: Sequence[Variable], *, counts_letters: bool) -> None:
        """`counts_letters` says that every rise which a count counts shows in the letters."""
        self._known: dict[object, Formula] = {}
        self._leaves: dict[Formula, Formula] = {}
        self._counts_letters = counts_letters
        self.laws: list[Formula] = []
        self.beginnings: list[Formula] = []
        """What holds at the first letter of a run."""
        self.is_exact = True
        """Whether the laws leave no value open."""
        for variable in variables:
            self._leaf(shared(leaf(variable), self._known))
        self.formula = shared(formula, self._known).fold(self._abstract)
        self.is_small = len(self.laws) <= MAX_PAST

    @property
    def atoms(self) -> list[Formula]:
        """The variables as given, then the past subformulas."""
        return list(self._leaves)

    def locations(self, bdd: Bdd, *, from_start: bool) -> list[Location]:
        """The monitor over the atoms; or `from_start`, over the variables alone."""
        assumed = [apply("G", conjunction(self.laws)), *(self.beginnings if from_start else ())]
        names = [atom.variable for atom in self._leaves.values()]
        visible = len(names) - len(self.laws) if from_start else None
        return synthesise_assuming(bdd, self.formula, conjunction(assumed), names, visible)

    def _leaf(self, atom: Formula) -> Formula:
        return self._leaves.setdefault(atom, leaf(str(len(self._leaves))))

    def _abstract(self, part: Formula, operands: list[Formula]) -> Formula:
        if part in self._leaves or part.variable:
            return self._leaf(part)
        if part.operator not in PAST:
            return part.over(operands)
        p, q = operands[0], operands[-1]
        if part.operator == "count":
            return self._count(part, p)
        z = self._leaf(part)
        if part.operator == "Y":
            self._law(negation(z), (p, z), (negation(p), negation(z)))
        else:
            self._law(_same(z, q), (z, _same(z, apply("|", p, q))), (negation(z), _same(z, q)))
        return z

    def _count(self, part: Formula, p: Formula) -> Formula:
        if not self._counts_letters or part.test[1] > MAX_PAST:
            z, self.is_exact = self._leaf(part), False
            self._law(ALWAYS, (z, z))
            return z
        below = ALWAYS
        for number in range(1, part.test[1] + 1):
            atom = shared(replace(part, test=(">=", number)), self._known)
            is_new, z = atom not in self._leaves, self._leaf(atom)
            if is_new:
                armed, short = apply("&", below, negation(p)), negation(z)
                self._law(
                    _same(z, p) if number == 1 else short,
                    (z, z),
                    (apply("&", short, armed), _same(z, p)),
                    (apply("&", short, negation(armed)), short),
                )
            below = z
        return below

    def _law(self, beginning: Formula, *cases: tuple[Formula, Formula]) -> None:
        self.beginnings.append(beginning)
        self.laws.append(conjunction([apply("->", now, apply("X", then)) for now, then in cases]))


def _same(a: Formula, b: Formula) -> Formula:
    return apply("<->", a, b)
