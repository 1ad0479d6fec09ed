"""Wrong and stepping system clocks. Each process gets its own by replacing `time.time_ns`."""

import time

import pytest

from ltlguard.node import clock
from ltlguard.runtime import propagator
from tests.cluster import Cluster, eventually

ORDERS = {"formula": "!ship.shipped W pay.paid", "per_key": True}
SECOND_NS = 10**9


def shifted(shift_ns):
    return (
        f"import time; shift_ns = {shift_ns}; real = time.time_ns; time.time_ns = lambda: real() + shift_ns\n"
        "from opentelemetry import propagate"
    )


def test_stamps_keep_their_order_when_the_system_clock_steps_back(tmp_path):
    with Cluster(tmp_path, formula="G !x") as cluster:
        process = cluster.start(prelude=shifted(0))
        for _ in range(3):
            process(f"record('x', False); record('x', True); shift_ns -= 3600 * {SECOND_NS}")
            assert process("flush(20)")
        stamps = [line["time_ns"] for line in cluster.verdicts(3)]
        assert stamps == sorted(set(stamps))
        assert stamps[-1] - stamps[0] < 60 * SECOND_NS


def test_a_deadline_that_a_forward_jump_cuts_short_is_not_certain(tmp_path):
    with Cluster(tmp_path, formula="G(paid -> F[<=10m] shipped)", per_key=True) as cluster:
        process = cluster.start(prelude=shifted(0))
        process(f"record('paid', True, 1); flush(20); shift_ns += 900 * {SECOND_NS}; flush(20)")
        assert [(line["verdict"], line["certain"]) for line in cluster.verdicts(1)] == [("violated", False)]
        assert "the system clock jumped" in process.log


def test_a_verdict_across_processes_is_not_certain_until_a_jump_backwards_is_made_up(tmp_path):
    with Cluster(tmp_path, "shop", formula="!shipped W paid", per_key=True) as cluster:
        holder = cluster.start("shop", shifted(0))
        assert holder("flush(20)")
        holder(f"shift_ns -= 60 * {SECOND_NS}; flush(20)")
        newcomer = cluster.start("shop", shifted(-60 * SECOND_NS))
        newcomer("record('shipped', True, 1)")
        [verdict] = cluster.verdicts(1)
        assert not verdict["certain"] and "the system clock jumped backwards" in verdict["reason"]


@pytest.mark.parametrize("step_ns", [SECOND_NS // 50, 900 * SECOND_NS])
def test_an_idle_node_stamps_after_a_cause_although_the_system_clock_has_stepped_forwards(tmp_path, step_ns):
    with Cluster(tmp_path, "pay ship", **ORDERS) as cluster:
        pay, ship = cluster.start("pay", shifted(0)), cluster.start("ship", shifted(0))
        cluster.wait_until_connected()
        for key in range(5):
            ship(f"shift_ns += {step_ns}")
            pay(f"shift_ns += {step_ns}; ltlguard.node.clock.CLOCK.follow(); record('paid', True, {key})")
            ship(f"record('shipped', True, {key})")
            assert cluster.outcomes(key + 1)[key] == (str(key), "satisfied")


def test_certain_follows_the_skew_that_is_allowed(tmp_path):
    with Cluster(tmp_path, "pay ship", max_clock_skew="1500ms", **ORDERS) as cluster:
        pay, ship = cluster.start_all()
        ship("record('shipped', True, 'close'); record('shipped', True, 'clear')")
        pay("record('paid', True, 'close')")
        assert {line["key"]: line["certain"] for line in cluster.verdicts(2)} == {
            "close": False,
            "clear": True,
        }


def test_the_propagator_stamps_a_cause_before_its_effect(tmp_path):
    env = {"OTEL_PROPAGATORS": "tracecontext,ltlguard"}
    with Cluster(tmp_path, "pay ship", **ORDERS) as cluster:
        pay = cluster.start("pay", shifted(0), env)
        ship = cluster.start("ship", shifted(-SECOND_NS // 5), env)
        pay.wait_for_log("the clock of node 'ship' is")
        eventually(lambda: abs(cluster.status("pay")["peers"]["ship"]["clock_offset_ns"] + 2e8) < 5e7)
        for key in range(20):
            pay(f"record('paid', True, {key}); propagate.inject(headers := {{}})")
            ship(f"propagate.extract({pay('headers')}); record('shipped', True, {key})")
        assert {verdict for _, verdict in cluster.outcomes(20)} == {"satisfied"}


@pytest.fixture
def own_clock(monkeypatch):
    monkeypatch.setattr(propagator, "CLOCK", own := clock.Clock())
    return own


@pytest.mark.parametrize("header", ["9" * 19, "9" * 5000, "-5", "1e30", "", "١٢٣", None])
def test_an_absurd_incoming_clock_is_ignored(own_clock, header):
    propagator.ClockPropagator().extract({"ltlguard-clock": header})
    assert own_clock.now_ns() - time.time_ns() < SECOND_NS // 100


def test_incoming_clocks_cannot_add_up_past_the_bound(own_clock):
    for _ in range(50):
        propagator.ClockPropagator().extract({"ltlguard-clock": str(own_clock.now_ns() + SECOND_NS // 2)})
    assert own_clock.now_ns() - time.time_ns() <= own_clock.max_lead_ns + SECOND_NS // 100
    assert own_clock.refused


def test_a_lead_is_given_up_without_running_backwards(own_clock):
    own_clock.observe(previous_ns := time.time_ns() + SECOND_NS // 100)
    while own_clock.slew(own_clock.follow(), 0):
        now_ns = own_clock.now_ns()
        assert now_ns >= previous_ns
        previous_ns = now_ns
    assert own_clock.now_ns() - time.time_ns() < SECOND_NS // 1000
