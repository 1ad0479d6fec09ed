"""One run for each key, and what happens when keys are forgotten."""

import pytest

from ltlguard.offline.faults import Trouble
from ltlguard.protocol import summary
from ltlguard.protocol.keys import Fate, KeyTable
from tests.protocol.scenarios import SECOND
from tests.protocol.stage import Stage, outage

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
    assert stage.play(text) == ["inconclusive#old", "violated#new at 6", "violated#late at 40"]


def test_a_verdict_that_a_forgotten_write_could_have_turned_is_not_certain():
    stage = keyed(PAID_FIRST, outage(Trouble.CRASH, "paid", 2, 3))
    assert stage.play("4 paid#1; 5 !paid#2; 6 shipped#2") == ["satisfied#1 at 4", "violated#2? at 6"]


def test_the_summary_never_forgets_and_rarely_errs_as_it_grows():
    keys = summary.Summary()
    for key in range(30_000):
        keys.add(str(key), 0)
    assert len(keys.layers) == 2
    assert all(keys.may_hold(str(key), 0) for key in range(30_000))
    assert not any(keys.may_hold(str(key), 1) or keys.may_hold(f"new{key}", 0) for key in range(30_000))


def test_a_saturated_summary_passes_over_no_key_in_silence(monkeypatch):
    table = KeyTable(expiry_ns=1, limit=10)
    table.finish("7", 0)
    table.sweep(5)
    assert table.fate("7") is Fate.FINISHED
    monkeypatch.setattr(summary, "CAPACITY", 0)
    assert table.fate("7") is Fate.EVICTED
