"""Keys that have left memory are not overlooked while a node is absent."""

from functools import partial

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.stored import StoredSimulator
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from tests.protocol.scenarios import MS, SECOND
from tests.protocol.stage import describe, ns, script


def during_an_outage(when_absent, stop_s):
    rule = Rule("r", compile("G(pay.paid -> F[<=60s] ship.sent)"), per_key=True, when_absent=when_absent)
    simulator = StoredSimulator([Plan(rule)], Tuning(ping_ns=4 * SECOND), (MS, MS), 0)
    simulator.at(ns(stop_s), partial(simulator.stop, "ship", cleanly=False))
    simulator.run(script("2 pay.paid#late pay.paid#fine; 3 ship.sent#fine"), ns(90))
    return simulator


@pytest.mark.parametrize("stop_s", [10, 61])
def test_a_deadline_that_ran_at_the_absent_node_is_guessed(stop_s):
    assert list(map(describe, during_an_outage("unchanged", stop_s).result.reports)) == [
        "violated#late? at 62"
    ]


@pytest.mark.parametrize("stop_s", [10, 61])
def test_or_counted_as_overdue(stop_s):
    simulator = during_an_outage("wait", stop_s)
    (watch,) = simulator.listener("pay").holder.relay.watches.values()
    assert (watch.outage.overdue, simulator.result.reports) == ({"late"}, [])


def test_the_guess_comes_within_ten_seconds_if_the_node_dies_just_before_the_deadline():
    (report,) = during_an_outage("unchanged", 61).result.reports
    assert report.detected_ns - report.time_ns < 10 * SECOND


def test_a_deadline_stays_overdue_across_a_restart_although_the_peer_has_never_started():
    rule = Rule("r", compile("G(pay.paid -> F[<=1s] ship.sent)"), per_key=True)
    simulator = StoredSimulator([Plan(rule)], Tuning(ping_ns=4 * SECOND), (MS, MS), 0)
    simulator.stop("ship", cleanly=False)
    simulator.at(ns(20), partial(simulator.stop, "pay", cleanly=True))
    simulator.at(ns(21), partial(simulator.restart, "pay", on_new_host=True))
    simulator.run(script("2 pay.paid#late"), ns(40))
    (watch,) = simulator.listener("pay").holder.relay.watches.values()
    assert watch.outage.overdue == {"late"}


@pytest.mark.parametrize(("is_away", "verdict"), [(False, "violated"), (True, "inconclusive")])
def test_a_burst_past_max_keys_evicts_only_while_a_peer_is_away(is_away, verdict):
    rule = Rule("r", compile("!ship.sent W pay.paid"), per_key=True, max_keys=4)
    simulator = StoredSimulator([Plan(rule)], Tuning(ping_ns=4 * SECOND), (MS, MS), 0)
    if is_away:
        simulator.at(ns(1), partial(simulator.stop, "pay", cleanly=True))
    simulator.run(script("2 " + " ".join(f"ship.sent#{key}" for key in range(50))), ns(30))
    verdicts = [report.verdict.value for report in simulator.result.reports]
    assert set(verdicts) == {verdict}
    assert len(verdicts) >= 50 - 4 * is_away
