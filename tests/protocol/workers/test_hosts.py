"""Replicas on several hosts against the sequential evaluator, and how long a takeover takes in virtual time."""

from functools import partial

import pytest

from ltlguard.changes import LOST
from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.replicas import ReplicaSimulator
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers import feeder, roster
from tests.protocol import chaos
from tests.protocol.scenarios import MS, SECOND
from tests.protocol.workers import hosts

START_NS = 3 * SECOND


@pytest.mark.parametrize("check", hosts.CHECKS)
def test_safety_and_liveness(check):
    assert [line for seed in range(-2, 8) for line in chaos.failures(seed, [check])] == []


def test_a_standby_that_takes_over_counts_the_deaths_that_it_saw():
    """A worker dies with changes that only a paused holder has."""
    assert chaos.failures(3410, [hosts.with_partitions]) == []


def shop(count, formula="!shop.shipped W shop.paid", per_key=True):
    rule = Rule("rule", compile(formula), per_key=per_key)
    world = ReplicaSimulator([Plan(rule)], Tuning(skew_ns=10 * MS, ping_ns=4 * SECOND), (0, 4 * MS), seed=1)
    world.at(0, lambda: None)  # The first replica starts at once.
    for index in range(1, count):
        world.at(index * 5 * MS, partial(world.start, "shop"))
    return world


def worst_delay_ns(world, until_ns, every_ns=200 * MS):
    """Pay an order now and then. Returns the longest that a verdict took."""
    payments = [(ns, "shop.paid", True, str(ns), None) for ns in range(START_NS + 7, until_ns, every_ns)]
    reports = [each for each in world.run(payments, until_ns + 3 * SECOND).reports if each.key]
    assert {each.key for each in reports} == {payment[3] for payment in payments}
    return max(each.detected_ns - each.time_ns for each in reports)


def test_a_rolling_deploy_loses_nothing_and_delays_verdicts_by_less_than_two_seconds():
    world = shop(10)
    for index in range(10):
        world.at(START_NS + index * SECOND, partial(world.start, "shop"))
        world.at(START_NS + index * SECOND + 500 * MS, lambda: world.listener("shop").leave())
    assert worst_delay_ns(world, START_NS + 11 * SECOND) < 2 * SECOND
    assert len(world.takeovers) == 11 and all(change[1] != LOST for change in world.applied)


def test_judging_resumes_within_ten_seconds_after_the_holders_host_falls_silent():
    def die():
        holder = world.listener("shop")
        holder.host.no_network_until_ns = 60 * SECOND
        holder.die()

    (world := shop(3)).at(START_NS + 1100 * MS, die)
    assert 5 * SECOND < worst_delay_ns(world, START_NS + 12 * SECOND) < 10 * SECOND


def test_a_replica_that_reaches_only_the_store_is_waited_for_as_long_as_its_row_lives():
    def join():
        world.start("shop").host.no_network_until_ns = START_NS + 11 * SECOND

    (world := shop(2)).at(START_NS, join)
    assert worst_delay_ns(world, START_NS + 12 * SECOND) > 9 * SECOND
    assert all(change[1] != LOST for change in world.applied)


def test_a_replica_that_dies_before_any_holder_hears_it_is_a_loss():
    def join():
        (process := world.start("shop")).host.no_network_until_ns = 60 * SECOND
        world.at(START_NS + 100 * MS, process.die)

    (world := shop(1)).at(START_NS, join)
    assert worst_delay_ns(world, START_NS + 8 * SECOND) < 6 * SECOND
    assert any(change[1] == LOST for change in world.applied)


def test_a_write_that_changes_nothing_for_the_node_is_committed_before_its_writer_forgets_it():
    def write(index, value):
        world.living("shop")[index].write((world.now_ns, "up", value, None, None))

    world = shop(3, "G shop.up", per_key=False)
    for step, (index, value) in enumerate([(1, True), (2, True), (1, False)]):
        world.at(START_NS + step * 200 * MS, partial(write, index, value))
    world.at(
        START_NS + SECOND, lambda: setattr(world.listener("shop").host, "no_store_until_ns", 60 * SECOND)
    )
    world.at(START_NS + 9 * SECOND, partial(write, 2, False))
    assert [each.time_ns for each in world.run([], START_NS + 10 * SECOND).reports] == [START_NS + 9 * SECOND]
    assert len(world.takeovers) == 2


@pytest.mark.parametrize("frame_changes", [2, 10_000])
@pytest.mark.parametrize("cut", [0, 1], ids=["the holder", "a standby"])
def test_verdicts_that_lacked_the_writes_of_a_cut_off_host_are_taken_back(monkeypatch, frame_changes, cut):
    def write(index, name, key):
        world.living("shop")[index].write((world.now_ns, name, True, key, None))

    def cut_off():
        host = world.living("shop")[cut].host
        host.no_network_until_ns = host.no_store_until_ns = START_NS + 20 * SECOND

    for module in feeder, roster:
        monkeypatch.setattr(module, "FRAME_CHANGES", frame_changes)
    (world := shop(3)).at(START_NS, cut_off)
    for number, key in enumerate("abcdefg"):
        world.at(START_NS + 12 * SECOND + number * MS, partial(write, cut, "paid", key))
        world.at(START_NS + 13 * SECOND + number * MS, partial(write, 2, "shipped", key))
    world.at(START_NS + 13 * SECOND, partial(write, 2, "shipped", "unpaid"))
    last = {each.key: each.verdict for each in world.run([], START_NS + 30 * SECOND).reports if each.key}
    assert last == dict.fromkeys("abcdefg", "inconclusive") | {"unpaid": "violated"}
    assert all(change[1] != "paid" for change in world.applied)
    assert any(change[1] == LOST and change[0] >= START_NS + 20 * SECOND for change in world.applied)


def test_two_hundred_replicas_idle_on_one_statement_a_second_and_agree_on_a_successor():
    world, counts = shop(200), []
    for time_ns in (START_NS, START_NS + SECOND):
        world.at(time_ns, lambda: counts.append(world.statements))
    world.at(START_NS + SECOND, lambda: world.listener("shop").leave())
    world.run([], START_NS + 2 * SECOND)
    assert counts[1] - counts[0] == 200
    assert len(world.takeovers) == 2 and not world.listener("shop").holder.replicas.unreachable
    assert len(world.listener("shop").holder.roster.members) == 198
