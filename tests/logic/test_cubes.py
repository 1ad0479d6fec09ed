import random

import pytest

from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.cubes import split
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.parser import parse
from ltlguard.logic.tableau import Tableau
from tests.logic.formulas import BOOLEAN, joined, random_formula


def guard_of(bdd, text, names=None):
    formula = parse(text)
    return Tableau(bdd, names or formula.names()).expand(formula)[0]


def test_examples():
    bdd = Bdd()
    a, b, c, d = map(bdd.var, range(4))
    assert (split(bdd, TRUE, [1]), split(bdd, FALSE, [1])) == ([{}], [])
    cubes = split(bdd, guard_of(bdd, "a & !(b & c)"), [1, 2, 4])
    assert sorted(cubes, key=list) == [{0: a, 1: bdd.not_(b)}, {0: a, 2: bdd.not_(c)}]
    interleaved = guard_of(bdd, "(a | c) & (b | d)", "abcd")
    assert split(bdd, interleaved, [0b0101, 0b1010]) == [{0: bdd.or_(a, c), 1: bdd.or_(b, d)}]


def test_wide_guards():
    bdd = Bdd()
    assert len(split(bdd, guard_of(bdd, f"!({joined('b#', 200)})"), [1 << i for i in range(200)])) == 200
    parity = guard_of(bdd, joined("b#", 100, "xor"))
    assert split(bdd, parity, [2**100 - 1]) == [{0: parity}]
    assert len(split(bdd, parity, [2**50 - 1, 2**100 - 2**50])) == 2
    with pytest.raises(FormulaError, match="more than 1024"):
        split(bdd, parity, [1 << i for i in range(100)])


def test_random_covers_are_exact_and_prime():
    rng, bdd = random.Random(1), Bdd()
    for _ in range(300):
        guard = guard_of(bdd, random_formula(rng, rng.randrange(12), "abcde", BOOLEAN), "abcde")
        owners = rng.choices(range(4), k=5)
        groups = [sum(1 << i for i in range(5) if owners[i] == group) for group in range(4)]
        cubes = split(bdd, guard, groups)
        assert bdd.any_(bdd.all_(cube.values()) for cube in cubes) == guard
        for cube in cubes:
            for group, part in cube.items():
                assert part != TRUE and not bdd.support(part) & ~groups[group]
                others = bdd.all_(f for g, f in cube.items() if g != group)
                escapes = [x for x in range(32) if bdd.holds(others, x) and not bdd.holds(guard, x)]
                needed = {x & groups[group] for x in range(32) if not bdd.holds(part, x)}
                assert needed == {x & groups[group] for x in escapes}
