"""A recipe does for a key just what the ordinary code would."""

import os

import pytest

import ltlguard
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.shapes import memo
from ltlguard.protocol.v1 import relay_pb2 as pb
from ltlguard.values import value_of
from tests.protocol.scenarios import outcomes
from tests.protocol.shapes.traffic import play, tables

SEEDS = int(os.environ.get("FUZZ_RUNS", "60"))


def spelt(codec, data):
    packet = pb.Packet.FromString(codec.without_short_forms(data))
    return sorted(message.SerializeToString() for bundle in packet.bundles for message in bundle.messages)


def test_fuzz_folded_keys_give_the_reports_and_messages_of_ordinary_ones():
    told = set()
    for seed in range(SEEDS):
        (reports, packets, relays), (plain_reports, plain, _) = (
            play(seed, folds=True),
            play(seed, folds=False),
        )
        if len(relays) > 2:  # A recipe may choose another of two peers that serve equally.
            assert outcomes(reports) == outcomes(plain_reports), seed
            continue
        assert reports == plain_reports, seed
        assert [spelt(*each) for each in packets] == [spelt(*each) for each in plain], seed
        for facts in (table.facts for each in packets for table in tables(*each) if table.shape):
            told |= {name for name in ("windows", "losses", "caveats") if getattr(facts, name)}
            told |= {"causes" for move in facts.step.trail if move.causes}
    assert told == {"windows", "losses", "caveats", "causes"}


@pytest.fixture
def searches(monkeypatch):
    seen, advance = [], Judge.advance
    monkeypatch.setattr(Judge, "advance", lambda *arguments: seen.append(1) or advance(*arguments))
    return seen


def lone_relay(formula="!p.shipped W p.paid"):
    plan = Plan(Rule("rule", ltlguard.compile(formula), per_key=True))
    return Relay("p", [plan], Tuning(), introduced=True)


def pay_and_ship(relay, keys):
    """Every third order ships unpaid."""
    names = {key: ("paid", "shipped")[key % 3 == 0 :] for key in keys}
    relay.record(
        (10 * key + i, name, True, str(key), None) for key in keys for i, name in enumerate(names[key])
    )
    return relay.advance(10 * keys[-1] + 5)


def test_a_thousand_keys_of_two_shapes_take_two_searches(searches):
    reports = pay_and_ship(lone_relay(), range(1, 1001)).reports
    assert [(each.key, each.time_ns, each.verdict == "violated") for each in reports] == [
        (str(key), 10 * key, key % 3 == 0) for key in range(1, 1001)
    ]
    assert len(searches) == 2


def test_values_that_compare_alike_share_a_search(searches):
    relay = lone_relay("G(p.amount < 50)")
    relay.record((key + 1, "amount", value_of(key), str(key), None) for key in range(100))
    assert [report.key for report in relay.advance(200).reports] == [str(key) for key in range(50, 100)]
    assert len(searches) <= 2


def test_a_full_memo_leaves_keys_to_the_ordinary_code_and_later_starts_over(searches, monkeypatch):
    monkeypatch.setattr(memo, "MAX_RECIPES", 4)
    monkeypatch.setattr(memo, "MISSES_PER_RECIPE", 10)
    relay = lone_relay()
    assert len(pay_and_ship(relay, range(1, 61)).reports) == 60
    assert 20 <= len(searches) < 30
    assert len(pay_and_ship(relay, range(63, 303, 3)).reports) == 80
    assert len(searches) < 60


def test_a_satisfied_verdict_that_nobody_reads_leaves_only_its_delay():
    (relay := lone_relay()).explain(satisfied=False)
    effects = pay_and_ship(relay, range(1, 5))
    assert [report.key for report in effects.reports] == ["3"]
    assert effects.unread == [("rule", [35, 25, 5])]
    relay.explain(satisfied=True)
    assert [report.key for report in pay_and_ship(relay, range(5, 6)).reports] == ["5"]
