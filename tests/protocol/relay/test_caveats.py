"""What one node doubts reaches the verdict, whichever node reports it."""

import pytest

from ltlguard.changes import DECLARED, LATE, LOADED, MISSED, SPLIT, UNSEEN, WRITTEN_BACK
from ltlguard.offline.simulation.faults import Trouble
from ltlguard.protocol.search.observer import Observer
from tests.protocol.scenarios import MS, SECOND
from tests.protocol.stage import Stage, describe, ns, outage, script

PAID_FIRST = "!ship.sent W pay.paid"


def with_basis(text, basis):
    return [(*change[:4], (None, None, basis)) for change in script(text)]


def live(formula, changes, **options):
    stage = Stage(formula, **options)
    stage.play(changes)
    return stage.result.reports, stage.result.hints


def observed(formula, changes, **options):
    observer = Observer(Stage(formula, **options).plan.rule)
    observer.record(changes)
    return observer.finish(ns(100)), observer.take_hints()


both = pytest.mark.parametrize("judge", [live, observed])


def declare(stage, node, *names):
    stage.relays[node].record([(1, DECLARED + name, True, None, None) for name in names])


@both
def test_a_verdict_that_rests_on_a_load_is_not_certain(judge):
    changes = with_basis("1 !pay.paid#1 !ship.sent#1 ship.sent#2", LOADED) + script("2 ship.sent#1")
    reports, _ = judge(PAID_FIRST, changes, per_key=True)
    assert sorted(map(describe, reports)) == ["violated#1 at 2", "violated#2? at 1"]
    assert 'on="commit"' in next(report.reason for report in reports if not report.certain)


@both
def test_a_column_that_is_written_back_counts_only_for_a_key_that_was_seen(judge):
    changes = script("1 db.paid#seen") + with_basis("2 !db.paid#seen db.sent#seen db.sent#old", WRITTEN_BACK)
    reports, _ = judge("G(db.sent -> db.paid)", changes, per_key=True)
    assert list(map(describe, reports)) == ["violated#seen at 2"]


@both
@pytest.mark.parametrize("formula", ["!x.serving W y.migrated", "!x.serving W x.migrated"])
def test_a_rule_that_was_broken_while_it_waited_gives_no_certain_verdict(judge, formula):
    serving, migrated = formula[1:].split(" W ")
    reports, hints = judge(formula, script(f"1 {serving}; 2 !{serving}; 3 {migrated}"))
    assert list(map(describe, reports)) == ["satisfied? at 3"]
    assert reports[0].reason == f"{serving} was true while {migrated} had no value"
    assert reports[0].reason in hints[0]


@both
def test_a_bounded_past_is_in_doubt_while_it_reaches_back_to_before_the_first_values(judge):
    reports, _ = judge(
        "G(x.used -> O[<=10s] y.granted)",
        script("1 y.granted; 2 !y.granted; 3 !x.used; 4 x.used; 5 !x.used; 20 x.used"),
    )
    assert list(map(describe, reports)) == ["violated? at 4", "violated at 20"]
    assert reports[0].reason == "y.granted was true while x.used had no value"


@both
@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("1 a; 2 !a; 3 b; 4 !c; 5 c", "satisfied at 5"),  # Never together.
        ("1 a; 2 b; 3 !a; 4 !c; 5 c", "satisfied? at 5"),
        ("1 !a !b; 2 !c; 3 a b", "violated at 3"),
    ],
)
def test_what_the_nodes_did_while_waiting_is_judged_together(judge, text, verdict):
    reports, hints = judge("!(a & b) W c", script(text))
    assert (list(map(describe, reports)), bool(hints)) == ([verdict], "?" in verdict)


@both
def test_a_repeating_rule_only_warns_of_it(judge):
    reports, hints = judge("G(serving -> migrated)", script("1 serving; 2 migrated; 3 !migrated"))
    assert (list(map(describe, reports)), bool(hints)) == (["violated at 3"], True)


@both
@pytest.mark.parametrize(
    ("formula", "text", "verdict"),
    [
        ("G(x.a -> Y y.b)", "1 y.b; 2 x.a", "violated? at 2"),
        ("G(x.a -> Y x.b)", "1 x.b; 2 x.a !x.b", "violated? at 2"),
        ("G(x.a -> X Y Y y.b)", "1 y.b; 2 x.a; 3 !y.b", "violated? at 2"),
        ("G(x.a -> Y y.b)", "1 y.b; 2 !x.a; 3 !y.b; 4 x.a", "violated at 4"),
    ],
)
def test_the_letter_before_the_first_counts_for_a_rule_that_reads_it(judge, formula, text, verdict):
    assert list(map(describe, judge(formula, script(text))[0])) == [verdict]


