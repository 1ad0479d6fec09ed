"""gzip, XES and OTLP JSON, and the limits on each."""

import gzip
import io
import json
import sys
from itertools import cycle
from random import Random
from types import SimpleNamespace

import pytest
from google.protobuf.json_format import MessageToDict
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider

from ltlguard.logic.compiler import compile
from ltlguard.offline.traces.cells import TraceError
from ltlguard.offline.traces.columns import Choice
from ltlguard.offline.traces.formats import gunzip, source
from ltlguard.offline.traces.trace import Trace
from ltlguard.protocol.rule import Rule

S = 10**9
TABLE = b"time,a\n1,1\n2,0\n"


def reading(names):
    return Rule("rule", compile(f"F({' & '.join(names)})"))


@pytest.fixture
def load(tmp_path):
    """`(time_ns, name, value, key)` of each change."""

    def load(content, names=("a", "b"), width=4, **flags):
        (path := tmp_path / "trace").write_bytes(content if isinstance(content, bytes) else content.encode())
        rule = reading(names)
        with Trace([path], [rule], flags=Choice(**flags)) as trace:
            return [change[:width] for change in trace.changes(rule)]

    return load


@pytest.fixture(params=[7, source.CHUNK_BYTES])
def any_chunks(request, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", request.param)


@pytest.mark.parametrize(
    "packed",
    [
        gzip.compress(TABLE),
        gzip.compress(TABLE.decode().encode("utf-16")),
        gzip.compress(TABLE[:9]) + gzip.compress(b"") + gzip.compress(TABLE[9:]) + bytes(600),
    ],
    ids=["plain", "utf-16", "members"],
)
def test_gzip(load, any_chunks, packed):
    assert load(packed) == [(S, "a", True, None), (2 * S, "a", False, None)]


def test_gzip_gives_back_every_byte():
    rng = Random(0)
    data = b"".join(rng.choice([rng.randbytes(5000), bytes(200_000)]) for _ in range(20))
    packed = gzip.compress(data)
    assert b"".join(gunzip.gunzip(packed[at : at + 999] for at in range(0, len(packed), 999))) == data


@pytest.mark.parametrize(
    ("packed", "message"),
    [
        (gzip.compress(TABLE)[:-4], "cut short"),
        (gzip.compress(TABLE)[:-8] + bytes(8), "damaged"),
        (gzip.compress(TABLE) + b"and more", "damaged"),
    ],
    ids=["short", "checksum", "tail"],
)
def test_damaged_gzip(load, packed, message):
    with pytest.raises(TraceError, match=f"trace: the gzip data .*{message}"):
        load(packed)


class Endless(io.RawIOBase):
    def __init__(self, first, rest):
        self._pieces, self._first = cycle([rest]), first

    def read(self, size):
        piece, self._first = self._first or next(self._pieces), None
        return piece


@pytest.mark.parametrize(
    ("member", "message"),
    [
        (gzip.compress(b"3,1" + b" " * 100_000 + b"\n"), "more than 250 times its size"),
        (
            gzip.compress(
                b"3,1,".ljust(5000) + b"\n" + b"# " + Random(0).randbytes(900).hex().encode() + b"\n"
            ),
            "GiB",
        ),
        (bytes(60_000), "next to nothing"),
    ],
    ids=["bomb", "rows", "nothing"],
)
def test_gzip_that_never_ends(monkeypatch, member, message):
    monkeypatch.setattr(gunzip, "MAX_BYTES", 8 << 20)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Endless(gzip.compress(TABLE), member)))
    with pytest.raises(TraceError, match=f"standard input.*{message}"):
        Trace(["-"], [reading("a")])


@pytest.mark.parametrize(
    "content",
    [
        b"time,a,key,note\xe9\n1,1,k,Su\xeb G\xf4\n",
        b"time,a,key,note\n1,1,k,zero\0byte\n",
        b'{"time": 1, "note": "\xff\t", "a": true, "key": "k"}\n',
    ],
)
def test_stray_bytes_in_an_ignored_column(load, any_chunks, content):
    assert load(content) == [(S, "a", True, "k")]


