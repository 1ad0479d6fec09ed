"""`starts`, and the anchor that does its job in a formula."""

import pytest

from ltlguard.changes import LOST
from ltlguard.offline.simulation.faults import Trouble
from ltlguard.protocol.search.observer import Observer
from ltlguard.values import value_of
from tests.protocol.scenarios import SECOND
from tests.protocol.stage import Stage, ns, outage, script

PAID_FIRST = "!ship.sent W pay.paid"


def started(formula, *outages, **options):
    return Stage(formula, *outages, per_key=True, starts="pay.created", **options)


def keyed_verdicts(stage, text):
    return [verdict for verdict in stage.play(text) if "#" in verdict]


def test_a_key_that_never_starts_gets_no_verdict():
    assert started(PAID_FIRST).play("1 ship.sent#old; 2 pay.created#new; 3 ship.sent#new") == [
        "violated#new at 3"
    ]


def test_values_from_before_the_start_count_as_values():
    assert started(PAID_FIRST).play("1 ship.sent#1; 2 pay.created#1") == ["violated#1 at 2"]


def test_a_deadline_runs_from_the_start():
    assert started("F[<=5s] ship.sent").play("1 ship.sent#1; 2 !ship.sent#1; 10 pay.created#1") == [
        "violated#1 at 15"
    ]


def test_a_rule_without_keys_starts_once_and_then_repeats():
    stage = Stage("G !(a & b)", outage(Trouble.CRASH, "b", 7, 8), starts="up")
    text = "1 a b !up; 2 !a; 3 up; 3.5 !up; 4 a; 5 !b; 9 b"
    assert stage.play(text) == ["violated at 4", "inconclusive", "violated at 9"]


@pytest.mark.parametrize("node", ["pay", "ship"])
def test_a_key_that_starts_after_a_restart_is_judged_in_full_at_once(node):
    stage = started(PAID_FIRST, outage(Trouble.CRASH, node, 2, 3))
    text = "3.1 pay.created#1 pay.created#2; 3.2 ship.sent#1 pay.paid#2"
    assert sorted(keyed_verdicts(stage, text)) == ["satisfied#2 at 3.2", "violated#1 at 3.2"]


def test_a_key_that_starts_while_a_node_is_down_is_in_doubt():
    stage = started("!pay.refunded W ship.sent", outage(Trouble.CRASH, "ship", 2, 3))
    assert keyed_verdicts(stage, "2.5 pay.created#1; 2.7 ship.sent#1; 4 pay.refunded#1") == ["inconclusive#1"]


def test_a_start_that_needs_no_write_lifts_no_doubt():
    stage = Stage("G !pay.paid", outage(Trouble.CRASH, "ship", 2, 3), per_key=True, starts="!ship.held")
    assert keyed_verdicts(stage, "2.5 ship.held#1; 4 pay.paid#1") == ["inconclusive#1"]


def test_a_loss_casts_doubt_only_on_keys_that_started_before_it():
    stage = started(PAID_FIRST)
    stage.play("1 pay.created#1", until_s=2)
    stage.relays["pay"].record([(ns(2.5), LOST, None, None, None)])
    verdicts = keyed_verdicts(stage, "3 pay.created#2; 4 ship.sent#1 ship.sent#2")
    assert sorted(verdicts) == ["inconclusive#1", "violated#2 at 4"]


def test_a_name_that_is_true_before_the_start_brings_the_doubt_back():
    stage = started("!pay.refunded W ship.sent", outage(Trouble.CRASH, "ship", 3, 4))
    text = "1 ship.sent#1; 2 pay.created#1; 3.5 ship.sent#2; 5 pay.created#2; 6 pay.refunded#2"
    assert keyed_verdicts(stage, text) == ["satisfied#1 at 2", "inconclusive#2"]
    assert [hint for hint in stage.result.hints if "ship.sent was true for a key before its start" in hint]


@pytest.mark.parametrize("starts", ["pay.created & pay.checked", "pay.created & !pay.checked"])
def test_so_does_a_name_of_the_start_itself(starts):
    stage = Stage(
        "G(pay.refunded -> ship.sent)", outage(Trouble.CRASH, "ship", 3, 4), per_key=True, starts=starts
    )
    last = "pay.created#1" if "!" not in starts else "pay.created#1 !pay.checked#1"
    text = f"1 pay.checked#1; 2 ship.sent#1; 5 {last}; 6 pay.refunded#1"
    assert keyed_verdicts(stage, text) == ["inconclusive#1"]


def test_so_does_a_name_that_is_false_again_by_the_start():
    observer = Observer(started(PAID_FIRST).plan.rule)
    for change in script("1 ship.sent#1; 2 !ship.sent#1; 3 pay.paid#2; 4 pay.created#1"):
        observer.record([change])
        observer.advance(change[0] + 5)
    assert "ship.sent was true for a key before its start" in observer.take_hints()[0]


def test_another_value_of_the_name_that_starts_a_key_is_no_such_sign():
    stage = Stage("G ship.sent", per_key=True, starts="pay.step > 1")
    assert stage.play([(ns(n), "pay.step", value_of(n), "1", None) for n in (1, 2)]) == ["violated#1 at 2"]
    assert stage.result.hints == []


def test_changes_to_keys_that_never_start_are_no_such_sign():
    stage = started(PAID_FIRST)
    stage.play("1 ship.sent#old pay.paid#older; 2 pay.created#1 pay.paid#1")
    assert stage.result.hints == []


@pytest.mark.parametrize("limits", [{"key_expiry_ns": 5 * SECOND}, {"max_keys": 1}])
def test_evicting_a_key_that_never_starts_says_nothing(limits):
    text = "1 ship.sent#1; 2 ship.sent#2; 3 pay.paid#3; 50 !ship.sent#1 pay.paid#2; 51 ship.sent#1"
    assert started(PAID_FIRST, **limits).play(text) == []


def test_a_key_that_starts_after_its_values_were_evicted_is_in_doubt():
    stage = started(PAID_FIRST, key_expiry_ns=5 * SECOND)
    assert stage.play("1 pay.paid#1; 50 pay.created#1; 51 ship.sent#1") == ["violated#1? at 51"]


def test_an_evicted_key_that_had_started_is_inconclusive_at_every_node():
    stage = started(PAID_FIRST, key_expiry_ns=5 * SECOND)
    assert stage.play("1 pay.created#1; 50 ship.sent#1") == ["inconclusive#1"]


def test_an_anchored_key_that_begins_after_a_restart_is_judged_in_full_at_once():
    stage = Stage(f"pay.created -> ({PAID_FIRST})", outage(Trouble.CRASH, "pay", 2, 3), per_key=True)
    text = "4 pay.created#1 pay.created#2 pay.paid#2; 5 ship.sent#1 ship.sent#old"
    assert sorted(keyed_verdicts(stage, text)) == ["inconclusive#old", "satisfied#2 at 4", "violated#1 at 5"]


def test_without_a_start_no_later_verdict_is_certain_that_rests_on_never_written():
    restarts = outage(Trouble.LEAVE, "pay", 2, 3), outage(Trouble.LEAVE, "ship", 5, 6)
    stage = Stage("G(ship.sent -> pay.paid)", *restarts, per_key=True, key_expiry_ns=5 * SECOND)
    assert keyed_verdicts(stage, "1 pay.paid#1; 90 ship.sent#1") == ["violated#1? at 90"]
    assert "may have forgotten a write" in stage.result.reports[-1].reason
