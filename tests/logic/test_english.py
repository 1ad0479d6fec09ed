import random

import pytest

from ltlguard.logic.english import in_english
from ltlguard.logic.parser import parse
from tests.logic import plain


@pytest.mark.parametrize(
    ("formula", "english"),
    [
        ("never a & !b", "It never happens that a is true and b is false."),
        ("b only after a", "It does not happen that b is true before a is true."),
        ("x < 20 leads to b within 5s", "Whenever x is less than 20, b is true within 5s."),
        ("a at most once in 1h", "At all times, a has become true at most once in the last 1h."),
        (
            "G(a -> !b S[1s,2s] c)",
            "Whenever a is true, c is true at some time 1s to 2s ago, and ever since b is false.",
        ),
        ("G a -> b", "At the start of a run, if (a is true from then on), then b is true."),
    ],
)
def test_sentences(formula, english):
    assert in_english(parse(formula)) == english


def test_different_formulas_read_differently():
    rng, readings = random.Random(1), {}
    for _ in range(500):
        formula = parse(plain.text(plain.random_formula(rng, 2, names="a", open_ended=True)))
        text = str(formula).replace("!!", "")
        assert readings.setdefault(in_english(formula), text) == text
