"""What live nodes record, checked offline, gives the live verdicts."""

import json
from collections import Counter

import pytest

from ltlguard.cli import main
from tests.cluster import Cluster

SPEC = """
[properties.exclusive]
formula = "G !(payments.busy & shipping.busy)"

[properties.paid_first]
formula = "!shipping.shipped W payments.paid"
per_key = true

[properties.in_time]
formula = "G(payments.paid -> F[<=300ms] shipping.shipped)"
per_key = true
"""


def essence(lines):
    fields = ("id", "property", "verdict", "time_ns", "key", "certain", "witness")
    return sorted(([line[field] for field in fields] for line in lines), key=str)


@pytest.mark.parametrize("files", [("both", "both"), ("payments", "shipping")])
def test_recordings_give_the_live_verdicts(tmp_path, capsys, files):
    spec, paths = tmp_path / "spec.toml", [tmp_path / f"{name}.jsonl" for name in files]
    spec.write_text(SPEC)
    with Cluster(tmp_path, "payments shipping", spec=spec) as cluster:
        payments, shipping = (
            cluster.start(node, record_file=path) for node, path in zip(cluster.addresses, paths, strict=True)
        )
        payments("record('busy', False)")
        shipping("record('busy', False)")
        cluster.wait_until_connected()
        for _ in range(3):
            payments("record('busy', True)")
            shipping("record('busy', True)")
            payments("record('busy', False)")
            shipping("record('busy', False)")
        shipping("record('shipped', True, key='unpaid')")
        payments("record('paid', True, key='never shipped')")
        cluster.verdicts(6)
        assert payments.finish() == shipping.finish() == 0
        live = cluster.verdicts()
    assert Counter(line["property"] for line in live) == {"exclusive": 3, "paid_first": 2, "in_time": 1}

    capsys.readouterr()
    assert main(["check", "--json", "--spec", str(spec), *map(str, dict.fromkeys(paths))]) == 1
    assert essence(map(json.loads, capsys.readouterr().out.splitlines())) == essence(live)


def check(capsys, formula, *arguments):
    capsys.readouterr()
    code = main(["check", "--json", "--formula", formula, *map(str, arguments)])
    output = capsys.readouterr()
    return (
        code,
        [(line["key"], line["verdict"]) for line in map(json.loads, output.out.splitlines())],
        output.err,
    )


@pytest.mark.parametrize("files", [("one", "one"), ("two", "one")])
def test_what_a_crashed_node_never_recorded_is_not_taken_for_false(tmp_path, capsys, files):
    formula, paths = "!ship.shipped W pay.paid", [tmp_path / name for name in (*files, "ship")]
    with Cluster(tmp_path, "pay ship", formula=formula, per_key=True) as cluster:
        pay, ship = cluster.start("pay", record_file=paths[0]), cluster.start("ship", record_file=paths[2])
        pay("record('paid', True, 'early')")
        cluster.verdicts(1)
        pay.crash()
        pay = cluster.start("pay", record_file=paths[1])
        assert pay("flush(20)")
        ship("record('shipped', True, 'unseen')")
        assert ship.finish() == pay.finish() == 0
        live = [outcome for outcome in cluster.outcomes() if outcome[0]]
    code, verdicts, errors = check(capsys, formula, *sorted(set(paths)))
    assert (code, verdicts) == (0, live) == (0, [("early", "satisfied"), ("unseen", "inconclusive")])
    assert "pay lost changes or restarted" in errors


def test_no_deadline_is_missed_while_nothing_runs(tmp_path, capsys):
    formula, path = "G(asked -> F[<=5s] answered)", tmp_path / "record.jsonl"
    with Cluster(tmp_path, formula=formula, record_file=path) as cluster:
        for asked in (True, False):
            script = cluster.start()
            script(f"record('answered', False); record('asked', {asked})")
            assert script.finish() == 0
    assert check(capsys, formula, "--until", "2100-01-01", path)[:2] == (0, [(None, "inconclusive")])


def test_the_bare_names_of_different_nodes_are_not_mixed(tmp_path, capsys):
    formula, path = "G(writing -> locked)", tmp_path / "record.jsonl"
    with Cluster(tmp_path, "east west", formula=formula, record_file=path) as cluster:
        east, west = cluster.start("east"), cluster.start("west")
        east("record('locked', True); record('writing', True)")
        west("record('locked', False); record('writing', True)")
        assert east.finish() == west.finish() == 0
    code, verdicts, errors = check(capsys, formula, path)
    assert (code, verdicts) == (2, [])
    assert "recorded by both 'east' and 'west'" in errors
    assert check(capsys, formula, "--node", "east", path)[:2] == (0, [])
    assert check(capsys, formula, "--node", "west", path)[:2] == (1, [(None, "violated")])
