import random

from ltlguard.logic import render
from ltlguard.logic.compiler import compile
from ltlguard.logic.parser import parse
from ltlguard.logic.tableau import Tableau
from tests.logic.formulas import joined, random_formula


def test_a_printed_guard_reads_back_as_itself():
    rng = random.Random(1)
    for _ in range(150):
        automaton = compile(random_formula(rng, rng.randrange(9), "abcd"))
        tableau = Tableau(automaton._bdd, automaton.propositions)
        for location in automaton.locations:
            for edge in location.edges:
                assert tableau.expand(parse(render.guard_text(automaton, edge.guard)))[0] == edge.guard


def test_the_shorter_form_is_printed_if_either_fits():
    for formula, text in (joined("(a# | b#)", 12),) * 2, (joined("a#", 20, "xor"), render.TOO_LONG):
        automaton = compile(f"G({formula})")
        (loop,) = [edge for edge in automaton.locations[0].edges if edge.target == 0]
        assert render.guard_text(automaton, loop.guard) == text
