"""The skew allowance between the hosts of one node, from the merge to the verdict."""

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers.takeover import NodeSetup

SKEW_NS = 10


def verdicts(formula, writes, per_key=True):
    """A write is `(time_ns, host, name, value, key)`. The hosts vouch in small steps."""
    rules = [Rule("rule", compile(formula), "node", per_key), Rule("other", compile("G !z"), "node", per_key)]
    setup = NodeSetup("node", list(map(Plan, rules)), Tuning(skew_ns=SKEW_NS))
    merge, relay, reports = setup.merge(0), setup.relay(1, 0), []
    sources = {host: merge.join() for host in (None, "far")}
    sources["far"].host = "far"
    for now_ns in range(1, 400):
        for host, source in sources.items():
            source.add([(at, *rest, None) for at, by, *rest in writes if (at, by) == (now_ns, host)], now_ns)
        relay.record(merge.take())
        reports += relay.advance(merge.watermark_ns).reports
    return [(each.verdict.value, each.certain) for each in reports if each.property == "rule"]


@pytest.mark.parametrize(
    ("second", "is_certain"),
    [
        ((60, "far", "paid", True, "1"), False),
        ((61, "far", "paid", True, "1"), True),
        ((51, None, "paid", True, "1"), True),
        ((51, "far", "paid", False, "2"), True),
        ((51, "far", "shipped", True, "1"), True),
        ((51, "far", "z", False, "1"), True),
    ],
)
def test_only_a_write_on_another_host_that_could_have_come_first_casts_doubt(second, is_certain):
    writes = [(50, None, "shipped", True, "1"), second]
    assert verdicts("!shipped W paid", writes) == [("violated", is_certain)]


def test_a_close_handover_does_not_cast_doubt_on_a_later_split():
    votes = [(10, None, True), (100, "far", True), (104, None, False), (300, None, True)]
    writes = [(time_ns, host, "replicas(leader)", vote, None) for time_ns, host, vote in votes]
    assert verdicts("G(replicas(leader) <= 1)", writes, per_key=False) == [
        ("violated", False),
        ("violated", True),
    ]
