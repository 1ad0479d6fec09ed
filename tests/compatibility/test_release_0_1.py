"""What release 0.1 stored and sent. The files and constants here are never regenerated."""

import json
from pathlib import Path

import ltlguard
from ltlguard.cli import main
from ltlguard.config.spec import load_spec
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.search.plan import Plan

HERE = Path(__file__).parent
FINGERPRINTS = {
    "paid_before_shipped": 0xB18110AAE2B33655,
    "shipped_in_time": 0x9A09D0368DC3EB06,
    "one_leader": 0xE6FB9A35C7AEEAF7,
    "takes_turns": 0xFB3476878EB89EF4,
}
SHIPPED_AT_2_S = bytes.fromhex(
    "0a087368697070696e671101000000000000001801224c095536b3e2aa1081b1124112013220012803320a80d0acf30effcf"
    "acf30e3a010142291a0681a8d6b907002201012a0101321973737373737373737373737373737373737373737373737373"
)
NAMES = "Automaton ConfigError FormulaError Proposition Report Verdict atomic compile during flush on_verdict"
NAMES += " proposition pulse record refresh start stop"


def plans():
    return [Plan(rule) for rule in load_spec(HERE / "spec.toml", None).rules]


def test_the_public_names():
    assert [name for name in NAMES.split() if not callable(getattr(ltlguard, name, None))] == []


def test_its_nodes_would_work_with_ours():
    assert {plan.rule.name: plan.fingerprint for plan in plans()} == FINGERPRINTS
    payments = Relay("payments", plans(), Tuning(), introduced=True)
    payments.receive(SHIPPED_AT_2_S)
    (report,) = payments.advance(3 * 10**9).reports
    assert (report.verdict, report.key, report.time_ns, report.causes) == (
        "violated",
        "2",
        2 * 10**9,
        (b"s" * 25,),
    )


def test_its_spec_and_recording_give_its_verdict_lines(capsys):
    assert main(["check", "--spec", str(HERE / "spec.toml"), str(HERE / "record.jsonl"), "--json"]) == 1
    stored = (HERE / "verdicts.jsonl").read_text().splitlines()
    for line, old in zip(capsys.readouterr().out.splitlines(), stored, strict=True):
        old, new = json.loads(old), json.loads(line)
        if old["reason"]:  # It now goes on to say from when to when.
            assert new["reason"].startswith(old.pop("reason"))
        assert old.items() <= new.items()
