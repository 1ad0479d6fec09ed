"""`check` on the logs and exports that people already have."""

import gzip
import json
import os
import subprocess
import sys
import tracemalloc
from collections import Counter
from functools import partial
from random import Random

import pytest

from ltlguard.cli import check as command
from ltlguard.cli import main, progress
from ltlguard.offline.traces import replay, shapes, sorting, trace

RULE = "!shipped W paid"
EXPORT = """order_id,status,updated_at
1,paid,2025-03-01 12:00:00+00
1,shipped,2025-03-01 12:00:01+00
2,shipped,2025-03-01 12:00:02+00
"""
ROWS = [(1, "paid", 0), (1, "shipped", 1), (2, "shipped", 2)]
NOON_S = 1_740_830_400


def lines(record):
    return "".join(json.dumps(record(*row)) + "\n" for row in ROWS)


def iso(second):
    return f"2025-03-01T12:00:0{second}Z"


LOGS = {
    "export": (EXPORT, "--key order_id"),
    "titled export": ("Orders of today,,\n\n" + EXPORT, "--key ORDER_ID"),
    "padded": (EXPORT.replace("paid", "\x1b[32mpaid\x1b[0m\0"), "--key order_id"),
    "mysql": (
        "+----+---+---+\n| id | state | at |\n+----+---+---+\n"
        + "".join(f"| {o} | {e} | {iso(s)} |\n" for o, e, s in ROWS)
        + "+----+---+---+\n3 rows in set (0.00 sec)\n",
        "--key id",
    ),
    "sqlcmd": (
        EXPORT.replace("_at\n", "_at\n--------,------,--\n") + "\n(3 rows affected)\n",
        "--key order_id",
    ),
    "go": (EXPORT.replace("+00", " +0000 UTC"), "--key order_id"),
    "java": (EXPORT.replace("+00", "+00:00[Europe/London]"), "--key order_id"),
    "two dates": (
        "id,state,created_at,changed_at\n" + "".join(f"{o},{e},{iso(0)},{iso(s)}\n" for o, e, s in ROWS),
        "--key id --time changed_at",
    ),
    "structlog": (
        f'{{"event": "started", "timestamp": "{iso(0)}"}}\n'
        + lines(lambda o, e, s: {"order_id": o, "event": e, "time": 0.2, "timestamp": iso(s)}),
        "--key order_id",
    ),
    "pino": (lines(lambda o, e, s: {"time": (NOON_S + s) * 1000, "msg": e, "order": o}), "--key order"),
    "zap": (lines(lambda o, e, s: {"ts": NOON_S + s + 0.0, "msg": e, "order": o}), "--key order"),
    "nested": (
        lines(lambda o, e, s: {"@timestamp": iso(s), "event": {"action": e}, "order": {"id": o}}),
        "--key order.id",
    ),
    "a unit in the name": (
        lines(
            lambda o, e, s: {"atMillis": (NOON_S + s) * 1000, "kind": e, "was": "paid", "paid": 0, "key": o}
        ),
        "--time atMillis --event kind",
    ),
}


@pytest.fixture
def check(tmp_path, capsys):
    def check(content, options="", formula=RULE):
        (path := tmp_path / "log").write_text(content)
        code = main(["check", *(["--formula", formula] if formula else []), *options.split(), str(path)])
        return code, *capsys.readouterr()

    return check


@pytest.mark.parametrize("formula", [RULE, "!shipping.shipped W payments.paid"])
@pytest.mark.parametrize("name", LOGS)
def test_order_2_ships_unpaid(check, name, formula):
    code, out, _ = check(*LOGS[name], formula)
    assert code == 1 and out.startswith(f"default violated for key '2' at {iso(2)}\n")
    assert out.endswith(f"\n\ndefault: 1 violated, 1 satisfied in 2 keys up to {iso(2)}\n")


@pytest.mark.parametrize(
    "text", ['status == "shiped"', 'status in ("lost", "Shipped")', '!(status != "shiped")']
)
def test_a_misspelt_text_in_a_comparison_gets_a_hint(check, text):
    code, _, err = check(EXPORT, "--key order_id", f'{text} only after status == "paid"')
    assert code == 0
    assert err.count("status is never") == err.count("Did you mean 'shipped'?") == 1


@pytest.mark.parametrize("text", ['"shipped"', '"refunded"', '"unpaid"'])
def test_a_text_that_occurs_or_is_like_no_unread_one_gets_no_hint(check, text):
    assert "never" not in check(EXPORT, "--key order_id", f'status == {text} only after status == "paid"')[2]


