import json

import pytest

from ltlguard.cli import main

S = 10**9
DRONES = "!a U (a U (b & c))"


@pytest.fixture
def simulate(tmp_path, capsys):
    def simulate(*options, formula=DRONES, traces=("time,a,b,c\n0,0,0,0\n2.1,1,,\n5.2,,1,\n9,,,1",)):
        paths = [tmp_path / f"trace{i}" for i in range(len(traces))]
        for path, trace in zip(paths, traces, strict=True):
            path.write_text(trace)
        code = main(["simulate", "--json", "--formula", formula, *options, *map(str, paths)])
        out, err = capsys.readouterr()
        return err if code else [json.loads(line) for line in out.splitlines()]

    return simulate


def verdicts(line):
    return [(verdict["verdict"], verdict["time_ns"], verdict["key"]) for verdict in line["verdicts"]]


@pytest.mark.parametrize("protocol", ["relay", "paper", "central"])
def test_one_line_for_each_trace(simulate, protocol):
    traces = ["time,a,b,c\n0,0,0,0\n3.2,1,,\n6.7,,1,\n10,0,,", "time,a,b,c\n0,0,0,0\n1,1,,"]
    violated, undecided = simulate("--protocol", protocol, "--pace", "6", traces=traces)
    assert (verdicts(violated), violated["changes"]) == ([("violated", 10 * S, None)], 3)
    assert (verdicts(undecided), undecided["changes"]) == ([], 1)
    assert 0 < violated["packets"] <= violated["packets_total"] <= sum(violated["messages"].values())
    assert violated["bytes"] > 10 * violated["packets"]
    assert undecided["packets"] == undecided["packets_total"]


@pytest.mark.parametrize("protocol", ["relay", "paper", "central"])
def test_a_formula_without_names(simulate, protocol):
    (line,) = simulate("--protocol", protocol, formula="F false", traces=["time,x\n3,1"])
    assert (verdicts(line), line["packets_total"]) == ([("violated", 3 * S, None)], 0)


def test_the_seed_decides_the_delays(simulate):
    assert simulate("--seed", "1") == simulate("--seed", "1") != simulate("--seed", "2")
    assert simulate("--seed", "1", "--delay", "50ms") == simulate("--seed", "2", "--delay", "0.05:0.05")


def test_keys_and_deadlines(simulate):
    given = {"formula": "G(p -> F[<=5s] q)", "traces": ["time,key,p,q\n1,x,1,\n2,y,1,\n5.9,x,,1"]}
    assert verdicts(simulate(**given)[0]) == []
    assert verdicts(simulate("--until", "7", **given)[0]) == [("violated", 7 * S, "y")]
    assert "has no keys" in simulate("--protocol", "paper", **given)


def test_bad_input(simulate, capsys):
    assert "lost changes" in simulate(formula="F a", traces=['{"time": 1, "a": 0}\n{"time": 2, "lost": "a"}'])
    with pytest.raises(SystemExit):
        simulate("--delay", "2:1")
    assert "least delay must come first" in capsys.readouterr().err


def test_a_log_with_events_and_values(tmp_path, capsys):
    (log := tmp_path / "log").write_text(
        "time,event,amount,id\n1,paid,5,a\n2,paid,7,b\n3,shipped,,a\n3,lost,,b\n3,shipped,,b\n"
    )
    formula = "G(pay.paid & pay.amount > 1 -> X ship.shipped)"
    assert main(["simulate", "--json", "--formula", formula, "--events", "all", "--key", "id", str(log)]) == 0
    verdicts = json.loads(capsys.readouterr().out)["verdicts"]
    assert [(each["key"], each["verdict"]) for each in verdicts] == [("b", "violated")]
