"""The protocol without faults, and the greetings."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import pytest

from ltlguard.changes import WRITTEN
from ltlguard.logic.compiler import compile
from ltlguard.offline.simulation.faults import Faults, FaultySimulator, Trouble
from ltlguard.offline.simulation.simulator import Simulator, relay_nodes
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.report import Source
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from tests.protocol.scenarios import MS, SECOND
from tests.protocol.stage import Stage, describe, ns, outage, script

DRONES = "!a U (a U (b & c))"


def flips(name, count, start_ns=2 * SECOND, every_ns=100_000, key=None):
    return [(start_ns + index * every_ns, name, index % 2 == 0, key, None) for index in range(count)]


@pytest.mark.parametrize(
    ("formula", "text", "verdicts"),
    [
        (DRONES, "0 !a !b !c; 2.1 a; 5.2 b; 9 c", ["satisfied at 9"]),
        (DRONES, "0 !a !b !c; 3.2 a; 6.7 b; 10 !a", ["violated at 10"]),
        (
            "F(a & b & c & d)",
            "0 !a !b !c !d; 5 a; 7 !a; 8 b c; 9 d; 16 a; 18 !c; 19 c; 20 !b",
            ["satisfied at 16"],
        ),
        ("G !(a & b)", "0 a !b; 1 !a b", []),
        ("G !(a & b)", "1 a; 2 !a; 3 b; 4 a", ["violated at 4"]),
        ("G !(a & b)", "0 a b; 1 !a; 2 a", ["violated at 0", "violated at 2"]),
        ("G(a | b | c) & G !(a & c)", "0 a !b !c; 1 !a; 2 a; 3 !a", ["violated at 1"]),
        ("a & X b", "0 a !b; 1 a; 2 b", ["satisfied at 2"]),
        ("a & X b", "0 a !b; 1 !a; 2 b", ["violated at 1"]),
        ("G(p -> F[<=5s] q)", "0 !p !q; 1 p; 6 q", []),
        ("G(p -> F[<=5s] q)", "0 !p !q; 1 p; 6.000000001 q", ["violated at 6"]),
        ("G(p -> F[<=5s] q)", "0 !p !q; 1 p", ["violated at 6"]),
        ("G(p -> G[<=5s] q)", "0 !p q; 1 p; 2 !p; 6.9 !q", ["violated at 6.9"]),
    ],
)
def test_transcripts(formula, text, verdicts):
    assert Stage(formula).play(text) == verdicts


@pytest.mark.parametrize(
    ("formula", "text", "values", "source"),
    [
        (
            "!ship.sent W pay.paid",
            "2 ship.sent#1",
            {"ship.sent": True, "pay.paid": False},
            ("ship", "ship.sent"),
        ),
        ("G(pay.paid -> F[<=5s] ship.sent)", "2 pay.paid#1", {"ship.sent": False}, ("pay", "pay.paid")),
    ],
)
def test_a_verdict_says_which_line_of_which_node_did_it(formula, text, values, source):
    stage = Stage(formula, outage(Trouble.TAKEOVER, "ship", 3, 4), per_key=True)
    origin = (bytes(range(25)), ("/app/\udcff.py", 7, "act"), WRITTEN)
    stage.play([(*change[:4], origin) for change in script(text)])
    (report,) = stage.result.reports
    assert values.items() <= report.values.items()
    assert report.sources == (Source(*source, "/app/?.py", 7, "act", bytes(range(16)).hex()),)


def test_the_witness_has_the_steps_their_changes_and_the_spans_of_other_nodes():
    stage = Stage(DRONES)
    changes = script("0 !a !b !c; 1 a; 2 b; 3 c")
    stage.play(
        [
            (*change[:4], (bytes([change[0] // SECOND]) * 25, None, WRITTEN) if change[2] else None)
            for change in changes
        ]
    )
    (report,) = stage.result.reports
    steps = [(step.time_ns, step.source, step.target, step.changes) for step in report.witness]
    assert steps == [(ns(1), "q0", "q1", {"a": True}), (ns(3), "q1", "satisfied", {"c": True})]
    assert sorted(cause[0] for cause in report.causes) == [1, 2, 3]


def test_changes_that_a_quiet_node_refutes_cost_no_message():
    stage = Stage("G !(quiet & chatty)")
    stage.play("0 !quiet !chatty", until_s=1)
    before = stage.result.packets_total
    assert stage.play(flips("chatty", 1000)) == []
    assert stage.result.packets_total == before


def test_the_pace_is_a_ceiling_and_one_lap_settles_many_steps():
    sent_ns = defaultdict(list)

    class Tapped(Stage):
        def transmit(self, sender, packet):
            if ("rule", "delegate") in packet.messages:
                sent_ns[sender].append(self.now_ns)
            super().transmit(sender, packet)

    stage = Tapped("G(a -> (b U c))", tuning=Tuning(pace_ns=20 * MS))
    busy = sorted(flips("a", 10_000) + flips("c", 10_000, start_ns=2 * SECOND + 120_000))
    assert stage.play([*script("0 !a b !c"), *busy, *script("3.01 a !b")]) == ["violated at 3.01"]
    assert min(b - a for times in sent_ns.values() for a, b in pairwise(times)) == 20 * MS
    assert stage.result.reports[0].detected_ns < ns(3.1)


def test_history_is_trimmed_on_a_node_that_never_has_the_duty():
    stage = Stage("G !(quiet & chatty)")
    stage.play([*script("0 !quiet !chatty"), *flips("chatty", 30_000)])
    assert len(stage.watch("chatty").keys.live[None].history.entries) < 5000
    assert stage.watch("chatty").budget.lost == 0
    assert stage.play("200 quiet; 201 chatty", until_s=300) == ["violated at 201"]


def test_a_hundred_nodes():
    names = [f"b{index}" for index in range(99)]
    plan = Plan(Rule("rule", compile(f"!a U (a U ({' & '.join(names)}))")))
    text = f"0 !a !{' !'.join(names)}; 1 a;" + "".join(f"{2 + i} {name};" for i, name in enumerate(names))
    result = Simulator([plan], relay_nodes([plan], Tuning()), (0, 2 * MS), 0).run(script(text), ns(200))
    assert list(map(describe, result.reports)) == ["satisfied at 100"]


def test_a_property_whose_text_differs_pauses_alone_and_resumes_when_it_agrees():
    same, new = (Plan(Rule(name, compile("G !(a & b)"))) for name in ("same", "changed"))
    old = Plan(Rule("changed", compile("G(a | b)")))
    simulator = FaultySimulator([same, new], Tuning(), Faults(), (MS, MS), 0)
    simulator.nodes["b"] = simulator.relays["b"] = Relay("b", [same, old], Tuning(), incarnation=2)
    result = simulator.run(script("1 a b"), ns(2))
    assert [report.property for report in result.reports] == ["same"]
    assert "property 'changed' is paused: node 'b' has a different text for it" in result.warnings

    simulator.nodes["b"] = simulator.relays["b"] = Relay("b", [same, new], Tuning(), incarnation=3)
    simulator.run(script("3 !b; 4 b"), ns(5))
    assert [describe(r) for r in result.reports if r.property == "changed"] == ["violated at 4"]
    assert not simulator.relays["a"].paused


@pytest.mark.parametrize(("per_key", "write"), [(True, "1 a"), (False, "1 a#7")])
def test_mixing_keyed_and_unkeyed_propositions_stops_the_rule_everywhere(per_key, write):
    stage = Stage("!b W a", per_key=per_key)
    assert stage.play(f"{write}; 2 b{'#7' * per_key}") == []
    assert any("'a' has" in warning and "key" in warning for warning in stage.result.warnings)
    assert "node 'a' does not run it" in stage.relays["b"].paused.values()


def test_the_fingerprint_ignores_spelling_and_nothing_else():
    def fingerprint(formula, **options):
        return Plan(replace(Rule("rule", compile(formula), reader="x"), **options)).fingerprint

    assert fingerprint("G(a -> y.b)") == fingerprint("always (x.a implies y.b)")
    variants = [
        fingerprint("G(a -> y.b)"),
        fingerprint("G(a -> y.c)"),
        fingerprint("G(a -> !y.b)"),
        fingerprint("G(a -> y.b)", per_key=True),
        fingerprint("G(a -> y.b)", repeat=False),
        fingerprint("G(a -> F[<=1s] y.b)"),
        fingerprint("G(a -> F[<=2s] y.b)"),
    ]
    assert len(set(variants)) == len(variants)


def test_a_quiet_week_is_no_reason_to_refuse_a_packet():
    assert Stage("G !(a & b)").play("0 !a b; 700000 a", until_s=10**6) == ["violated at 700000"]