@pytest.mark.parametrize("options", ["", "--event status"])
def test_a_text_without_its_quotes_gets_a_hint(check, options):
    code, _, errors = check(EXPORT, f"--key order_id {options}", "never status == shipped")
    assert (code, "Did you mean" in errors) == (2, False)
    assert 'If it is a text, write status == "shipped".' in errors


def test_the_null_of_a_dump_is_an_empty_cell(check):
    dump = "time\tkey\tamount\n1\t7\t5\n2\t7\t\\N\n3\t7\t500\n"
    assert check(dump, formula="never amount > 100")[::2] == (1, "")


def test_values_of_one_instant_need_events_to_keep_their_order(check):
    history, rule = "time,key,state\n1,7,paid\n1,7,sent\n", 'state == "sent" only after state == "paid"'
    assert "state has several values at one instant" in check(history, formula=rule)[2]
    assert check(history, "--event state", rule)[::2] == (0, "")
    assert check(history.replace("1,7,sent", "2,7,sent"), formula=rule)[::2] == (0, "")


def test_a_rule_on_events_warns_of_a_trace_without_any(check):
    history, rule = "time,key,state\n1,7,new\n2,7,sent\n", 'G(state == "new" -> X state == "paid")'
    assert "name it with --event" in check(history, "--events all", rule)[2]
    assert check(history, "--events all --event state", rule)[::2] == (1, "")


@pytest.mark.parametrize(("last", "is_warned"), [(20250304, True), (20250364, False)])
def test_numbers_that_look_like_days_get_a_warning(check, last, is_warned):
    err = check(f"time,event,key\n20250301,paid,1\n{last},shipped,1\n")[2]
    assert ("if they are days" in err) is is_warned


def test_guesses_are_told(check):
    err = check(*LOGS["export"])[2]
    assert "time from the column 'updated_at'" in err and "events from the column 'status'" in err
    assert "milliseconds since 1970" in check(*LOGS["pino"])[2]
    assert check(EXPORT, "--key order_id --time updated_at --event status")[2] == ""


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LOGS["two dates"][0], "", "Name one of 'created_at', 'changed_at', 'id', 'state' with --time"),
        ('{"total": 1, "results": [{"time": 1}]}', "", "its records seem to be in 'results'"),
        ("time,from,to\n1,paid,shipped\n", "", "Name one of 'from', 'to' with --event"),
        (
            "time,step\n1,packed\n",
            "",
            "The trace has: 'step'. If a column holds the names of events, give it with --event",
        ),
        (
            EXPORT,
            "--key order",
            "no column 'order' for --key; there are 'order_id', 'status', 'updated_at'. Did",
        ),
        ("time,signal,value\n1,paid,false\n2,shipped,true\n", "", "rename 'signal' to proposition"),
        (EXPORT.splitlines()[0], "", "a header but no rows"),
        (EXPORT, "--time when", "no column 'when' for --time"),
        (
            LOGS["zap"][0],
            "--event message",
            "no column 'message' for --event; there are 'ts', 'msg', 'order'",
        ),
        (EXPORT, "--per-key", "judged per key; name its column with --key, such as 'order_id'"),
        (EXPORT + f",paid,{iso(3)}\n", "--key order_id", "line 5: paid has no key"),
    ],
)
def test_what_is_not_obvious_is_asked_for(check, content, options, message):
    code, out, err = check(content, options)
    assert (code, out) == (2, "") and message in err


@pytest.mark.parametrize("content", [EXPORT, "time,id,order_id,paid,shipped\n1,1,1,1,\n2,2,1,,1\n3,3,2,,1\n"])
def test_an_unused_key_does_not_read_as_a_clean_pass(check, content):
    code, out, _ = check(content)
    assert code == 2
    summary = out.splitlines()[-1]
    assert "but the column 'order_id' is ignored" in summary and "add --key order_id" in summary
    code, out, _ = check(content, "--no-per-key")
    assert code == 0 and "ignored" not in out


@pytest.mark.parametrize(
    ("heading", "cells", "code"),
    [("order_id", "123", 2), ("order_id", "777", 0), ("id", "112", 2), ("id", "123", 0)],
)
def test_only_a_column_of_several_entities_changes_the_exit_code(check, heading, cells, code):
    events = "paid", "shipped", "shipped"
    records = [{"time": n, "event": event, heading: int(cells[n])} for n, event in enumerate(events)]
    assert check("\n".join(map(json.dumps, records)), "--json")[0] == code


