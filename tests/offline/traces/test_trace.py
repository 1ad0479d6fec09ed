import json
import os
import random

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.logic.text import EncodingError
from ltlguard.offline.traces.cells import TraceError
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.rule import Rule
from tests.offline.traces.test_formats import GOOD_OTLP, XES

S = 10**9
RULE = Rule("rule", compile("a U n.b"))
EXPECTED = [(0, "a", False), (0, "n.b", False), (2_100_000_000, "a", True), (9 * S, "n.b", True)]
RECORDS = [{"time_ns": time_ns, "proposition": name, "value": value} for time_ns, name, value in EXPECTED]
FORMS = {
    "long": "time,proposition,value\n0,a,false\n0,n.b,false\n2.1,a,true\n9,n.b,true\n",
    "wide": "time,a,n.b\n0,0,0\n2.1,1,\n9,,1",
    "tabs": "time\ta\tn.b\n0\tno\tno\n2.1\tyes\n9\t\tYes\n",
    "semicolons": "sep=;\r\nTime (s);A;N.B\r\n0,000;FALSE;FALSE\r\n2,100;TRUE;\r\n9,000;;TRUE\r\n",
    "quoted commas": 'time,a,n.b\n0,0,0\n"2,1",1,\n9,,1',
    "title": "Time, UTC\n\n TIME ,Proposition , Value,\n0, a, off\n,,\n0, n.b, F\n\n2.1, a, on\n9, n.b, T",
    "joined": "time,a,n.b\n0,0,0\n# restarted\n\ufefftime,a,n.b\n2.1,1,\n9,,1\n",
    "other columns": 'note,a,time,n.b\n"two\nlines",0,0,0\n#7,1,21e-1,\n,,9.0000000001,1\n',
    "other names": "time,proposition,value\n0,a,0\n0,n.b,0\n1,speed,17\n2.1,a,1\n9,n.b,1\n",
    "unordered": "time,proposition,value\n9,n.b,1\n0,a,0\n2.1,a,1\n0,n.b,0\n",
    "milliseconds": "time_ms,a,n.b\n0,0,0\n2100,1,\n9000,,1\n",
    "basic ISO": "time,a,n.b\n19700101T000000Z,0,0\n19700101T010002.1+0100,1,\n19700101T000009Z,,1\n",
    "zones": "time,a,n.b\n1970-01-01T0:00Z,0,0\n1970-01-01 05:30:02.1+05:30,1,\n1969-12-31T19:00:09-05,,1\n",
    "no zone": "time;a;n.b\n1970-01-01;0;0\n1970-01-01 00:00:02,1;1;\n1970/01/01 0:00:09;;1\n",
    "json lines": "".join(json.dumps(record) + "\n\n" for record in RECORDS),
    "commented": "# export\n// of today\n" + "\n# more\n".join(map(json.dumps, RECORDS)),
    "titled": "Export of today\n\n" + "\n".join(map(json.dumps, RECORDS)),
    "fenced": "```json\n" + json.dumps(RECORDS) + "\n```\n",
    "commented out": "time,a,n.b\n0,0,0\n# 1,1,1\n2.1,1,\n9,,1",
    "psql": " time | a | n.b\n------+---+----\n    0 | f | f\n  2.1 | t |\n    9 |   | t\n(3 rows)\n",
    "nested": '{"time":0,"a":0,"n":{"b":0}}\n{"time":2.1,"a":1,"n":{}}\n{"time":9,"n":{"b":1}}\n',
    "json": json.dumps(RECORDS, indent=2),
    "wide json": '[{"time":0,"a":0,"n.b":"no"},{"time":2.1,"a":true,"n.b":null},{"Time":"9","n.b":1,"x":[]}]',
}


@pytest.fixture
def load(tmp_path):
    def load(*contents):
        paths = [tmp_path / f"trace{i}" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Trace(paths, [RULE])

    return load


def writes(trace):
    with trace:
        return [change[:3] for change in trace.changes(RULE)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_changes(load, form, encoding):
    assert writes(load(FORMS[form].encode(encoding))) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        "time,a\n1700000000.123456789,1",
        "time,a\n2023-11-14T22:13:20.123456789Z,1",
        'time,a\n"1,700,000,000.123456789",1',
        "time;a\n1.700.000.000,123456789;1",
        "time_ns,a\n1700000000123456789,1",
        '{"time": 1700000000.123456789, "a": true}',
        '{"time": 1700000000123.456789, "a": true}',
        '{"ts": 1700000000123456789, "a": true}',
    ],
)
def test_times_are_exact(load, content):
    assert writes(load(content)) == [(1_700_000_000_123_456_789, "a", True)]


