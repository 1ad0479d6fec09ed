"""What must not wait for the beat. Here the next beat is an hour away."""

import pytest

from tests.cluster import Cluster, eventually

BEAT = """
from ltlguard.node.clock import CLOCK
thread = ltlguard.runtime.lifecycle.agent().thread
thread._inbox.ask(lambda: setattr(thread._beat, "next_ns", CLOCK.now_ns() + 3600 * 10**9), 20)
"""
RETRY = """
steps = []
thread._role.step = lambda *_: steps.append(1) or CLOCK.now_ns() + 10**7
thread._inbox.post(None)
"""


@pytest.fixture
def start(tmp_path):
    """The first process holds the node."""
    with Cluster(tmp_path, "shop", formula="!shipped W paid", per_key=True, exit_timeout="0s") as cluster:

        def start(count):
            processes = []
            for _ in range(count):
                processes.append(cluster.start("shop"))
                assert processes[-1]("flush(20)")
            for process in processes:
                process(BEAT)
            return processes

        yield start


def test_a_feeders_flush_hurries_the_holder_and_the_other_feeders(start):
    *_, feeder = start(3)
    assert feeder("record('paid', True, 1) or flush(5)")


def test_a_feeder_tries_again_on_time(start):
    _, feeder = start(2)
    feeder(RETRY)
    eventually(lambda: feeder("len(steps)") > 5)
    feeder("del thread._role.step")


def test_a_clock_that_is_well_ahead_of_the_systems_goes_on_slewing(start):
    (holder,) = start(1)
    holder("CLOCK.observe(CLOCK.now_ns() + 10**8); thread._inbox.post(None)")
    eventually(lambda: holder("CLOCK.follow()") < 6 * 10**7)
