import inspect
import os
import pickle
import subprocess
import sys

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.logic.errors import FormulaError
from tests.logic.formulas import joined


@pytest.mark.parametrize(
    ("formula", "word", "verdict"),
    [
        ("F false", [], "violated"),
        ("X X true", [], "satisfied"),
        ("G F a & F G !a", [], "violated"),
        ("G(a -> F b) & G(c -> G !b)", [{"a"}, {"c"}], "violated"),
        ("G(a -> F b)", [{"a"}, set()], "unknown"),
        ("!a U (a U (b1 & b2))", [set(), {"a"}, {"a", "b1"}, {"b1", "b2"}], "satisfied"),
        ("!a U (a U (b1 & b2))", [set(), {"a"}, {"b1"}], "violated"),
        ("X a", [{"a"}, {"other"}], "violated"),
    ],
)
def test_verdicts_are_as_early_as_logic_allows(formula, word, verdict):
    assert compile(formula).verdict(word) == verdict


@pytest.mark.parametrize(
    ("formula", "locations"),
    [
        (f"!a U (a U ({joined('b#', 100)}))", 4),
        (f"a U ({joined('b#', 100)})", 3),
        (f"F(a & {joined('b#', 511)})", 2),
        ("G(a -> (b U c))", 3),
        (joined("F a#", 6), 64),
        (joined("G(a# -> F b#)", 50), 1),
        (joined("G(a# -> b#)", 50), 2),
        (f"G({joined('a#', 200, 'xor')})", 2),
    ],
    ids=lambda value: str(value)[:20],
)
def test_sizes(formula, locations):
    assert len(compile(formula).locations) == locations


def test_propositions_are_in_order_of_first_mention_even_if_they_simplify_away():
    assert compile("z.b U (a | !a) & c & z.b").propositions == ("z.b", "a", "c")


def test_only_a_leading_g_makes_an_invariant():
    assert all(compile(f).is_invariant for f in ["G a", "(always a)", "G(a -> F[<=1s] b)"])
    assert not any(compile(f).is_invariant for f in ["G a -> b", "!F a", "a W b", "F[<=1s] a"])


def test_numbering_depends_on_neither_hash_seed_nor_names():
    program = "import sys; from ltlguard.logic.compiler import compile; print(compile(sys.argv[1]).locations)"
    shape = "G({0} -> X({1} U {2})) & ({2} W {0}) & F {3}"
    for seed, names in ("1", "zyxw"), ("2", ["n.q", "b", "m.a", "k"]):
        command = [sys.executable, "-c", program, shape.format(*names)]
        printed = subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed}, text=True)
        assert printed.strip() == str(compile(shape.format(*"abcd")).locations)


def test_an_automaton_can_be_sent_to_a_worker_process():
    assert pickle.loads(pickle.dumps(compile("a U b"))).verdict([{"a"}, {"b"}]) == "satisfied"


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("a" * 50_001, "limit is 50,000"),
        ("!" * 40_000 + "a", "limit of 200 levels"),
        ("(" * 20_000 + "a" + ")" * 20_000, "limit of 200 levels"),
        ("a U " * 10_000 + "a", "limit of 200 levels"),
        (joined("a#", 513), "limit is 512"),
        ("F(a & " + "X " * 10 + "b) & F c", "limit of 1024 locations"),
        (f"({joined('a#', 40, '|')}) & ({joined('a# & b#', 40, '|')})", "limit of 500,000 steps"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(formula, says):
    with pytest.raises(FormulaError, match=says):
        compile(formula)


def test_the_deepest_formulas_need_little_stack():
    compile("a")  # Imports lark.
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack()) + 50)
    try:
        deep, wide = compile("X " * 200 + "a"), compile(f"G({joined('a#', 512, '|')})")
    finally:
        sys.setrecursionlimit(limit)
    assert (len(deep.locations), len(wide.locations)) == (203, 2)