def test_files_are_merged_by_time_and_ties_keep_their_order(load):
    trace = load("time,a\n1,1\n3,1\n3,0", '{"time": 2, "n.b": 1}\n{"time": 3, "a": 1}')
    assert [(t // S, value) for t, _, value in writes(trace)] == [(1, 1), (2, 1), (3, 1), (3, 0), (3, 1)]


def test_a_recording(load):
    with load(
        '{"time_ns": 1, "proposition": "a", "value": true, "key": 42}\n'
        '{"time_ns": 2, "proposition": "a", "value": null, "key": " 042"}\n'
        '{"time_ns": 9}\n{"time_ns": 3, "lost": "n"}\n'
    ) as trace:
        assert list(trace.changes(RULE)) == [(1, "a", True, "42", None), (2, "a", None, " 042", None)]
        assert (trace.start_ns, trace.end_ns, trace.losses, trace.names.has_keys) == (1, 9, [(3, "n")], True)


@pytest.mark.parametrize("separator", [",", "\n"])
def test_json_longer_than_one_read(load, separator):
    body = separator.join(f'{{"time_ns": {i}, "a": {i % 2}}}' for i in range(10_000))
    assert writes(load(f"[{body}]")) == [(i, "a", i % 2 == 1) for i in range(10_000)]
    if separator == "\n":
        with pytest.raises(TraceError, match="line 10001: the time 'x'"):
            load(body + '\n{"time": "x"}')


REFUSED = {
    "": "line 1: the trace is empty",
    "0,a,true\n": "no header with a time",
    "title\ntime,a\n\n1,maybe": "line 4: the value 'maybe' is not a truth value",
    "time,a\n-1,1": "line 2: the time '-1' is negative",
    "time,a\n,1": "line 2: the time is missing",
    "time,a\n0,0\n#N/A,1": "line 3: the time '#N/A' is neither",
    "time,a\nnan,1": "line 2: the time 'nan' is neither",
    "time,a\n01/02/2024 10:00,1": "line 2: .* ISO 8601",
    "time,a\n2024-02-30T10:00,1": "line 2: .* not a date",
    "time,a\n17000000000,1": "line 2: .* time_ms",
    "time,a\n1700000000,1\n1700000000000,0": "line 3: .* time_ms",
    "time,a\n1700000000000,1\n1700000001,0": "line 3: .* not in milliseconds",
    "time,a\n1700000000000,1\n0700000000000,0": "line 3: .* not in milliseconds",
    "time,a\n2024-02-29 10:00:00,1\n2024-02-30 10:00:00,1": "line 3: .* not a date",
    "time,a\n2024-01-01 10:00:00,1\n1924-01-01 10:00:00,1": "line 3: .* negative",
    "2024-01-01T10:00Z,a,1\n2024-01-01T11:00Z,a,0": "no header with a time",
    '1, "a": 1}\n{"time": 2, "a": 0}': "line 1: ",
    "time_ns,a\n1.7E+18,1": "line 2: .* spreadsheet may have rounded",
    "time,a\n2,1,1": "line 2: the row has 3 cells but the header has 2",
    'time,a\n5,1\n"1,234",1': "line 3: .* thousands separator",
    "time;a\n1.234;1\n2,5;0": "line 2: .* thousands separator",
    "time,a\n2024-01-01T10:00Z,1\n2024-01-01T11:00,0": "line 3 has no time zone",
    "time,a,a\n1,1,0": "line 1: there are two columns named 'a'",
    "time,proposition\n1,a": "no value column",
    "time,proposition,value\n1,a,": "line 2: a has no value",
    "time,proposition,value\n1,,1": "line 2: .* no proposition",
    "time,proposition,value\n1,a,1\n2,A,0": "line 3: 'A' differs from a only in case",
    'time,a,note\n1,1,"open\n2,0,x\n': "line 2: a quotation mark is left open",
    '{"time": 1, "a": 1}\n{"time": 2, "a"': "line 2: bad JSON",
    '[{"time": 1, "a": 1},': "cut short",
    '[{"time": 1, "a": 1},\n7]': "line 2: expected an object",
    '{"tme": 1, "a": 1}': "Did you mean 'time'",
    '{"time": 1, "proposition": "a"}': "no value column",
    '{"time": ' + "[" * 500_000: "nested too deeply",
    "time,a\n" + "1" * 2_000_000: "line 2: the line is longer",
    "time,a,key\n1,1," + "k" * 2000: "line 2: the key .* longer",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_bad_input_names_the_cause_and_the_line(load, content):
    with pytest.raises(TraceError, match=REFUSED[content]):
        load(content)


@pytest.mark.parametrize(
    ("content", "per_key", "message"),
    [
        ("time,a,n.bb\n1,1,1", False, "n.b never has a value .* Did you mean 'n.bb'"),
        ("time,proposition,value\n1,a,1\n1,b,1", False, "Did you mean 'b'"),
        ("time,a,n.b\n1,1,", False, "n.b never has a value .* The trace has: 'a'"),
        ("time,a,n.b,key\n1,1,1,x\n2,0,0,", True, "line 3: a has no key"),
        ("time,a,n.b,key\n1,1,1,x", False, "line 2: a has a key"),
    ],
)
def test_a_trace_that_does_not_fit_the_rule(load, content, per_key, message):
    with load(content) as trace, pytest.raises(TraceError, match=message):
        trace.require(Rule("rule", compile("a U n.b"), per_key=per_key))


def test_fuzz(load):
    """Damaged traces are read in order or refused with a place; nothing else is raised."""
    scraps = [
        *'<>&/",;\t\n\r{}[]:.-e#\0\ufeff²٣',
        "null",
        "9" * 30,
        "1e999",
        "time",
        "key",
        "lost",
        "\\ud800",
    ]
    forms = [
        *FORMS.values(),
        XES,
        GOOD_OTLP,
        "id,step,at\n1,a,2025-03-01 12:00:00+00\n1,b,2025-03-01 12:00:01+00",
    ]
    read = refused = 0
    for seed in range(int(os.environ.get("FUZZ_RUNS", "1500"))):
        rng = random.Random(seed)
        data = bytearray(rng.choice(forms).encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            scrap = rng.choice([b"", rng.randbytes(1), *(rng.choice(scraps).encode() for _ in range(4))])
            data[at : at + rng.choice([0, 0, 1, 5])] = scrap
        try:
            changes = writes(load(bytes(data)))
        except (TraceError, EncodingError) as error:
            assert "trace0" in str(error), seed
            refused += 1
        else:
            times = [time_ns for time_ns, _, _ in changes]
            assert times == sorted(times) and all(0 <= time_ns < 2**62 for time_ns in times), seed
            read += 1
    assert read and refused