def test_a_spec_has_said_that_its_rule_has_no_keys(check, tmp_path):
    (spec := tmp_path / "spec.toml").write_text(f"[properties.first]\nformula = '{RULE}'")
    code, out, _ = check(EXPORT, f"--spec {spec}", None)
    assert code == 0 and "add --key order_id --per-key;" in out
    assert check(EXPORT, f"--spec {spec} --key order_id --per-key", None)[0] == 1


@pytest.mark.parametrize(
    ("starts", "summary"),
    [
        ("paid", "no violations in 1 key (1 satisfied) up to {}; 1 key never started"),
        ("created", "no key to judge up to {}; 2 keys never started"),
        ("!created", "1 violated, 1 satisfied in 2 keys up to {}"),
    ],
)
def test_keys_that_never_start_are_counted_apart(check, starts, summary):
    out = check(EXPORT, f"--key order_id --starts {starts}")[1]
    assert out.splitlines()[-1] == f"default: {summary.format(iso(2))}"


def test_a_clean_run_counts_its_keys(check):
    rows = "".join(f"{key},paid,{key}\n{key}.5,shipped,{key}\n" for key in range(6000))
    assert check(f"time,event,key\n{rows}")[:2] == (
        0,
        "default: no violations in 6,000 keys (6,000 satisfied) up to 5999.5s\n",
    )


def test_a_doubtful_run_is_not_called_clean(check, monkeypatch):
    monkeypatch.setattr(replay, "BATCH_ROWS", 6)
    rows = "".join(
        f"{key},paid,{key}\n{key}.{'001' if key == 8 else '5'},shipped,{key}\n" for key in range(1, 11)
    )
    out = check(f"time,event,key\n{rows}", "--max-clock-skew 10ms", "!ship.shipped W pay.paid")[1]
    assert out == "default: 10 satisfied (1 not certain) in 10 keys up to 10.5s\n"


def test_an_event_that_never_occurs_is_a_warning(check):
    code, out, err = check(EXPORT.replace("paid", "Paid"), "--key order_id")
    assert code == 1 and "2 violated" in out
    assert "warning: paid never occurs" in err and "'Paid' is ignored: it differs from paid in case" in err
    assert "default: no key to judge" in check(EXPORT, "--key order_id --event status", "G !lost")[1]
    assert "violated at 2025-03-01T12:00:01Z" in check(EXPORT, "--event status", "!shipped W refunded")[1]


def test_events_of_one_instant_keep_the_order_of_their_rows(check):
    content = "time,event,key\n1,paid,a\n1,shipped,b\n1,shipped,a\n1,paid,b\n1,paid,c\n1,paid,c\n"
    out = check(content, "--json")[1]
    assert {line["key"]: line["verdict"][0] for line in map(json.loads, out.splitlines())} == {
        "a": "s",
        "b": "v",
        "c": "s",
    }
    out = check(content, "--json", "G(paid -> (paid W G !paid))")[1]
    assert [line["key"] for line in map(json.loads, out.splitlines())] == ["c"]


@pytest.mark.parametrize("is_per_key", [True, False])
@pytest.mark.parametrize(
    "formula", ["G(p -> G[<=3s] q)", "G(e -> H[<=3s] q)", "G(p -> G[1s,3s] !e)", "G(p -> F[<=3s] q)"]
)
def test_an_unrelated_event_of_the_same_instant_adds_no_certain_violation(check, formula, is_per_key):
    def violations(steps, key, noise):
        rows = [
            {"time": second, "event": "e" if e else "step", "p": p, "q": q}
            | ({"key": key} if is_per_key else {})
            for second, (p, q, e) in enumerate(steps, 1)
        ]
        rows[1:1] = [rows[0] | {"event": "noise"}] * noise
        out = check("\n".join(map(json.dumps, rows)), "--json --event event", formula)[1]
        return {line["time_ns"]: line["certain"] for line in map(json.loads, out.splitlines())}

    rng, outcomes = Random(1), set()
    for key in range(25):
        steps = [(rng.random() < 0.3, rng.random() < key / 25, rng.random() < 0.3) for _ in range(7)]
        steps[0] = (*steps[0][:2], False)
        truth, found = violations(steps, key, 0), violations(steps, key, 1)
        assert {time_ns for time_ns, certain in found.items() if certain} <= truth.keys()
        outcomes.update(found.values())
    assert True in outcomes