def test_stray_bytes_that_would_change_the_result(load):
    with pytest.raises(TraceError, match=r"line 3: the key .* not UTF-8"):
        load("time,a,key\n1,1,k\n2,1,Zoë\n".encode("cp1252"))
    with pytest.raises(TraceError, match=r"line 2: the name .* not UTF-8"):
        load("time,event\n1,payé\n".encode("cp1252"), ["payé"], event="event")


def test_json_reads_alike_wherever_chunks_end(load, any_chunks):
    lines = [
        '{"time":1,"a":1}',
        "# note",
        '{"time":2,',
        '"a":0}',
        '{"time":3,"a":1,"x":"}"}',
        "",
        '{"time":4,"a":0}',
    ]
    assert [value for _, _, value, _ in load("\r\n".join(lines))] == [True, False, True, False]
    with pytest.raises(TraceError, match="line 8: the value 'x'"):
        load("\n".join([*lines, '{"time":5,"a":"x"}', ""]))


def event(name, second):
    return (
        f'<event><string key="concept:name" value="{name}"><string key="concept:name" value="meta"/></string>'
        f'<date key="time:timestamp" value="1970-01-01T01:00:0{second}.000+01:00"/>'
        '<string key="org:resource" value="Zoë &amp; co"/></event>'
    )


XES = f"""<?xml version="1.0" encoding="UTF-8"?>
<!-- A comment -->
<log xes.version="1.0" xmlns="http://www.xes-standard.org/">
<global scope="event"><string key="concept:name" value="__INVALID__"/></global>
<string key="concept:name" value="the log"/>
<trace><string key="concept:name" value="first"/>{event("a", 1)}{event("other", 2)}</trace>
<trace>{event("b", 3)}<string key="concept:name" value="läte"/></trace>
<trace>{event("a", 4)}</trace>
</log>"""


@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1", "UTF-16"])
def test_xes(load, encoding):
    changes = load(gzip.compress(XES.replace("UTF-8", encoding).encode(encoding)))
    assert changes[::2] == [(S, "a", True, "first"), (3 * S, "b", True, "läte"), (4 * S, "a", True, "#3")]
    assert changes[1] == (S + 1, "a", False, "first")


def test_xes_by_another_key(load):
    assert {key for *_, key in load(XES, key="org:resource")} == {"Zoë & co"}


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
BAD_XML = {
    "DOCTYPE .* entities": f'<!DOCTYPE log [<!ENTITY e0 "ha">{LAUGHS}]><log><trace a="&e9;"/></log>',
    "line 2: .* DOCTYPE": '\n<!DOCTYPE log SYSTEM "other.dtd"><log/>',
    "undefined entity": '<log><trace a="&e9;"/></log>',
    "line 8: bad XML": XES[:-12],
    "not an XES log": '<?xml version="1.0"?><html/>',
    "nested more than": "<log>" + "<a>" * 200,
    "tag is longer": '<log><trace a="' + "x" * 5_000_000,
    "different names": "<log>" + "".join(f"<a{n}/>" for n in range(30_000)),
    "before their case's name": "<log><trace>" + "<event/>" * 30_000,
    "outside any <trace>": f"<log>{event('a', 1)}</log>",
    "encoding 'klingon' is unknown": '<?xml version="1.0" encoding="klingon"?><log/>',
    "line 7: the time 'soon'": XES.replace("1970-01-01T01:00:03.000+01:00", "soon"),
}


@pytest.mark.parametrize("message", BAD_XML)
def test_bad_xml(load, message):
    with pytest.raises(TraceError, match=message):
        load(BAD_XML[message])


