"""What is said when history is lost."""

import pytest

from ltlguard.offline.simulation.faults import Trouble
from ltlguard.protocol.relay.messages import Packet
from ltlguard.protocol.relay.watch import Tuning
from tests.protocol.relay.test_relay import flips
from tests.protocol.stage import Stage, ns, outage, script


def test_a_restart_is_no_gap_while_another_node_refutes_every_exit():
    stage = Stage("G !(a & b)", outage(Trouble.CRASH, "b", 2, 3))
    assert stage.play("1 !a b; 4 a") == ["violated at 4"]


@pytest.mark.parametrize("trouble", [Trouble.CRASH, Trouble.LEAVE])
def test_a_repeating_rule_reports_the_gap_and_starts_afresh(trouble):
    stage = Stage("G !(a & b)", outage(trouble, "b", 2, 3))
    assert stage.play("1 a !b; 4 b") == ["inconclusive", "violated at 4"]
    assert stage.result.reports[0].reason.startswith("b lost the history to judge, from ")


def test_another_rule_ends_at_the_gap():
    assert Stage("a U b", outage(Trouble.CRASH, "b", 2, 3)).play("1 a !b; 4 !a") == ["inconclusive"]


def test_a_finished_rule_stays_finished_when_a_node_restarts():
    assert Stage("a U b", outage(Trouble.CRASH, "a", 3, 4)).play("1 a !b; 2 b; 5 !a !b") == ["satisfied at 2"]


def test_a_node_that_leaves_hands_over_its_history():
    away = outage(Trouble.PARTITION, "a", 1.5, 2.5)
    stage = Stage("G !(a & b & c)", away, outage(Trouble.LEAVE, "c", 2.2, 1000))
    assert stage.play("1 !a b !c; 2 a c") == ["violated at 2"]


def test_an_unknown_value_is_not_false():
    assert Stage("G(a | b)").play("1 a !b; 2 ?a; 3 a; 4 !a") == ["inconclusive", "violated at 4"]
    assert Stage("G(a | b)").play("1 a b; 2 ?a; 3 a") == []


def test_history_stops_at_its_limit_while_a_peer_is_away():
    stage = Stage("G !(a & b)", outage(Trouble.PARTITION, "a", 1.5, 10), tuning=Tuning(history_limit=100))
    stage.play([*script("1 !a !b; 1.6 a"), *flips("b", 5000)], until_s=9)
    assert len(stage.watch("b").keys.live[None].history.entries) < 150
    assert stage.watch("b").budget.lost > 4800
    assert stage.play("20 b")[0] == "inconclusive"
    assert stage.play("")[-1] == "violated at 20"


def test_a_late_packet_from_a_dead_incarnation_costs_no_verdict():
    stage = Stage("!shipped W paid", outage(Trouble.CRASH, "shipped", 2, 3), per_key=True)
    stage.play("", until_s=4)
    stale = stage.relays["paid"].codec.encode(Packet("shipped", 1, 99, {}))
    stage.at(ns(5.0005), lambda: stage.relays["paid"].receive(stale))
    assert stage.play("5 shipped#1")[-1:] == ["violated#1 at 5"]


@pytest.mark.parametrize(("away_s", "verdicts"), [((0.5, 9), ["inconclusive"]), ((8, 9), [])])
def test_a_node_that_leaves_with_unjudged_keys_says_so(away_s, verdicts):
    stage = Stage("!shipped W paid", outage(Trouble.PARTITION, "paid", *away_s), per_key=True)
    stage.play("1 shipped#1", until_s=2)
    assert [report.verdict for report in stage.relays["shipped"].abandon()] == verdicts
