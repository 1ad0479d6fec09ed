"""A live node while a COMMIT is under way."""

import pytest

from tests.cluster import Cluster, eventually

STAMP = """
from ltlguard.instrument import state
from ltlguard.instrument.writes import Detailed
state.journal.max_flight_ns = 100 * 10**9
flight = state.journal.stamp([{("paid", "1"): Detailed(True)}])
"""
COUNT_DRAINS = """
import time
drains, drain = [], state.journal.drain
state.journal.drain = lambda now_ns: drains.append(1) or drain(now_ns)
"""


@pytest.fixture(params=["the holder", "a feeder"])
def processes(request, tmp_path):
    """The cluster, the process that commits, and another of the same node."""
    with Cluster(tmp_path, "shop", formula="!shipped W paid", per_key=True, exit_timeout="0s") as cluster:
        first = cluster.start("shop")
        assert first("flush(30)")
        second = cluster.start("shop")
        assert second("flush(30)")
        yield (cluster, first, second) if request.param == "the holder" else (cluster, second, first)


def test_verdicts_wait_for_it_without_spinning(processes):
    cluster, payer, shipper = processes
    payer(STAMP + COUNT_DRAINS)
    shipper("record('shipped', True, key=1)")  # It has seen the row before the payer's COMMIT has returned.
    payer("record('shipped', True, key=2)")
    assert (payer("flush(1.5)"), cluster.verdicts()) == (False, [])
    if payer is cluster.processes[0]:  # A feeder goes on answering the holder's polls.
        assert payer("len(drains)") < 20
    payer("flight.committed()")
    assert sorted(cluster.outcomes(2)) == [("1", "satisfied"), ("2", "violated")]
    assert payer("flush(30)")


@pytest.mark.parametrize("processes", ["a feeder"], indirect=True)
def test_a_process_that_dies_meanwhile_has_lost_changes(processes):
    cluster, payer, shipper = processes
    payer(STAMP)
    payer("flush(0.3)")
    payer.crash()
    shipper("record('shipped', True, key=1)")
    verdict = eventually(lambda: [each for each in cluster.verdicts() if each["key"] == "1"])[0]
    assert not (verdict["verdict"] == "violated" and verdict["certain"])


@pytest.mark.parametrize("processes", ["the holder"], indirect=True)
def test_a_process_that_exits_meanwhile_leaves_the_truth_unknown(processes):
    cluster, payer, shipper = processes
    payer(STAMP)
    assert payer.finish() == 0
    shipper("record('shipped', True, key=1)")
    assert cluster.outcomes(1) == [("1", "inconclusive")]