def export(*spans, **options):
    """The real SDK's request for `(service, name, start, end, order)`, in protobuf's JSON; and the spans."""
    made = []
    for service, name, start_ns, end_ns, order in spans:
        provider = TracerProvider(resource=Resource({"service.name": service}), shutdown_on_exit=False)
        attributes = {"order.id": order, "step": name.upper(), "tags": ["x"]}
        made.append(provider.get_tracer("test").start_span(name, start_time=start_ns, attributes=attributes))
        made[-1].end(end_ns)
    return MessageToDict(encode_spans(made), **options), made


SPANS = [
    ("shop.api", "a", 10, 30, 1),
    ("shop.api", "a", 20, 40, 1),
    ("depot", "b", 35, 35, 2),
    ("depot", "c", 1, 2, 3),
]
TRUTHS = [(10, "a", True, "1"), (20, "a", True, "1"), (30, "a", True, "1"), (35, "b", True, "2")]
TRUTHS += [(36, "b", False, "2"), (40, "a", False, "1")]


def resource_last(request):
    return {"resourceSpans": [dict(reversed(each.items())) for each in request["resourceSpans"]]}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(export(*SPANS)[0]),
        json.dumps(export(*SPANS, preserving_proto_field_name=True)[0], indent=2),
        json.dumps(resource_last(export(*SPANS)[0])),
        "\n".join(['{"resourceLogs": [{"a": [1, {}]}]}', *(json.dumps(export(span)[0]) for span in SPANS)]),
    ],
    ids=["one request", "snake case", "resource last", "lines"],
)
def test_a_name_is_true_while_any_span_of_that_name_runs(load, text):
    assert load(text, key="order.id") == TRUTHS


def test_a_padded_name_of_a_span_counts(load):
    text = json.dumps(export(*SPANS)[0])
    padded = text.replace('"name": "a"', '"name": "a \\u0000"')
    assert padded != text and load(padded, key="order.id") == TRUTHS


def test_a_node_is_a_service(load):
    changes = load(json.dumps(export(*SPANS)[0]), ["shop-api.a", "shop-api.b"], key="order.id")
    assert {name for _, name, _, _ in changes} == {"shop-api.a"}


@pytest.mark.parametrize("in_hex", [False, True])
def test_ids_become_keys_and_links(load, any_chunks, in_hex):
    request, (span,) = export(SPANS[0])
    ids = {"traceId": f"{span.context.trace_id:032X}", "spanId": f"{span.context.span_id:016X}"}
    request["resourceSpans"][0]["scopeSpans"][0]["spans"][0] |= ids if in_hex else {}
    (*_, key, origin), _ = load(json.dumps(request), width=5, key="traceId")
    assert (key, origin[0][:24].hex()) == (ids["traceId"].lower(), "".join(ids.values()).lower())


def test_a_span_attribute_as_the_event(load):
    changes = load(json.dumps(export(*SPANS)[0]), ["B"], key="order.id", event="step")
    assert changes == [(35, "B", True, "2"), (36, "B", False, "2")]


def test_a_request_far_longer_than_a_record(load):
    request, _ = export(SPANS[0])
    request["resourceSpans"][0]["scopeSpans"][0]["spans"] *= 5000
    assert len(text := json.dumps(request)) > source.MAX_ROW_CHARS
    assert len(load(text, key="order.id")) == 10_000


GOOD_OTLP = json.dumps(export(SPANS[0])[0])
BAD_OTLP = {
    "ends too soon": GOOD_OTLP[:-3],
    "ends before it starts": GOOD_OTLP.replace('"30"', '"5"'),
    "not 16 bytes": GOOD_OTLP.replace('"traceId": "', '"traceId": "AAAA'),
    "expected an object": '{"resourceSpans": [{"scopeSpans": [{"spans": [7]}]}]}',
    "holds no spans": '{"resourceMetrics": [{}]}',
}


@pytest.mark.parametrize("message", BAD_OTLP)
def test_bad_otlp(load, message):
    with pytest.raises(TraceError, match=message):
        load(BAD_OTLP[message])
