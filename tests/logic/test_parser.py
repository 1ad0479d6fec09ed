import random

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.lexer import OPERATORS
from ltlguard.logic.parser import parse
from tests.logic.formulas import FUZZ_RUNS, random_formula


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("always (a implies eventually not b)", "G(a -> F !b)"),
        ("a and b or next c until d", "(a & b) | ((X c) U d)"),
        ("[]<>~a => b&&c||0", "G F !a -> ((b & c) | false)"),
        ("□(a ⇒ (b ∪ c))", "G(a -> (b U c))"),
        ("◊(¬a ∧ ⊤) ∨ ○⊥", "(F(!a & true)) | (X false)"),
        ("GF a", "G F a"),
        ("XG!a", "X G !a"),
        ("Failed U Fa", "Failed U Fa"),
        ("order-api.up->b", "order-api.up -> b"),
        ("a->b-c.d", "a -> b-c.d"),
        ("G.up & next.F & 3d.größe", "G.up & next.F & 3d.größe"),
        ("eventually [ ≤ 1500 ms ] a", "F[<=1.5s] a"),
        ("\ta\r\n&\u00a0b ", "a & b"),
    ],
)
def test_spellings(text, meaning):
    assert str(parse(text)) == str(parse(meaning))
    assert str(parse(text)).replace("(", "").replace(")", "") == meaning.replace("(", "").replace(")", "")


@pytest.mark.parametrize(
    ("text", "column", "says"),
    [
        ("", 1, "expected a proposition"),
        ("a &", 4, "found the end"),
        ("G(a -> b", 9, "or ')'"),
        ("a)", 2, "or the end"),
        ("a untill b", 3, "Did you mean 'until'?"),
        ("a AND b", 3, "Did you mean 'and'?"),
        ("alwys(a)", 6, "Did you mean 'always'?"),
        ("a.b.c", 4, "`node.name`"),
        ("is-up", 3, "only the node may hold hyphens"),
        ("battery < 20", 9, "do not compare values"),
        ("a & 2", 5, "found '2'"),
        ("F[5s] a", 2, "such as [<=5s]"),
        ("F[<=5] a", 5, "a number and a unit"),
        ("a U[<=5s] b", 4, "Only F and G"),
    ],
)
def test_an_error_points_at_its_place(text, column, says):
    with pytest.raises(FormulaError) as caught:
        parse(text)
    message = str(caught.value)
    assert message.startswith(f"column {column}:")
    assert message.splitlines()[2] == " " * (column + 1) + "^"
    assert says in message


def test_an_error_in_a_long_formula_shows_only_its_surroundings():
    with pytest.raises(FormulaError, match="line 2, column 401") as caught:
        parse("a &\n" + "b | " * 100 + "\x1b" + " c" * 100)
    _, line, caret = str(caught.value).splitlines()
    assert line[caret.index("^")] == "?"
    assert len(line) < 140


def test_only_text_is_a_formula():
    with pytest.raises(FormulaError, match="not bytes"):
        parse(b"a")


def test_fuzz_gives_an_automaton_or_a_formula_error():
    rng = random.Random(1)
    pieces = [*OPERATORS, *"ab.-[]<=\0\n\ud800²é ", "[<=1s]", "[<=0]", "[<=.s]", "n-1.a", ""]
    accepted = 0
    for _ in range(FUZZ_RUNS):
        text = random_formula(rng, rng.randrange(6))
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(3) :]
        try:
            automaton = compile(text)
        except FormulaError as error:
            assert "^" in str(error), text
        else:
            accepted += 1
            assert compile(str(parse(text))).locations == automaton.locations, text
    assert FUZZ_RUNS // 5 < accepted < FUZZ_RUNS
