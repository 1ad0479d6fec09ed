"""One run for each key, and what happens when keys are forgotten."""

import pytest

from ltlguard.changes import LOST
from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.faults import Trouble
from ltlguard.protocol.relay import summary
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from tests.protocol.scenarios import SECOND
from tests.protocol.stage import Stage, ns, outage

PAID_FIRST = "!shipped W paid"


def keyed(formula, *outages, **options):
    return Stage(formula, *outages, per_key=True, **options)


def test_each_key_has_one_verdict():
    text = "1 paid#1 shipped#2; 2 shipped#1 paid#2; 3 !paid#1 !shipped#2; 4 shipped#2"
    assert sorted(keyed(PAID_FIRST).play(text)) == ["satisfied#1 at 1", "violated#2 at 1"]


def test_a_key_costs_nothing_until_something_is_true():
    stage = keyed(PAID_FIRST)
    stage.play("1 !paid#1 !shipped#1")
    assert not stage.result.messages
    assert not stage.watch("paid").keys.live


def test_keys_share_packets_and_shrink_to_markers_everywhere():
    stage = keyed(PAID_FIRST)
    stage.play("", until_s=0.5)
    greetings = stage.result.packets_total
    assert len(stage.play("1 " + " ".join(f"paid#{key}" for key in range(500)))) == 500
    assert stage.result.packets_total - greetings == 2
    assert [(len(w.keys.live), len(w.keys.markers)) for w in map(stage.watch, stage.nodes)] == [(0, 500)] * 2


@pytest.mark.parametrize("limits", [{"key_expiry_ns": 5 * SECOND}, {"max_keys": 1}])
def test_a_finished_key_that_is_forgotten_starts_no_new_run(limits):
    stage = keyed(PAID_FIRST, **limits)
    assert stage.play("1 paid#1; 2 paid#2; 3 paid#3; 50 shipped#1 shipped#new")[3:] == ["violated#new at 50"]
    assert "1" not in stage.watch("shipped").keys.markers


@pytest.mark.parametrize("limits", [{"key_expiry_ns": 5 * SECOND}, {"max_keys": 2}])
def test_an_evicted_key_is_inconclusive_and_a_new_one_is_judged(limits):
    stage = keyed("G(shipped -> paid)", **limits)
    verdicts = stage.play("1 paid#1; 2 paid#2; 3 paid#3; 50 shipped#1; 51 shipped#new")
    assert verdicts == ["inconclusive#1", "violated#new at 51"]


def test_a_key_outlives_its_expiry_while_its_deadline_runs():
    assert keyed("G(paid -> F[<=60s] shipped)", key_expiry_ns=SECOND).play("1 paid#1") == ["violated#1 at 61"]


def test_a_key_evicted_with_its_deadline_running_is_inconclusive():
    verdicts = keyed("G(paid -> F[<=5s] shipped)", max_keys=1).play("1 paid#1; 2 paid#2")
    assert verdicts == ["inconclusive#1", "violated#2 at 7"]


def test_an_answer_in_time_whose_news_is_slow_is_no_violation():
    stage = keyed("G(paid -> F[<=5s] shipped)", outage(Trouble.PARTITION, "shipped", 2, 30))
    assert stage.play("1 paid#1 paid#2; 5 shipped#1") == ["violated#2 at 6"]


def test_a_restarted_node_does_not_claim_that_a_key_was_never_written():
    stage = keyed("G(shipped -> paid)", outage(Trouble.CRASH, "paid", 2, 3), key_expiry_ns=20 * SECOND)
    text = "1 paid#old; 4 !paid#new; 5 shipped#old; 6 shipped#new; 40 shipped#late"
    assert stage.play(text) == [
        "inconclusive",
        "inconclusive#old",
        "violated#new at 6",
        "violated#late? at 40",
    ]


def test_a_verdict_that_a_forgotten_write_could_have_turned_is_not_certain():
    stage = keyed(PAID_FIRST, outage(Trouble.CRASH, "paid", 2, 3))
    assert stage.play("4 paid#1; 5 !paid#2; 6 shipped#2")[1:] == ["satisfied#1 at 4", "violated#2? at 6"]


@pytest.mark.parametrize("trouble", [Trouble.CRASH, Trouble.LEAVE])
def test_a_verdict_that_a_forgotten_write_would_have_given_is_not_lost_in_silence(trouble):
    stage = keyed("G !(refunded & shipped)", outage(trouble, "refunded", 2, 3))
    assert stage.play("1 refunded#1; 4 shipped#1") == ["inconclusive"]
    assert stage.result.reports[0].reason.startswith("refunded restarted and forgot its keys")


