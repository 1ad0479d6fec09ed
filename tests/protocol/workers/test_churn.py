"""Several processes a node against the sequential evaluator, with joins, forks, pauses, exits and kills."""

from functools import partial

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.processes import Event, ProcessSimulator
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from tests.protocol import chaos
from tests.protocol.scenarios import MS, SECOND
from tests.protocol.workers import churn


@pytest.mark.parametrize("check", churn.CHECKS)
def test_safety_and_liveness(check):
    assert [line for seed in range(160) for line in chaos.failures(seed, [check])] == []


def test_a_process_on_another_host_that_dies_before_it_finds_the_next_holder_is_a_loss():
    plan = Plan(Rule("rule", compile("G(shop.shipped -> shop.paid)"), per_key=True, starts="shop.created"))
    world = ProcessSimulator([plan], Tuning(), (MS, MS), seed=1)
    for event in Event.JOIN, Event.REPLICA:
        world.at(MS, partial(world.happen, event, "shop"))
    world.run([], SECOND - 1)
    holder, worker, remote = world.living("shop")
    remote.paused_until_ns = 9 * SECOND
    world.at(SECOND, holder.die)
    for ms, process, name in (100, worker, "created"), (200, remote, "paid"), (400, worker, "shipped"):
        world.at(SECOND + ms * MS, partial(process.write, (SECOND + ms * MS, name, True, "7", None)))
    world.at(SECOND + 300 * MS, remote.die)
    assert [report.certain for report in world.run([], 3 * SECOND).reports if report.key] == [False]