@both
@pytest.mark.parametrize(
    ("text", "verdicts"),
    [
        ("1 x.done; 2 !x.done; 3 !x.a !y.b; 4 x.a", ["violated? at 4"]),
        ("1 x.done !y.b; 2 x.a", ["violated? at 2"]),
        ("1 x.a; 2 x.done; 3 !x.done; 4 y.b; 5 !y.b", ["violated? at 5"]),
        ("1 x.a !x.done; 2 y.b; 3 x.done", ["satisfied? at 3"]),
        ("1 x.a !x.done; 2 y.b; 3 !y.b", ["violated at 3"]),
        ("1 !x.a !x.done; 2 y.b; 3 x.done", ["satisfied at 3"]),
    ],
)
def test_a_repeating_rule_may_have_ended_or_failed_while_it_waited(judge, text, verdicts):
    assert list(map(describe, judge("G(x.a -> y.b)", script(text), ends="x.done")[0])) == verdicts


def test_a_busy_wait_and_a_takeover_do_not_hide_it():
    flips = ";".join(f"{1 + n / 1000} {'!' * (n % 2)}x.busy" for n in range(500))
    stage = Stage("!x.serving W (y.migrated & !x.busy)", outage(Trouble.TAKEOVER, "x", 2.5, 2.6))
    assert stage.play(f"{flips}; 2 x.serving; 2.2 !x.serving; 3 y.migrated") == ["satisfied? at 3"]


@pytest.mark.parametrize(
    ("flaw", "formula", "is_certain"),
    [
        (MISSED, "G !x.a", False),
        (MISSED, "G !y.a", True),
        (SPLIT, "G(x.a -> x.b)", False),
        (SPLIT, "G(x.a -> y.b)", True),
        (LATE, "G(x.a -> x.b)", True),
        (LATE, "G(x.a -> y.b)", False),
        (LATE, "G(x.a -> O[>=5s] x.b)", False),
    ],
)
def test_a_class_with_unseen_writes_casts_doubt_on_the_rules_that_they_could_turn(flaw, formula, is_certain):
    stage = Stage(formula, beside=["G x.c"], per_key=True)
    stage.relays["x"].record([(1, UNSEEN + "\0".join([flaw, "Order", "a", "b"]), True, None, None)])
    assert stage.play("1 x.a#1 y.a#1") == ["violated#1 at 1" if is_certain else "violated#1? at 1"]


def test_a_similar_name_that_no_rule_reads_is_a_doubt_and_a_hint():
    stage = Stage("!ship.sent W pay.payed", per_key=True)
    declare(stage, "pay", "paid", "sent")
    assert stage.play("1 ship.sent#1") == ["violated#1? at 1"]
    assert stage.result.reports[0].reason.startswith("Did you mean 'paid'?")
    assert len(stage.result.hints) == 1


def test_a_name_that_has_merely_not_fired_is_named_in_the_reason_and_gets_no_hint():
    stage = Stage(PAID_FIRST, per_key=True)
    declare(stage, "pay", "refunded")
    assert stage.play("1 ship.sent#1; 2 pay.paid#2; 3 ship.sent#3")[::2] == [
        "violated#1 at 1",
        "violated#3 at 3",
    ]
    reasons = [report.reason for report in stage.result.reports]
    assert reasons == ["nothing at node 'pay' has declared or written 'paid'", None, None]
    assert stage.result.hints == []


def test_a_name_that_is_written_later_leaves_nothing_on_keys_that_were_waiting():
    stage = Stage("G(pay.paid -> F[<=5s] ship.sent)", outage(Trouble.TAKEOVER, "ship", 3, 4), per_key=True)
    assert stage.play("1 pay.paid#1; 2 !ship.sent#2") == ["violated#1 at 6"]
    assert stage.result.reports[0].reason is None


@pytest.mark.parametrize("node", ["pay", "ship"])
def test_a_doubt_about_a_node_lasts_while_it_says_so(node):
    stage = Stage(PAID_FIRST, per_key=True)
    stage.relays[node].doubt("alone", "it may not be alone")
    assert stage.play("1 ship.sent#1", until_s=2) == ["violated#1? at 1"]
    stage.relays[node].doubt("alone", None)
    assert stage.play("3 ship.sent#2")[1:] == ["violated#2 at 3"]


@pytest.mark.parametrize(
    ("behind_ns", "far"), [(200 * MS, "violated#2 at 2"), (5 * SECOND, "violated#2? at 2")]
)
def test_a_clock_that_is_known_to_be_off_widens_the_doubt(behind_ns, far):
    stage = Stage(PAID_FIRST, per_key=True)
    stage.relays["pay"].allow_for_clocks({"ship": (-behind_ns, -behind_ns)})
    stage.relays["ship"].allow_for_clocks({"pay": (behind_ns, behind_ns)})
    assert stage.play("1 ship.sent#1; 1.1 pay.paid#1; 2 ship.sent#2") == ["violated#1? at 1", far]
