from collections import Counter
from random import Random

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.logic.verdict import Verdict
from ltlguard.offline.reference import evaluate
from ltlguard.offline.simulation.workload import DURATION_NS, Workload
from ltlguard.protocol.rule import Rule


@pytest.mark.parametrize("lopsided", [False, True])
@pytest.mark.parametrize("outcome", [Verdict.SATISFIED, Verdict.VIOLATED, Verdict.UNKNOWN])
def test_the_last_change_brings_the_outcome(outcome, lopsided):
    automaton = compile("!a U (a U (b1 & b2 & b3))")
    for seed in range(10):
        trace = Workload(automaton).trace(Random(seed), 20, outcome, lopsided)
        expected = [] if outcome is Verdict.UNKNOWN else [(trace[-1][0], None, outcome)]
        assert list(evaluate(Rule("rule", automaton), trace)) == expected


def test_the_ending_is_as_short_as_can_be():
    workload = Workload(compile("F(a & b & c & d & e)"))
    for seed in range(10):
        trace = workload.trace(Random(seed), 10, Verdict.SATISFIED)
        values = {name: value for time_ns, name, value, _, _ in trace if time_ns <= DURATION_NS}
        ending = [name for time_ns, name, *_ in trace if time_ns > DURATION_NS]
        assert sorted(ending) == [name for name, value in values.items() if not value]


def test_rates():
    workload = Workload(compile("G F (a & b & c)"))  # Never decided, so no flip is skipped.
    even = Counter(change[1] for change in workload.trace(Random(1), 10_000, Verdict.UNKNOWN))
    assert even == pytest.approx(dict.fromkeys("abc", 10_000), rel=0.05)
    lopsided = Counter(change[1] for change in workload.trace(Random(1), 10_000, Verdict.UNKNOWN, True))
    assert lopsided == pytest.approx({"a": 1000, "b": 10_000, "c": 200}, rel=0.3)


def test_what_cannot_be_generated_is_refused():
    with pytest.raises(ValueError, match="decided by the initial values"):
        Workload(compile("a U b"))
    with pytest.raises(ValueError, match="cannot become violated"):
        Workload(compile("F a")).trace(Random(0), 10, Verdict.VIOLATED)
