"""What the live nodes say while another is absent, and when it is back."""

from dataclasses import replace
from random import Random

import pytest

from ltlguard.offline.simulation.faults import Faults, FaultySimulator, Outage, Trouble
from ltlguard.protocol.relay.guesses import Guesses
from ltlguard.protocol.relay.watch import Tuning
from tests.protocol.scenarios import MS, SECOND, outcomes, scenario
from tests.protocol.stage import Stage, ns, outage

ONE_LEADER = "G !(a & b | a & c | b & c)"
QUALIFIED = "G !(a.on & b.on | a.on & c.on | b.on & c.on)"
IN_TIME = "G(pay.paid -> F[<=10s] ship.sent)"


def stage_of(formula, *outages, skew_ns=0, **options):
    return Stage(formula, *outages, tuning=Tuning(ping_ns=4 * SECOND, skew_ns=skew_ns), **options)


def dead(node, start_s=2):
    return outage(Trouble.CRASH, node, start_s, 10_000)


@pytest.mark.parametrize("skew_ns", [0, 10 * MS])
@pytest.mark.parametrize("node", "abc")
@pytest.mark.parametrize("death_s", [0, 2])
def test_each_stretch_with_two_live_leaders_is_one_certain_verdict(node, death_s, skew_ns):
    x, y = "abc".replace(node, "")
    stage = stage_of(ONE_LEADER, dead(node, death_s), skew_ns=skew_ns)
    text = f"1 !a !b !c; 3 {x}; 4 {y}; 20 !{x}; 21 {x}; 22 !{y}; 23 {y}"
    assert stage.play(text) == ["violated at 4", "violated at 21", "violated at 23"]
    assert len(stage.result.reports) == 3
    assert all(r.detected_ns - r.time_ns < 10 * SECOND and node not in r.values for r in stage.result.reports)


def test_what_the_absent_node_could_have_excused_is_not_reported():
    assert stage_of("G(a & b -> c)", dead("c")).play("1 !a !b !c; 3 a b") == []


def test_a_fault_that_was_reported_before_the_outage_is_not_reported_again():
    stage = stage_of(ONE_LEADER, dead("c", 3))
    assert stage.play("1 !a !b !c; 2 a b; 30 !a; 31 a") == ["violated at 2", "violated at 31"]
    assert len(stage.result.reports) == 2


@pytest.mark.parametrize("death_s", [0, 2])
def test_the_same_goes_for_each_key(death_s):
    stage = stage_of(ONE_LEADER, dead("c", death_s), per_key=True)
    assert stage.play("3 a#1 a#2; 4 b#1 b#3") == ["violated#1 at 4"]


@pytest.mark.parametrize(
    ("own", "text", "verdict"),
    [("a.y", "3 a.x#1 a.y#1", "violated#1 at 3"), ("!a.y", "3 a.x#1", "violated#1? at 3")],
)
def test_a_node_that_has_met_no_peer_is_sure_of_what_it_has_seen_become_true(own, text, verdict):
    stage = stage_of(f"G !(a.x & ({own} | b.y))", dead("b", 0), per_key=True)
    assert stage.play(text) == [verdict]


def test_nothing_is_forced_before_the_start():
    assert stage_of(ONE_LEADER, dead("c"), starts="c").play("1 !a !b !c; 3 a b") == []


@pytest.mark.parametrize("key", ["", "#1"])
@pytest.mark.parametrize("death_s", [0, 2])
@pytest.mark.parametrize(("node", "x", "y"), ["abc", "bca", "cba"])
def test_a_run_can_start_during_the_outage(node, x, y, death_s, key):
    stage = stage_of(QUALIFIED, dead(node, death_s), per_key=bool(key), starts=f"{x}.up")
    text = f"1 !a.on* !b.on* !c.on* !{x}.up*; 8 {x}.on* {y}.on*; 9 !{y}.on*; 10 {x}.up*; 12 {y}.on*"
    assert stage.play(text.replace("*", key)) == [f"violated{key} at 12"]


@pytest.mark.parametrize("starts", [None, "b.up"])
def test_a_violation_is_forced_only_while_the_run_cannot_have_ended(starts):
    text = "9 b.up#1 b.up#2; 10 a.on#1 a.on#2; 11 a.done#1; 12 !a.done#1; 13 b.on#1 b.on#2"
    for ends, verdicts in (("a.done", ["violated#2 at 13"]), ("a.done | c.done", [])):
        stage = stage_of(QUALIFIED, dead("c"), per_key=True, starts=starts, ends=ends)
        assert [each for each in stage.play(text) if each != "satisfied#1 at 11"] == verdicts


