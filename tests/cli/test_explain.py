import json

import pytest

from ltlguard.cli import main

SPEC = """
[properties.paid_first]
formula = "!shipped W paid"
per_key = true

[properties.door.automaton]
initial = "shut"
locations = { shut = "unknown", forced = "violated" }
transitions = [{ from = "shut", when = "open & locked", to = "forced" }]
"""


@pytest.fixture
def spec(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_text(SPEC)
    return str(path)


def test_text_shows_the_parse_and_the_warning(capsys):
    assert main(["explain", "always (a implies eventually b)"]) == 0
    printed = capsys.readouterr().out
    assert "Parsed as:    G(a -> (F b))" in printed
    assert "Shortest violating run: none" in printed
    assert "Warning: It can never give a verdict" in printed


def test_json(capsys):
    assert main(["explain", "--formula", "F[<=2s] a", "--format", "json"]) == 0
    described = json.loads(capsys.readouterr().out)
    assert described["locations"][1]["timeout_ns"] == 2 * 10**9
    assert {"guard": "!a", "elapsed": True, "to": "violated"} in described["locations"][1]["edges"]
    assert described["satisfying_run"] == [{"true": ["a"], "wait_ns": None, "to": "satisfied"}]
    assert [step["wait_ns"] for step in described["violating_run"]] == [None, 2 * 10**9]


@pytest.mark.parametrize(("form", "start"), [("dot", "digraph {"), ("mermaid", "flowchart LR")])
def test_a_diagram_keeps_warnings_off_standard_output(capsys, form, start):
    assert main(["explain", "G F a", "--format", form]) == 0
    printed, errors = capsys.readouterr()
    assert printed.startswith(start)
    assert "never" in errors and "never" not in printed


def test_a_spec(capsys, spec):
    assert main(["explain", "--spec", spec, "--format", "json"]) == 0
    first, second = map(json.loads, capsys.readouterr().out.splitlines())
    assert (first["property"], first["per_key"], second["parsed"]) == ("paid_first", True, None)
    assert main(["explain", "--spec", spec, "--property", "door"]) == 0
    printed = capsys.readouterr().out
    assert "1. {open, locked} -> forced" in printed
    assert "paid_first" not in printed


def test_bad_input(capsys, spec):
    assert main(["explain", "a U"]) == 2
    assert "  a U\n     ^" in capsys.readouterr().err
    assert main(["explain", "--spec", spec, "--property", "dor"]) == 2
    assert "Did you mean 'door'?" in capsys.readouterr().err


def test_each_location_says_what_it_waits_for(capsys):
    assert main(["explain", "a leads to b within 5s", "--ends", "z", "--per-key", "--format", "json"]) == 0
    assert [each["waits_for"] for each in json.loads(capsys.readouterr().out)["locations"]] == [
        "waits for a & !b & !z, or for (!a | b) & z; fails on a & !b & z",
        "waits up to 5s for b; fails on !b & z",
        None,
        None,
    ]


def test_a_rule_for_the_evaluator_shows_its_options_and_no_example_runs(capsys):
    assert main(["explain", "G(b -> Y a)", "--events", "all", "--starts", "c"]) == 0
    text = capsys.readouterr().out
    assert "Whenever b is true, a is true at the previous event." in text
    assert "Propositions: b, a, c\n" in text
    assert "watching: reads every event; fails on b & !Y a\n" in text
    assert "Shortest" not in text and "satisfied" not in text


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("a at most once", "counts how often a has become true in the run; fails on count(a) > 1"),
        (
            "G(b -> count[<=1h](a) >= 3)",
            "counts how often a has become true in the last 1h; fails on b & count[<=1h](a) < 3",
        ),
        ("never a > b", "reads every change; fails on a > b"),
        ("G(a -> F[1s,5s] b)", "reads every change, and wakes when a bound runs out"),
    ],
)
def test_a_rule_for_the_evaluator_says_what_it_counts_and_what_breaks_it(capsys, formula, text):
    assert main(["explain", formula]) == 0
    assert f"  watching: {text}\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["never a"], "starts afresh after a verdict; with --per-key, ends at its verdict"),
        (["never a", "--per-key"], "one for each key; ends at its verdict"),
        (["never a", "--repeat", "--ends", "z"], "starts afresh after a verdict, until z"),
        (["a at most once", "--no-per-key"], "goes on after a verdict, and keeps its past"),
    ],
)
def test_what_follows_a_verdict(capsys, words, text):
    assert main(["explain", *words]) == 0
    assert f"Run:          {text}\n" in capsys.readouterr().out