@pytest.mark.parametrize(
    ("formula", "restarting"), [("!pay.sent W pay.paid", ["pay"]), ("!ship.sent W pay.paid", ["pay", "ship"])]
)
def test_a_peer_outside_the_rule_can_tell_a_node_that_it_restarted(formula, restarting):
    crashes = [outage(Trouble.CRASH, node, 2, 3) for node in restarting]
    stage = keyed(formula, *crashes, beside=["G(web.on -> pay.up & ship.up)"])
    stage.play(f"1 pay.paid#1; 3.0001 {restarting[-1]}.sent#1")
    assert [report.verdict for report in stage.result.reports if report.key] == ["satisfied", "inconclusive"]


def test_such_a_peer_holds_up_no_verdict_while_it_is_away_and_is_believed_when_it_is_back():
    outages = outage(Trouble.CRASH, "pay", 2, 3), outage(Trouble.PARTITION, "web", 2, 10)
    stage = keyed("!pay.sent W pay.paid", *outages, beside=["G(web.on -> pay.up)"])
    assert stage.play("1 pay.paid#1; 4 pay.paid#2", until_s=5) == ["satisfied#1 at 1", "satisfied#2? at 4"]
    assert stage.play("20 pay.sent#1")[2:] == ["inconclusive", "inconclusive#1"]


def test_a_peer_that_never_agreed_on_a_text_still_knows_of_the_restart():
    stage = keyed("!pay.sent W pay.paid", outage(Trouble.CRASH, "pay", 2, 3), beside=["G(web.on -> pay.up)"])
    changed = Plan(Rule("G(web.on -> pay.up)", compile("G !(web.on & pay.up)")))
    stage.nodes["web"] = stage.relays["web"] = Relay("web", [changed], Tuning())
    assert stage.play("1 pay.paid#1; 4 pay.sent#1") == ["satisfied#1 at 1", "inconclusive", "inconclusive#1"]


def test_the_summary_never_forgets_and_rarely_errs_as_it_grows():
    keys = summary.Summary()
    for key in range(30_000):
        keys.add(str(key), 0)
    assert len(keys.layers) == 2
    assert all(keys.may_hold(str(key), 0) for key in range(30_000))
    assert not any(keys.may_hold(str(key), 1) or keys.may_hold(f"new{key}", 0) for key in range(30_000))


def test_past_the_summarys_reach_verdicts_go_on_but_are_not_certain(monkeypatch):
    monkeypatch.setattr(summary, "LAYER_BYTES", (60, 120, 120))
    stage = keyed(PAID_FIRST, max_keys=1)
    stage.play(";".join(f"{1 + key} paid#{key}" for key in range(200)), until_s=250)
    assert len(stage.watch("paid").keys.summary.layers) == 2
    assert stage.play("300 shipped#0 shipped#190", until_s=400)[200:] == ["violated#0? at 300"]


def test_a_key_in_use_at_one_node_does_not_expire_at_another():
    writes = ";".join(f"{time} {'!' * (time % 2)}shipped#1" for time in range(2, 41))
    stage = keyed("G(shipped -> paid)", key_expiry_ns=5 * SECOND)
    assert stage.play(f"1 paid#1; {writes}; 41 !paid#1") == ["violated#1 at 41"]


@pytest.mark.parametrize("trouble", [Trouble.CRASH, Trouble.LEAVE])
def test_a_deadline_is_not_lost_in_silence_when_every_node_restarts_in_turn(trouble):
    restarts = outage(trouble, "paid", 5, 6), outage(trouble, "shipped", 20, 21)
    stage = keyed("G(paid -> F[<=60s] shipped)", *restarts)
    assert stage.play("1 paid#late paid#fine; 30 shipped#fine") == ["inconclusive"] * 2 + [
        "inconclusive#late"
    ]


def test_a_node_that_returns_with_a_new_text_knows_that_it_forgot_keys():
    stage = keyed(PAID_FIRST)
    upgraded = keyed("G(shipped -> paid)").plan
    for node, text in (("shipped", "2 paid#1; 3 shipped#1"), ("paid", "")):
        stage.play("", until_s=1)
        stage.nodes[node] = stage.relays[node] = Relay(
            node, [upgraded], Tuning(), incarnation=2, start_ns=ns(1)
        )
        stage.stir(node)
        verdicts = stage.play(text, until_s=5)
    assert verdicts[-1:] == ["inconclusive#1"]


def test_lost_changes_leave_no_verdict_certain_that_they_could_have_turned():
    stage = keyed("!(x.a & y.b) U y.c")
    stage.play("", until_s=1)
    stage.relays["x"].record([(ns(2), LOST, None, None, None)])
    assert stage.play("4 y.b#1; 5 !x.a#1; 6 y.c#1") == ["inconclusive", "satisfied#1? at 6"]
