"""Formula text in, automaton out."""

from __future__ import annotations

from ltlguard.logic.assembly import assemble
from ltlguard.logic.automaton import Automaton
from ltlguard.logic.bdd import Bdd
from ltlguard.logic.deadlines import synthesise_deadline
from ltlguard.logic.parser import parse
from ltlguard.logic.synthesis import synthesise


def compile(formula: str) -> Automaton:
    """The minimal LTL3 monitor of a formula.

    Raises FormulaError, a ValueError, if the formula is malformed or past a limit.
    """
    tree = parse(formula)
    propositions = tree.names()
    bdd = Bdd()
    with bdd.budget():
        if any(part.bound_ns is not None for part in tree.parts()):
            drafts = synthesise_deadline(bdd, tree, propositions, formula)
        else:
            drafts = synthesise(bdd, tree, propositions)
        return assemble(formula, propositions, bdd, drafts, is_invariant=tree.operator == "G")