def test_a_busy_key_is_not_searched_from_the_start_of_the_outage_at_each_change(monkeypatch):
    searched = []
    monkeypatch.setattr(Guesses, "add", lambda _, report, is_open: searched.append(report.id))
    stage = stage_of(QUALIFIED, dead("c"), per_key=True, repeat=True)
    stage.play("9 a.on#1;" + "".join(f"{t} b.on#1; {t + 1} !b.on#1;" for t in range(10, 210, 2)), until_s=220)
    assert len(set(searched)) == 100
    assert len(searched) < 300


def test_a_large_cluster_notices_in_time_although_it_checks_on_idle_peers_rarely():
    stage = Stage(ONE_LEADER, dead("c"), tuning=Tuning(ping_ns=60 * SECOND))
    assert stage.play("1 !a !b !c; 10 a; 11 b") == ["violated at 11"]
    assert stage.result.reports[0].detected_ns < ns(21)


def test_a_dead_shipper_ships_nothing():
    stage = stage_of(IN_TIME, dead("ship", 3), per_key=True, when_absent="unchanged")
    text = "1 pay.paid#sent pay.paid#late ship.sent#early; 2 ship.sent#sent; 20 pay.paid#new pay.paid#early"
    assert stage.play(text) == ["violated#late? at 11", "violated#new? at 30"]
    assert all("ship has been absent since" in report.reason for report in stage.result.reports)
    assert all(report.detected_ns - report.time_ns < SECOND for report in stage.result.reports)


def test_a_dead_node_is_no_leader():
    stage = stage_of("G(!(a | b | c) -> F[<=3s] (a | b | c))", dead("c", 10.5), when_absent="false")
    stage.play("1 !a !b c; 30 a; 40 !a; 42 b; 50 !b")
    first, second = stage.result.reports
    assert ns(12.5) <= first.time_ns <= ns(13.5)
    assert (second.time_ns, first.certain, second.certain) == (ns(53), False, False)


def test_a_node_that_never_started_can_be_taken_for_false_but_not_for_unchanged():
    for assumption, verdicts in (("false", ["violated? at 3"]), ("unchanged", [])):
        assert stage_of("G(a -> b)", dead("b", 0), when_absent=assumption).play("1 !a; 3 a") == verdicts


def test_a_node_that_returns_confirms_or_withdraws_the_guesses():
    stage = stage_of(IN_TIME, outage(Trouble.PARTITION, "ship", 2, 40), per_key=True, when_absent="unchanged")
    stage.play("1 pay.paid#late pay.paid#fine; 5 ship.sent#fine")
    guesses = [report for report in stage.result.reports if report.node == "pay"]
    assert sorted((report.key, report.certain) for report in guesses) == [("fine", False), ("late", False)]
    (late,) = {report.id for report in stage.result.reports if report.certain}
    assert late in {report.id for report in guesses}
    (hint,) = stage.result.hints
    assert "for key 'fine'" in hint and "is withdrawn" in hint


def test_a_second_report_has_the_id_of_the_first():
    stage = stage_of(IN_TIME, outage(Trouble.PAUSE, "ship", 2, 40), per_key=True, when_absent="unchanged")
    stage.play("3 pay.paid#1")
    guess, verdict = stage.result.reports
    assert (guess.id, guess.certain, verdict.certain, stage.result.hints) == (verdict.id, False, True, [])


def test_a_node_that_returns_without_its_history_withdraws_nothing():
    stage = stage_of(IN_TIME, outage(Trouble.CRASH, "ship", 2, 40), per_key=True, when_absent="unchanged")
    assert stage.play("3 pay.paid#1") == ["violated#1? at 13", "inconclusive", "inconclusive#1"]
    assert stage.result.hints == []


def test_a_guess_stands_if_its_key_is_evicted():
    away = outage(Trouble.PAUSE, "ship", 2, 70)
    stage = stage_of(IN_TIME, away, per_key=True, when_absent="unchanged", key_expiry_ns=20 * SECOND)
    assert stage.play("3 pay.paid#1") == ["violated#1? at 13", "inconclusive#1"]
    assert stage.result.hints == []


def test_a_short_absence_is_waited_out():
    stage = stage_of("G(a -> F[<=1s] b)", outage(Trouble.PARTITION, "b", 2, 6), when_absent="unchanged")
    assert stage.play("1 !a !b; 2.1 a; 2.5 b") == []


@pytest.mark.parametrize(
    ("formula", "ends"),
    [(IN_TIME, None), (IN_TIME, "ship.done"), (f"{IN_TIME} & G(count(pay.paid) <= 1)", None)],
)
def test_waiting_counts_the_deadlines_that_have_passed(formula, ends):
    stage = stage_of(formula, outage(Trouble.PAUSE, "ship", 3, 60), per_key=True, ends=ends)
    text = "1 pay.paid#sent pay.paid#late ship.sent#early; 2 ship.sent#sent; 20 pay.paid#new pay.paid#early"
    assert stage.play(text, until_s=25) == []
    assert stage.watch("pay").outage.overdue == {"late"}
    stage.play("", until_s=35)
    assert stage.watch("pay").outage.overdue == {"late", "new"}
    assert stage.play("") == ["violated#late at 11", "violated#new at 30"]
    assert not stage.watch("pay").outage.overdue


