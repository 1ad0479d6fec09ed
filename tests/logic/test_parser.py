import random

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.lexer import OPERATORS
from ltlguard.logic.parser import parse
from ltlguard.protocol.rule import Rule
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
        ("battery = 20", 9, "Compare with =="),
        ("0 < level < 10", 11, "Join two comparisons"),
        ("1 < 2", 3, "two constants"),
        ("x < None", 3, "no order"),
        ('status in ("a", b)', 17, "list of constants"),
        ('"paid"', 1, "backticks"),
        ("`paid", 1, "never closed"),
        ("ER Triage", 4, "backticks"),
        ("count(a)", 9, "compared with a whole number"),
        ("count(a) <= 1.5", 13, "whole number"),
        ("3 >= count(a)", 6, "A count goes on the left"),
        ("count[1s,2s](a) > 1", 6, "count[<=1h](p)"),
        ("F[>=5s] a", 2, "Give it an end"),
        ("F[5s,1s] a", 2, "begins after it ends"),
        ("F[<=1s] X a", 9, "the unbounded X cannot stand beneath the bounded F"),
        ("O(a -> F b)", 8, "Give it a bound, as in F[<=5s]"),
        ("G(paid -> F[<=5s] shipped | cancelled)", 27, "write F[<=5s] (shipped | cancelled)."),
        ("paid before shipped", 6, "write: shipped only after paid"),
        ("never shipped before paid", 15, "Write: shipped only after paid"),
        ("shipped only after paid within 2d", 25, "write: G(shipped -> O[<=2d] paid)"),
        ("paid lead to shipped", 6, "Did you mean 'leads'?"),
        ("paid leads to shipped in 2d", 23, "Write: paid leads to shipped within 2d"),
        ("never shipped after held within 5s", 26, "Write: G(held -> G[<=5s] !shipped)"),
        ("never a after b after c", 17, "A rule is one sentence"),
        ("never shipped while held", 15, "Write: never shipped & held"),
        ("never shipped without paid", 15, "Write: never shipped & !paid"),
        ("shipped only if paid | free", 9, "write: G(shipped -> (paid | free))"),
        ("if paid then shipped", 4, "write: G(paid -> shipped)"),
        ("if paid then shipped within 2d", 4, "Write: paid leads to shipped within 2d"),
        ("charged at least once", 9, "Write: F charged"),
        ("charged exactly once", 9, "G(count(p) <= 1) & F p"),
        ("never x is None", 9, "Compare with =="),
        ('never x in ["a"]', 9, 'status in ("paid", "shipped")'),
        ("never x + y > 5", 9, "no arithmetic"),
        ("up unless drained", 4, "write: up W drained"),
        ("paid -> shipped within 5s", 17, "Write: paid leads to shipped within 5s"),
        ("shipped after paid", 9, "shipped only after paid"),
        ("G(paid -> shipped within 5s)", 26, "Inside a formula, write F[<=5s] shipped"),
        ("G(paid leads to shipped)", 8, "must be the whole formula"),
        ("G never a", 3, "write G !p"),
        ("a at most 3", 11, "p at most 3 times"),
        ("a at most 3 times per 1h", 19, "Write: p at most 3 times in 1h"),
        ("a & 2", 5, "found '2'"),
        ("F[5s] a", 2, "such as [<=5s]"),
        ("F[<=5] a", 5, "a number and a unit"),
        ("a W[<=5s] b", 4, "Only F, G, U"),
    ],
)
def test_an_error_points_at_its_place(text, column, says):
    with pytest.raises(FormulaError) as caught:
        parse(text)
    message = str(caught.value)
    assert message.startswith(f"column {column}:")
    assert message.splitlines()[2] == " " * (column + 1) + "^"
    assert says in message


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("never a & b", "G !(a & b)"),
        ("b | c only after a", "!(b | c) W a"),
        ("never b after a", "G(a -> (G !b))"),
        ("a leads to b | c within 1.5 s", "G(a -> (F[<=1.5s] (b | c)))"),
        ("a leads to b", "G(a -> (F b))"),
        ("a at most once", "G(count(a) <= 1)"),
        ("a & b at most 3 times in 1h", "G(count[<=1h](a & b) <= 3)"),
        ("previously once[1s,2s] historically[>=1m] a since[0,1s] b", "(Y O[1s,2s] H[>=1m] a) S[<=1s] b"),
        ('!20 > battery & s not in (\'a\', "b\\"",)', '!(battery < 20) & s not in ("a", "b\\"")'),
        ("x<-1.5e3|x>=previous(x)->y!=null", "(x < -1.5E+3 | x >= previous(x)) -> y != None"),
        ("ward.`ER Triage` U `a.b``c` & `G` & `d`", "(ward.`ER Triage` U `a.b``c`) & `G` & d"),
    ],
)
def test_sentences_past_and_values(text, meaning):
    assert str(parse(text)) == meaning == str(parse(meaning))


WORDS = "Y O H S previously once historically since count never only after leads to within at most times in previous"


@pytest.mark.parametrize("word", WORDS.split())
def test_a_new_word_is_still_a_name(word):
    for form in (
        "#",
        "G(# -> F #)",
        "!# U (# & a)",
        "O # S #",
        "# only after #",
        "never #",
        "# at most once",
        "# < 2",
    ):
        assert str(parse(form.replace("#", word))) == str(parse(form.replace("#", "zz"))).replace("zz", word)


def test_a_dot_in_backticks_names_no_node():
    assert Rule("rule", compile("`http.get` & api.`v1.get` & db.up"), "web").owners == ("web", "api", "db")
    with pytest.raises(FormulaError, match="differ only in backticks"):
        compile("`a.b` & a.b")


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
    pieces = [*OPERATORS, *"ab.-[]<=\0\n\ud800²é ", "[<=1s]", "[<=0]", "[<=.s]", "n-1.a", "", *'`"<,']
    pieces += [f" {word} " for word in (*WORDS.split(), "== 2", "only after", "leads to", "at most once")]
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
