import itertools
import random

import pytest

from ltlguard.logic.analysis import shortest_runs, warnings
from ltlguard.logic.compiler import compile
from ltlguard.protocol.rule import Rule
from tests.logic.formulas import random_formula


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("G(a -> F b)", "G(a -> F[<=5s] b)"),
        ("G(a -> F b) & G(F[<=1s] true -> F c)", "never give a verdict"),
        ("G shipped -> paid", "Did you mean G(shipped -> paid)?"),
        ("G O[<=1s] shipped -> paid", "never be violated"),
        ("a -> F b", "say with `ends` where a run is over"),
        ("O[<=1s] a", "first values alone"),
        ("F false", "violated before any change"),
        ("G(a -> X !a)", "same letter twice"),
        ("a -> b", "first values alone"),
        ("a U G F b | X c", "no longer give a verdict"),
        ("G c & G(a -> F b)", "the value of a, b."),
    ],
)
def test_warnings(formula, says):
    assert any(says in warning for warning in warnings(compile(formula)))


@pytest.mark.parametrize(
    "formula", ["G(a -> b U c)", "F a", "!a W b", "G(a -> O[<=1s] b)", "F[<=1s] a", "G(a -> G[<=1s] b)"]
)
def test_sound_rules_get_no_warning(formula):
    assert warnings(compile(formula)) == []


def test_a_goal_for_each_key_needs_an_end():
    assert "never be violated" in Rule("rule", compile("F a"), per_key=True).warnings()[0]
    for formula in "F a", "G(a -> F b)":
        assert Rule("rule", compile(formula), per_key=True, starts="new", ends="done").warnings() == []


def test_a_rule_that_a_missing_value_satisfies_gets_the_mend():
    def warnings_of(formula, per_key=True):
        return Rule("rule", compile(formula), per_key=per_key).warnings()

    mend = "(amount <= limit & amount != None & limit != None)"
    assert mend in warnings_of("approved only after amount <= limit")[0]
    assert warnings_of(f"approved only after {mend}") == warnings_of("never amount > limit") == []
    assert warnings_of("approved only after amount <= limit", per_key=False) == []


def test_shortest_runs_match_an_exhaustive_search():
    rng = random.Random(1)
    for _ in range(150):
        automaton = compile(random_formula(rng, rng.randint(1, 6), "ab"))
        names = automaton.propositions
        letters = [
            set(itertools.compress(names, bits)) for bits in itertools.product([0, 1], repeat=len(names))
        ]
        lengths = {}
        for length in range(5):
            for word in itertools.product(letters, repeat=length):
                if all(a != b for a, b in itertools.pairwise(word)):
                    lengths.setdefault(automaton.verdict(word), length)
        lengths.pop("unknown", None)
        runs = shortest_runs(automaton)
        assert {verdict: len(run) for verdict, run in runs.items() if len(run) < 5} == lengths
        for verdict, run in runs.items():
            assert automaton.verdict(step.true_names for step in run) == verdict
