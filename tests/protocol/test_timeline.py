from dataclasses import replace

import pytest

from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report, WitnessStep
from ltlguard.protocol.timeline import format_time, headline, timeline

STEPS = (
    WitnessStep(1_500_000_000, "idle", "pending", {"shop.paid": True, "depot.sent": False}),
    WitnessStep(11_500_000_000, "pending", "violated", {}),
)
LATE = Report("prompt", "G(shop.paid ->\n  F[<=10s] depot.sent)", Verdict.VIOLATED, 11_500_000_000, 0, "shop")


def test_a_timeline_lines_up_each_step_with_its_cause():
    assert timeline(replace(LATE, key="42", witness=STEPS)).splitlines() == [
        "prompt violated for key '42' at 11.5s",
        "  formula: G(shop.paid -> F[<=10s] depot.sent)",
        "  1.5s   idle -> pending      shop.paid=true, depot.sent=false",
        "  11.5s  pending -> violated  the deadline passed",
    ]


def test_doubt_and_reason_are_spelt_out():
    report = replace(LATE, verdict=Verdict.INCONCLUSIVE, reason="depot restarted", certain=False)
    assert headline(report) == "prompt inconclusive at 11.5s: depot restarted"
    assert "reason: depot restarted" in timeline(report)
    assert "(not certain)" in headline(replace(LATE, certain=False))
    doubted = replace(LATE, certain=False, reason="a clock is off")
    assert headline(doubted) == f"{headline(replace(LATE, certain=False))}. a clock is off"
    assert headline(replace(doubted, description="Be\nquick!")).endswith(". Be quick! a clock is off")


@pytest.mark.parametrize(
    ("time_ns", "text"),
    [(0, "0s"), (1, "0.000000001s"), (10**10, "10s"), (10**18 + 120, "2001-09-09T01:46:40.00000012Z")],
)
def test_times_are_exact(time_ns, text):
    assert format_time(time_ns) == text


def test_users_text_cannot_add_lines_or_control_the_terminal():
    text = "é\n\r\x1b[2J\u2028\u202e\ud800"
    step = WitnessStep(0, text, text, {text: True})
    report = replace(LATE, property=text, formula=text, key=text, reason=text, witness=(step,))
    assert headline(report).isprintable()
    assert [line.isprintable() for line in timeline(report).split("\n")] == [True] * 4
    assert "é" in headline(report)


def test_a_wide_letter_is_cut_short():
    step = WitnessStep(0, "q0", "violated", {f"b{i}": True for i in range(100)})
    assert headline(replace(LATE, witness=(step,))).endswith("b11=true, and 88 more")
