"""Whole cases, events that share an instant, and values: `check` against plain Python over the same rows."""

import json
import re
from itertools import pairwise
from random import Random

import pytest

from ltlguard.cli import main
from ltlguard.offline.traces import replay
from tests.cluster import Cluster


@pytest.fixture
def check(tmp_path, capsys):
    """Returns the keys that violate the rule with the second of each, the summary, and standard error."""

    def check(content, formula, options=""):
        (path := tmp_path / "log").write_text(content)
        code = main(["check", "--formula", formula, *options.split(), str(path)])
        out, err = capsys.readouterr()
        found = dict(re.findall(r"^default violated for key '(\w+)' at (\S+)s$", out, re.MULTILINE))
        assert code == (2 if not out else "violated" in out), err
        return found, out and out.splitlines()[-1], err

    return check


def random_cases(seed):
    """By key: `(second, activity, amount)`. Many rows share a second, and many pauses equal a bound."""
    rng, cases = Random(seed), {}
    for key in range(250):
        second, rows = rng.randrange(20), []
        for _ in range(rng.randint(1, 4)):
            second += rng.choice([0, 0, 1, 2, 3])
            rows.append((second, rng.choice("abc"), rng.choice([9, 10, 11])))
        cases[str(key)] = rows
    return cases


def as_csv(cases):
    rows = sorted(((*row, key) for key, rows in cases.items() for row in rows), key=lambda row: row[0])
    return "time,activity,amount,key\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def word(rows):
    return "".join(activity for _, activity, _ in rows)


def after_each_a(rows):
    return [(second, rows[index + 1 :]) for index, (second, name, _) in enumerate(rows) if name == "a"]


def answered_in_time(rows):
    return all(
        any(name == "b" and t <= since + 2 for t, name, _ in rest) for since, rest in after_each_a(rows)
    )


def quiet_for_a_while(rows):
    return not any(
        name == "b" and t <= since + 2 for since, rest in after_each_a(rows) for t, name, _ in rest
    )


HOLDS = {
    ("F a", "--complete"): lambda rows: "a" in word(rows),
    ("G(a -> F b)", "--complete"): lambda rows: not re.search("a[^b]*$", word(rows)),
    ("G(a -> X b)", "--complete --events all"): lambda rows: not re.search("a(?!b)", word(rows)),
    ("G(a -> X b)", "--events all"): lambda rows: not re.search("a[^b]", word(rows)),
    ("G(a -> X b)", "--complete --events a,b"): lambda rows: not re.search("a(?!c*b)", word(rows)),
    ("G(b -> Y a)", "--events all"): lambda rows: not re.search("(?<!a)b", word(rows)),
    ("F G b", "--complete --events all"): lambda rows: word(rows).endswith("b"),
    ("a at most once", ""): lambda rows: word(rows).count("a") <= 1,
    ("a leads to b within 2s", "--until 100"): answered_in_time,
    ("a leads to b within 2s", "--complete"): answered_in_time,
    ("a leads to b within 2s", "--complete --events all"): answered_in_time,
    ("G(a -> G[<=2s] !b)", ""): quiet_for_a_while,
    ("G(a -> amount <= 10)", ""): lambda rows: all(name != "a" or amount <= 10 for _, name, amount in rows),
    ("G(amount >= previous(amount))", "--event activity"): lambda rows: all(
        a[2] <= b[2] for a, b in pairwise(rows)
    ),
    ('activity == "b" only after activity == "a"', "--event activity"): lambda rows: (
        not re.match("c*b", word(rows))
    ),
}


@pytest.mark.parametrize(("formula", "options"), HOLDS)
def test_the_same_cases_break_the_rule(check, monkeypatch, formula, options):
    monkeypatch.setattr(replay, "BATCH_ROWS", 100)
    cases = random_cases(formula)
    found, summary, _ = check(as_csv(cases), formula, options)
    assert 10 < len(found) < 240
    assert found.keys() == {key for key, rows in cases.items() if not HOLDS[formula, options](rows)}
    assert all(second.isdigit() for second in found.values())  # No event's move shows in a verdict's time.
    if "--complete" in options:
        assert f"{len(found)} violated, {250 - len(found)} satisfied in 250 keys" in summary


