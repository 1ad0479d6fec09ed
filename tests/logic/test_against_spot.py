"""Spot is the oracle: a prefix is bad when it has no continuation in the formula's Büchi automaton."""

import itertools
import random

import pytest

from ltlguard.logic.bdd import FALSE, TRUE
from ltlguard.logic.compiler import compile
from ltlguard.logic.parser import parse
from tests.logic.formulas import FUZZ_RUNS, random_formula

spot = pytest.importorskip("spot", reason="Spot has wheels for Linux on x86-64 only")
gen = pytest.importorskip("spot.gen")
buddy = pytest.importorskip("buddy")


class Prefixes:
    """The subset construction on Spot's automaton, less its states with an empty language."""

    def __init__(self, formula, names):
        self.automaton = spot.scc_filter(spot.translate(formula, "low", "any"), True)
        self.variables = [self.automaton.register_ap(name) for name in names]
        self.start = frozenset([] if self.automaton.is_empty() else [self.automaton.get_init_state_number()])
        self.edges = [
            [(edge.cond, edge.dst) for edge in self.automaton.out(state)]
            for state in range(self.automaton.num_states())
        ]

    def step(self, states, bits):
        letter = buddy.bddtrue
        for i, variable in enumerate(self.variables):
            letter &= buddy.bdd_ithvar(variable) if bits >> i & 1 else buddy.bdd_nithvar(variable)
        return frozenset(t for s in states for guard, t in self.edges[s] if buddy.bdd_implies(letter, guard))


def assert_same_verdicts(text):
    """Walk the product of our monitor and Spot's: with up to six propositions, this covers every word."""
    ours = compile(text)
    names, bdd = ours.propositions, ours._bdd
    good, bad = Prefixes(spot.formula(text), names), Prefixes(spot.formula(f"!({text})"), names)
    rng = random.Random(0)
    letters = range(2 ** len(names)) if len(names) <= 6 else [rng.getrandbits(len(names)) for _ in range(64)]
    queue = [(0, good.start, bad.start)]
    seen = set(queue)
    for index, can_hold, can_fail in queue:
        location = ours.locations[index]
        assert location.verdict == ("violated" if not can_hold else "unknown" if can_fail else "satisfied"), (
            text
        )
        for bits in letters if can_hold and can_fail else ():
            (target,) = [edge.target for edge in location.edges if bdd.holds(edge.guard, bits)]
            state = (target, good.step(can_hold, bits), bad.step(can_fail, bits))
            if state not in seen:
                seen.add(state)
                queue.append(state)
    assert_minimal(ours)


def assert_minimal(automaton):
    """Table filling, which the compiler does not use: some word tells each two locations apart."""
    bdd, locations = automaton._bdd, automaton.locations
    for location in locations:
        assert bdd.any_(edge.guard for edge in location.edges) == TRUE
    pairs = itertools.permutations(range(len(locations)), 2)
    alike = {(i, j) for i, j in pairs if locations[i].verdict == locations[j].verdict}
    while told_apart := {
        (i, j)
        for i, j in alike
        if any(
            e.target != f.target and (e.target, f.target) not in alike and bdd.and_(e.guard, f.guard) != FALSE
            for e, f in itertools.product(locations[i].edges, locations[j].edges)
        )
    }:
        alike -= told_apart
    assert not alike, automaton.formula


@pytest.mark.parametrize(("family", "count"), [("DAC", 55), ("EH", 12), ("SB", 27), ("P", 20), ("HKRSS", 55)])
def test_published_patterns(family, count):
    formulas = list(gen.ltl_patterns(getattr(gen, f"LTL_{family}_PATTERNS")))
    assert len(formulas) == count
    for formula in formulas:
        assert_same_verdicts(formula.to_str(parenth=True))


FAMILIES = """
AND_F AND_FG AND_GF CCJ_ALPHA CCJ_BETA CCJ_BETA_PRIME FXG_OR GF_EQUIV GF_EQUIV_XN GF_IMPLIES GH_Q GH_R
GO_THETA GXF_AND MS_PHI_H MS_PHI_R MS_PHI_S OR_FG OR_G OR_GF R_LEFT R_RIGHT RV_COUNTER RV_COUNTER_LINEAR
TV_F1 TV_F2 TV_G1 TV_G2 TV_UU U_LEFT U_RIGHT
"""


@pytest.mark.parametrize("family", FAMILIES.split())
def test_scalable_families(family):
    for size in 1, 2, 3:
        assert_same_verdicts(gen.ltl_pattern(getattr(gen, f"LTL_{family}"), size).to_str(parenth=True))


def test_random_formulas():
    rng = random.Random(1)
    for _ in range(FUZZ_RUNS // 2):
        assert_same_verdicts(random_formula(rng, rng.randint(1, 10)))


def test_random_parts_that_share_few_propositions():
    rng = random.Random(2)
    for _ in range(FUZZ_RUNS // 10):
        parts = [random_formula(rng, rng.randint(0, 3), rng.choice(["ab", "c", "d", "bc"])) for _ in range(3)]
        assert_same_verdicts(rng.choice("&|").join(f"({part})" for part in parts))


def test_precedence_is_spots():
    rng = random.Random(3)
    for _ in range(500):
        words = []
        for name in "abcde":
            words += [*rng.choices("!XFG", k=rng.randrange(2)), name]
            words.append(rng.choice(["&", "|", "xor", "->", "<->", *"UWRM"]))
        text = " ".join(words[:-1])
        assert spot.formula(str(parse(text))) == spot.formula(text), text