@pytest.mark.parametrize("formula", ["G !(a & b)", ONE_LEADER])
def test_every_stretch_that_was_not_judged_gets_one_report_with_its_start_and_end(formula):
    deaths = outage(Trouble.CRASH, "b", 10, 12), outage(Trouble.CRASH, "b", 30, 33)
    stage = stage_of(formula, *deaths)
    stage.play("1 a !b !c")
    first, second = stage.result.reports
    assert ns(5.9) < first.time_ns <= ns(10) and ns(25.9) < second.time_ns <= ns(30)
    assert first.reason.endswith("to 12s") and second.reason.endswith("to 33s")


def long_outage(seed):
    """A node is away for long, with its memory. The true verdicts all come, and every guess is followed up."""
    case, random = scenario(seed, start_ns=SECOND, properties=1), Random(seed)
    rule = case.rules[0] = replace(case.rules[0], when_absent=random.choice(["wait", "unchanged", "false"]))
    case.changes[:] = [(SECOND + (change[0] - SECOND) * 30, *change[1:]) for change in case.changes]
    case.end_ns = case.changes[-1][0]
    start_ns = SECOND + random.randrange(case.end_ns - SECOND + 1)
    trouble = random.choice([Trouble.PARTITION, Trouble.PAUSE])
    away = Outage(trouble, random.choice(rule.nodes), start_ns, start_ns + 20 * SECOND)
    tuning = Tuning(random.choice([0, 20 * MS]), ping_ns=4 * SECOND)
    simulator = FaultySimulator(case.plans, tuning, Faults(outages=[away]), (0, 10 * MS), seed)
    result = simulator.run(case.changes, case.end_ns + 40 * SECOND)
    expected = case.expected()
    assert set(expected) <= set(outcomes(result.reports))
    for report in result.reports:
        if outcomes([report])[0] in expected:
            continue
        if report.certain:  # Then the letter of that instant breaks the rule by itself.
            written = {c[1]: c[2] for c in case.changes if c[0] <= report.time_ns and c[3] == report.key}
            assert rule.compiled.verdict([written]) == "violated"
        else:
            assert any(report.id in hint for hint in result.hints) == ("has been absent" in report.reason)
    assert not [hint for hint in result.hints for each in result.reports if each.certain and each.id in hint]
    return len(result.reports) - len(expected)


def test_random_long_outages():
    assert sum(map(long_outage, range(200))) > 20


def test_a_node_that_returns_without_its_history_withdraws_nothing_that_its_silence_contradicts():
    away = outage(Trouble.CRASH, "b", 2, 40)
    stage = stage_of("G !(a.x & b.y)", away, per_key=True, when_absent="unchanged")
    assert stage.play("1 b.y#1; 10 a.x#1") == ["violated#1? at 10", "inconclusive"]
    assert stage.result.hints == []


def test_a_restarted_node_shares_no_past_as_if_it_had_been_false():
    outages = dead("c"), outage(Trouble.CRASH, "b", 10, 12)
    stage = stage_of("G((a.x -> b.y) & (a.w -> c.z))", *outages, when_absent="unchanged")
    assert stage.play("1 !a.x !a.w b.y c.z; 11 a.x; 13 !a.x; 30 a.x !b.y") == ["violated at 30"]


def test_two_nodes_that_restarted_together_report_the_gap_once_a_third_tells_them():
    outages = outage(Trouble.PAUSE, "c", 2, 40), *(outage(Trouble.CRASH, node, 10, 12) for node in "ab")
    stage = stage_of("G((a.w -> c.z) & (a.x -> b.y))", *outages)
    assert stage.play("1 !a.w b.y !c.z a.x; 5 c.z; 20 a.w") == ["inconclusive"]


def test_a_node_that_is_slow_to_meet_its_peers_is_not_taken_to_have_restarted():
    stage = stage_of("G(a.x -> F[<=10s] (b.y & c.z))", outage(Trouble.PARTITION, "c", 0, 2), per_key=True)
    assert stage.play("1 b.y#1 a.x#1") == ["violated#1 at 11"]


def test_a_shared_window_brings_word_of_its_nodes_loss():
    formula, away = "G(a.p -> G(a.q -> b.y | b.z & b.w))", outage(Trouble.CRASH, "b", 2, 3)
    stage = Stage(formula, away, tuning=Tuning(SECOND, ping_ns=4 * SECOND), per_key=True, when_absent="false")
    assert stage.play("1 b.y#1; 10 a.p#1; 10.0002 a.q#1; 10.0005 b.z#1") == ["inconclusive", "inconclusive#1"]