def test_a_key_with_more_rows_than_a_batch(check, monkeypatch):
    monkeypatch.setattr(replay, "BATCH_ROWS", 2)
    cases = dict(list(random_cases(0).items())[:40])
    found = check(as_csv(cases), "a leads to b within 2s", "--complete")[0]
    assert found.keys() == {key for key, rows in cases.items() if not answered_in_time(rows)}


def test_a_case_is_not_complete_before_its_last_row(check):
    content = "time,event,key\n1,c,early\n2,c,late\n9,c,late\n"
    assert check(content, "F a", "--complete --until 5")[0] == {"early": "1"}


def test_complete_without_keys(check):
    assert "1 violated" in check("time,a\n1,0\n7,0\n", "F a", "--complete")[1]
    assert "1 satisfied" in check("time,event\n1,a\n1,b\n", "G(a -> X b)", "--complete --events all")[1]


def test_a_column_as_a_value(check):
    content = "order_id,status,updated_at\n1,paid,1\n1,shipped,2\n2,shipped,3\n"
    formula = 'order.status == "shipped" only after order.status == "paid"'
    found, _, err = check(content, formula, "--key order_id --time updated_at")
    assert (found, err) == ({"2": "3"}, "")


@pytest.mark.parametrize(
    ("content", "condition"),
    [
        ("time,x,key\n1,007,k", 'x == "007"'),
        ("time,x,key\n1,007,k", "x == 7"),
        ("time,x,key\n1,0.30,k", "x == 0.3"),
        ("time;x;key\n1;-1,5;k", "x == -1.5"),
        ("time,x,key\n1,t,k", "x == true"),
        ("time,x,key\n1,,k", "x == None"),
        ('{"time": 1, "x": null, "key": "k"}', "x == None"),
        ('{"time": 1, "x": 9007199254740993, "key": "k"}', "x > 9007199254740992"),
        ('{"time": 1, "proposition": "x", "value": "a b", "key": "k"}', 'x in ("a b", "c")'),
        ('{"time": 1, "event": "ER.Triage", "key": "k"}', "`ER.Triage`"),
    ],
)
def test_a_cell_takes_the_type_of_what_it_is_compared_with(check, content, condition):
    assert check(content, f"never {condition}")[0] == {"k": "1"}


def test_values_that_cannot_be_compared(check):
    _, summary, err = check("time,x,key\n1,5,k\n2,n/a,k", "G(x < 10)")
    assert "1 inconclusive" in summary and "a number with a text" in err
    assert "line 2: the value '1.500' may have decimals" in check("time;x;key\n1;1.500;k", "G(x < 10)")[2]
    assert "Did you mean 'amount'?" in check("time,event,amount\n1,a,5", "G(a -> amout < 10)")[2]


def test_a_recording_keeps_values_and_events(tmp_path, capsys):
    formula, path = 'G(a -> X(b & (code == "17" | total > 1.5)))', tmp_path / "record.jsonl"
    with Cluster(tmp_path, formula=formula, per_key=True, events="all", record_file=path) as cluster:
        node = cluster.start()
        node("import decimal, ltlguard")
        for key, code, total, steps in [
            (1, "17", "0", "ab"),
            (2, "8", "1.6", "ab"),
            (3, "8", "1.5", "ab"),
            (4, "17", "2", "acb"),
        ]:
            node(f"record('code', {code!r}, {key}); record('total', decimal.Decimal({total!r}), {key})")
            for step in steps:
                node(f"ltlguard.pulse({step!r}, {key})")
        assert node.finish() == 0
        live = cluster.outcomes()
    capsys.readouterr()
    assert main(["check", "--json", "--formula", formula, "--events", "all", str(path)]) == 1
    replayed = [
        (line["key"], line["verdict"]) for line in map(json.loads, capsys.readouterr().out.splitlines())
    ]
    assert replayed == live == [("3", "violated"), ("4", "violated")]
