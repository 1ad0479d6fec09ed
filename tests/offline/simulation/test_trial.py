"""Every protocol against the sequential evaluator, and the baselines against the paper's examples."""

from random import Random

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.offline.reference import evaluate
from ltlguard.offline.simulation.simulator import Simulator
from ltlguard.offline.simulation.trial import Setup, count_changes, run_trial
from ltlguard.protocol.baselines.central import central_nodes
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from tests.logic.formulas import random_formula

PROTOCOLS = [("paper", 0), ("central", 0), ("central", 6), ("relay", 0), ("relay", 6)]


def plan_of(formula, **options):
    return Plan(Rule("rule", compile(formula), **options))


def script(text):
    """Such as "0 !a !b; 21 a"."""
    instants = [instant.split() for instant in text.split(";")]
    return [(int(t), w.lstrip("!"), w[0] != "!", None, None) for t, *writes in instants for w in writes]


def random_changes(rng, names, keys=(None,)):
    time_ns = rng.randrange(3)
    changes = [(time_ns, name, rng.random() < 0.5, keys[0], None) for name in names if rng.random() < 0.9]
    for _ in range(rng.randint(1, 40)):
        time_ns += rng.choice([0, 1, 1, 2, 9])
        changes.append((time_ns, rng.choice(names), rng.random() < 0.5, rng.choice(keys), None))
    return changes


def assert_agrees(plan, changes, protocol, pace_ns, seed):
    delay_ns = Random(seed).choice([(0, 0), (1, 1), (0, 4), (0, 30)])
    result = run_trial(plan, changes, Setup(protocol, delay_ns, pace_ns), seed)
    found = [(report.time_ns, report.key, report.verdict) for report in result.reports]
    assert found == list(evaluate(plan.rule, changes)), (seed, plan.rule.automaton.formula)
    return len(found)


@pytest.mark.parametrize(("protocol", "pace_ns"), PROTOCOLS)
def test_random_formulas_ownerships_and_traces(protocol, pace_ns):
    verdicts = 0
    for seed in range(250):
        rng = Random(seed)
        names = [f"n{rng.randrange(4)}.{letter}" for letter in "abcd"]
        formula = rng.choice(["{}", "G({})"]).format(random_formula(rng, rng.randint(1, 6), names))
        plan = plan_of(formula, repeat=rng.choice([None, True]))
        verdicts += assert_agrees(plan, random_changes(rng, names), protocol, pace_ns, seed)
    assert verdicts > 250


@pytest.mark.parametrize(("protocol", "pace_ns"), PROTOCOLS[1:])
@pytest.mark.parametrize(
    "formula", ["F[<=5ns] (a & b)", "G(a -> F[<=5ns] b)", "G(a -> G[<=5ns] b)", "!a W b"]
)
def test_keys_and_deadlines(protocol, pace_ns, formula):
    for seed in range(30):
        plan = plan_of(formula, per_key=seed % 2 == 1)
        changes = random_changes(Random(seed), "ab", "xyz" if seed % 2 else (None,))
        assert_agrees(plan, changes, protocol, pace_ns, seed)


@pytest.mark.parametrize(("protocol", "pace_ns"), PROTOCOLS)
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 !a !b !c; 21 a; 52 b; 90 c", ("satisfied", 90)),
        ("0 !a !b !c; 32 a; 67 b; 100 !a", ("violated", 100)),
    ],
)
def test_the_papers_drones(protocol, pace_ns, text, expected):
    result = run_trial(plan_of("!a U (a U (b & c))"), script(text), Setup(protocol, (0, 20), pace_ns), 1)
    assert [(report.verdict, report.time_ns) for report in result.reports] == [expected]


def test_the_papers_four_processes_delegate_as_it_tells():
    """a to b at 5, then b, c, d and back to a; from 16 one more round, and d finds the transition enabled."""
    changes = script("0 !a !b !c !d; 50 a; 70 !a c; 80 b; 90 d; 160 a")
    result = run_trial(plan_of("F(a & b & c & d)"), changes, Setup("paper", (10, 10)), 0)
    assert [(r.time_ns, r.detected_ns, r.node) for r in result.reports] == [(160, 190, "d")]
    assert result.messages == {"delegate": 7}


def test_central_sends_each_change_or_one_batch_per_pace():
    changes = script("0 !a !b; 1 a; 2 a; 3 !a; 4 a; 30 b")
    assert run_trial(plan_of("F(a & b)"), changes, Setup("central", (0, 2)), 0).packets == 6
    assert run_trial(plan_of("F(a & b)"), changes, Setup("central", (0, 2), 10), 0).packets == 4


def test_central_refuses_to_judge_on_a_network_slower_than_it_was_told():
    plan = plan_of("G(a | b)")
    simulator = Simulator([plan], central_nodes(plan, max_delay_ns=1), (0, 100), 0)
    with pytest.raises(ValueError, match="took longer"):
        simulator.run(random_changes(Random(0), "ab"), 1000)


@pytest.mark.parametrize(
    ("formula", "per_key", "value", "message"),
    [
        ("F a", True, True, "no keys"),
        ("F[<=1s] a", False, True, "no deadlines"),
        ("F a", False, None, "unknown"),
    ],
)
def test_paper_refuses_what_it_does_not_have(formula, per_key, value, message):
    with pytest.raises(ValueError, match=message):
        run_trial(plan_of(formula, per_key=per_key), [(0, "a", value, None, None)], Setup("paper", (0, 1)), 0)


def test_only_changes_after_the_first_letter_count():
    changes = script("0 a; 1 !a; 2 b; 3 b; 4 a !b other; 5 b !b")
    assert count_changes(plan_of("G(a | b)").rule, changes) == 2