def test_each_gap_gets_its_report(check):
    values = [True, None, True, None, True]
    rows = "\n".join(
        json.dumps({"time": t, "proposition": "up", "value": v}) for t, v in enumerate(values, 1)
    )
    lines = map(json.loads, check(rows, "--json", "!up leads to up within 2s")[1].splitlines())
    assert [(line["verdict"], line["time_ns"] // 10**9) for line in lines] == [
        ("inconclusive", 2),
        ("inconclusive", 4),
    ]


def test_a_declared_name_need_not_be_written(check):
    rows = [{"declared": "paid"}, {"proposition": "shipped", "value": True, "key": "7"}]
    recording = [json.dumps({"time_ns": 5, "recorded_by": "shop"} | row) + "\n" for row in rows]
    code, _, err = check("".join(recording))
    assert (code, err) == (1, "")
    assert check(recording[1])[0] == 2


def test_a_recorded_load_is_not_certain(check):
    row = {"time_ns": 5, "recorded_by": "shop", "proposition": "shipped", "value": True, "key": "7"}
    for basis, certain in [({}, True), ({"basis": "loaded"}, False)]:
        assert json.loads(check(json.dumps(row | basis), "--json", "G !shipped")[1])["certain"] is certain


def test_gzip_on_standard_input():
    words = [sys.executable, "-m", "ltlguard", "check", "--formula", RULE, "--key", "order_id", "-"]
    done = subprocess.run(words, input=gzip.compress(EXPORT.encode()), capture_output=True)
    assert done.returncode == 1 and b"violated for key '2'" in done.stdout
    assert b"note: standard input: " in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_only_on_a_terminal(check, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_S", 0)
    monkeypatch.setattr(progress, "REDRAW_S", 0)
    monkeypatch.setattr(replay, "BATCH_ROWS", 3)
    assert "%" not in check(*LOGS["export"])[2]
    screen, terminal = os.openpty()
    with open(screen, "rb", buffering=0) as reader, open(terminal, "w") as writer:
        monkeypatch.setattr(sys, "stderr", writer)
        check(*LOGS["export"])
        print("END", file=writer, flush=True)
        shown = b""
        while b"END" not in shown:
            shown += reader.read(4096)
    assert b"\r100% reading " in shown and shown.endswith(b"\r100% judging\r\r            \rEND\r\n")


def random_log(rng, keys):
    """Few shapes, so that many keys share one; and pauses on both sides of the deadlines."""
    rows = []
    for key in range(keys):
        time_ms = rng.randrange(60_000)
        for _ in range(rng.randint(1, 3)):
            time_ms += rng.choice([0, 1, 400, 999, 1000, 1001, 2000, 2500])
            rows.append(f"{time_ms},{rng.choice('ab')},{key}\n")
    return "time_ms,event,key\n" + "".join(rows)


@pytest.mark.parametrize(
    "formula", ["!a W b", "G(a -> X b)", "F[<=2s] b", "G(a -> F[<=2s] b)", "G(a -> G[<=1s] !b)"]
)
@pytest.mark.parametrize("options", ["", "--repeat --until 40"])
def test_skipping_keys_of_a_known_shape_changes_nothing(check, monkeypatch, formula, options):
    monkeypatch.setattr(replay, "BATCH_ROWS", 100)
    content, skip, skipped = random_log(Random(formula), 600), shapes.Shapes.satisfied, Counter()

    def counting(self, entries):
        skipped[(result := skip(self, entries)) is not None] += 1
        return result

    monkeypatch.setattr(shapes.Shapes, "satisfied", counting)
    quick = check(content, options, formula)
    monkeypatch.setattr(shapes.Shapes, "satisfied", lambda *_: None)
    assert quick == check(content, options, formula)
    assert options or skipped[True] > 20


def test_memory_does_not_grow_with_the_keys(tmp_path, monkeypatch):
    monkeypatch.setattr(trace, "ExternalSort", partial(sorting.ExternalSort, chunk_rows=500))
    monkeypatch.setattr(command, "_CHUNK_REPORTS", 200)
    monkeypatch.setattr(replay, "BATCH_ROWS", 200)

    def peak(keys):
        rows = (f"{key},{'paid' if key % 9 else 'shipped'},{key:0400}\n" for key in range(keys))
        (path := tmp_path / "log").write_text("time,event,key\n" + "".join(rows))
        with open(os.devnull, "w") as sink:
            monkeypatch.setattr(sys, "stdout", sink)
            tracemalloc.start()
            try:
                assert main(["check", "--formula", RULE, str(path)]) == 1
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    peak(10)
    assert peak(20_000) - peak(4000) < 16_000 * 100  # A key alone takes 450 bytes.
