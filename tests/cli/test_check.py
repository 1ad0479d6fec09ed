import json
import subprocess
import sys
from random import Random

import pytest

from ltlguard.cli import main
from ltlguard.logic.compiler import compile
from ltlguard.offline.reference import evaluate
from ltlguard.offline.traces import judging, replay
from ltlguard.protocol.rule import Rule

S = 10**9
DRONES = "!a U (a U (b & c))"
LEFT_EARLY = "time,a,b,c\n0,0,0,0\n3.2,1,,\n6.7,,1,\n10,0,,\n"


@pytest.fixture
def check(tmp_path, capsys):
    """Returns the exit code, the verdict lines and standard error."""

    def check(formula, *traces, options=()):
        paths = [tmp_path / f"trace{i}" for i in range(len(traces))]
        for path, trace in zip(paths, traces, strict=True):
            path.write_text(trace if isinstance(trace, str) else "\n".join(map(json.dumps, trace)))
        source = ["--formula", formula] if formula else []
        code = main(["check", "--json", *source, *options, *map(str, paths)])
        out, err = capsys.readouterr()
        return code, [json.loads(line) for line in out.splitlines()], err

    return check


def brief(result):
    return [(line["verdict"], line["time_ns"] / S, *filter(None, [line["key"]])) for line in result[1]]


def write(seconds, name, value, key=None):
    return {"time_ns": seconds * S, "proposition": name, "value": value, "key": key}


def test_exit_codes_and_witness(check):
    code, (line,), _ = check(DRONES, LEFT_EARLY)
    assert (code, line["verdict"], line["time_ns"], line["certain"]) == (1, "violated", 10 * S, True)
    assert [step["changes"] for step in line["witness"]] == [{"a": True}, {"a": False}]
    assert check("F b", LEFT_EARLY)[0] == 0
    assert check("F c", LEFT_EARLY) == (0, [], "")


def test_bad_input_gives_no_verdict_even_when_it_comes_last(check):
    code, lines, err = check(DRONES, LEFT_EARLY + "11,perhaps,,\n")
    assert (code, lines) == (2, []) and "line 6" in err


def test_a_name_that_never_appears(check):
    code, _, err = check("G !shiped", "time,shipped\n0,1")
    assert code == 2 and "Did you mean 'shipped'?" in err


def test_a_rule_that_cannot_give_a_verdict_is_called_out(check):
    assert "warning: default:" in check("G(a -> F b)", LEFT_EARLY)[2]


def test_a_key_under_another_heading_is_called_out(check):
    assert "'order_id' is ignored" in check("F a", "time,order_id,a\n1,7,0")[2]
    assert check("F a", "time,paid,a\n1,1,0")[2] == ""


def test_a_formula_without_names(check):
    assert brief(check("F false", "time,x\n3,1")) == [("violated", 3)]


def test_until(check):
    trace = [write(1, "q", False)]
    assert brief(check("F[<=5s] q", trace)) == []
    assert brief(check("F[<=5s] q", trace, options=["--until", "6"])) == [("violated", 6)]
    assert brief(check("F[<=5s] q", [*trace, {"time_ns": 6 * S}])) == [("violated", 6)]
    assert brief(check(DRONES, LEFT_EARLY, options=["--until", "9.9", "--max-clock-skew", "1s"])) == []


def test_repeat(check):
    trace = "time,a\n0,0\n1,1\n2,0\n3,1"
    assert len(check("G !a", trace)[1]) == len(check("F a", trace, options=["--repeat"])[1]) == 2
    assert len(check("G !a", trace, options=["--no-repeat"])[1]) == 1


def test_keys_across_files(check):
    result = check("!s W p", [write(1, "p", True, 7)], "key,time,s\n8,2,1\n7,3,1")
    assert brief(result) == [("satisfied", 1, "7"), ("violated", 2, "8")]
    code, _, err = check("G !a", LEFT_EARLY, options=["--per-key"])
    assert code == 2 and "a has no key" in err


@pytest.mark.parametrize(("skew", "certain"), [("0", True), ("1ms", True), ("10ms", False)])
def test_close_calls(check, skew, certain):
    trace = "time,x.a,y.b\n0,0,\n0.5,,0\n1,1,\n1.005,,1"
    (line,) = check("!x.a W y.b", trace, options=["--max-clock-skew", skew])[1]
    assert (line["verdict"], line["certain"]) == ("violated", certain)


@pytest.mark.parametrize("name", ["paid", "payments.paid"])
@pytest.mark.parametrize("gap", ["null", "lost"])
def test_a_gap_is_inconclusive_and_then_the_rule_goes_on(check, name, gap):
    row = write(2, name, None) if gap == "null" else {"time_ns": 2 * S, "lost": "payments"}
    trace = [write(0, name, True), row, write(4, name, True), write(5, name, False)]
    assert brief(check(f"G {name}", trace)) == [("inconclusive", 2), ("violated", 5)]


def test_a_spec(check, tmp_path):
    spec = tmp_path / "spec.toml"
    spec.write_text(f'[properties.drones]\nformula = "{DRONES}"\n[properties.arrives]\nformula = "F b"\n')
    options = ["--spec", str(spec)]
    assert [line["property"] for line in check(None, LEFT_EARLY, options=options)[1]] == ["arrives", "drones"]
    assert brief(check(None, LEFT_EARLY, options=[*options, "--property", "arrives"])) == [("satisfied", 6.7)]
    assert "Did you mean 'drones'?" in check(None, LEFT_EARLY, options=[*options, "--property", "drone"])[2]


@pytest.mark.parametrize("formula", ["G(x.a -> X y.b)", "G(x.a -> F[<=2s] y.b)", "G(x.a -> G[<=2s] y.b)"])
@pytest.mark.parametrize("keys", [[None], list("klmnop")])
@pytest.mark.parametrize("skew", ["0", "1s"])
def test_agrees_with_the_evaluator_wherever_batches_end(check, monkeypatch, formula, keys, skew):
    monkeypatch.setattr(judging, "BATCH_ROWS", 3)
    monkeypatch.setattr(replay, "BATCH_ROWS", 50)  # Some keys have more rows, and some fewer.
    rng = Random(formula)
    rows = [
        (rng.randrange(150), rng.choice(["x.a", "y.b"]), rng.random() < 0.5, rng.choice(keys))
        for _ in range(300)
    ]
    changes = sorted(((t * S, *rest, None) for t, *rest in rows), key=lambda change: change[0])
    expected = list(evaluate(Rule("rule", compile(formula), per_key=keys != [None]), changes))
    lines = check(formula, [write(*row) for row in rows], options=["--max-clock-skew", skew])[1]
    assert expected and [(line["time_ns"], line["key"], line["verdict"]) for line in lines] == expected


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/stdin")
def test_a_pipe():
    command = [sys.executable, "-m", "ltlguard", "check", "--formula", DRONES, "/dev/stdin"]
    done = subprocess.run(command, input=LEFT_EARLY, capture_output=True, text=True)
    assert done.returncode == 1 and "default violated at 10s" in done.stdout
