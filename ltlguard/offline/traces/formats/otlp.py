"""OTLP JSON: one export request, or one on each line as a collector writes them. Each span is a row."""

from __future__ import annotations

import re
from base64 import b64decode
from collections.abc import Iterator
from typing import Any

from ltlguard.offline.traces.cells import TraceError, quoted
from ltlguard.offline.traces.formats.json_stream import JsonStream
from ltlguard.offline.traces.formats.source import Row

START = re.compile(r'[\s\[]*\{\s*"(resource_?([sS]pans|[lL]ogs|[mM]etrics)|batches)"\s*:\s*\[')
NAME, BEGIN, END, SERVICE = "name", "startTimeUnixNano", "endTimeUnixNano", "service.name"
TRACE_ID, SPAN_ID, PARENT_ID = "traceId", "spanId", "parentSpanId"
MAX_EARLY_SPANS = 20_000
"""Spans that wait for their resource, where that stands after them."""
_ID_BYTES = {TRACE_ID: 16, SPAN_ID: 8, PARENT_ID: 8}
_SCALARS = ("stringValue", "intValue", "boolValue", "doubleValue")
_MAX_DEPTH = 32


def span_rows(stream: JsonStream) -> Iterator[Row]:
    """The cells are the span's own fields, then its attributes, then those of its resource."""
    has_spans = False
    for _ in stream.records():
        for _ in _items_of(stream, "resourceSpans", "batches"):
            for line, span, resource in _spans(stream):
                cells = span | {name: value for name, value in resource.items() if name not in span}
                has_spans = True
                yield line, tuple(cells), [*cells.values()]
    if not has_spans:
        raise TraceError("this OTLP JSON holds no spans; logs and metrics are not read")


def _spans(stream: JsonStream) -> Iterator[tuple[int, dict[str, Any], dict[str, Any]]]:
    resource: dict[str, Any] | None = None
    early: list[tuple[int, dict[str, Any]]] = []
    for field in map(_camel_case, stream.fields()):
        if field == "resource":
            resource = _attributes(stream.value() or {}, stream.line)
        elif field in ("scopeSpans", "instrumentationLibrarySpans"):
            for _ in stream.items():
                for _ in _items_of(stream, "spans"):
                    span = _span(stream.value(), stream.line)
                    if resource is not None:
                        yield stream.line, span, resource
                    elif len(early) < MAX_EARLY_SPANS:
                        early.append((stream.line, span))
                    else:
                        raise TraceError(
                            f"more than {MAX_EARLY_SPANS} spans come before their resource", stream.line
                        )
        else:
            _pass_over(stream)
    for line, span in early:
        yield line, span, resource or {}


def _items_of(stream: JsonStream, *names: str) -> Iterator[None]:
    """Enter an object, and stop at each item of its arrays with these names."""
    for field in map(_camel_case, stream.fields()):
        if field in names and stream.peek() != "n":
            yield from stream.items()
        else:
            _pass_over(stream)


def _pass_over(stream: JsonStream, depth: int = 0) -> None:
    """Skip a value of any size, such as all the logs or metrics of a request."""
    char = stream.peek()
    if depth < _MAX_DEPTH and char in ("{", "["):
        for _ in stream.fields() if char == "{" else stream.items():
            _pass_over(stream, depth + 1)
    else:
        stream.value()


def _span(span: Any, line: int) -> dict[str, Any]:
    attributes = _attributes(span, line)
    span = {_camel_case(name): value for name, value in span.items()}
    cells = {name: span.get(name) for name in (NAME, BEGIN, END)}
    cells |= {name: _hex_id(span.get(name), name, line) for name in _ID_BYTES}
    return cells | {f"attributes.{name}" if name in cells else name: v for name, v in attributes.items()}


def _attributes(owner: Any, line: int) -> dict[str, Any]:
    """Those with a list or a map as their value are left out."""
    try:
        return {
            str(attribute["key"]): value
            for attribute in owner.get("attributes") or ()
            for kind, value in (attribute.get("value") or {}).items()
            if _camel_case(kind) in _SCALARS
        }
    except (AttributeError, KeyError, TypeError):
        raise TraceError(
            'expected an object whose "attributes" each have a "key" and a "value"', line
        ) from None


def _hex_id(text: Any, name: str, line: int) -> str | None:
    """OTLP writes ids in hex, and protobuf's own JSON writes them in base64."""
    if not text:
        return None
    size = _ID_BYTES[name]
    try:
        data = (
            bytes.fromhex(text)
            if len(text) == 2 * size
            else b64decode(text.replace("-", "+").replace("_", "/") + "==")
        )
    except (AttributeError, TypeError, ValueError):
        data = b""
    if len(data) != size:
        raise TraceError(f"the {name} {quoted(str(text))} is not {size} bytes in hex or base64", line)
    return data.hex()


def _camel_case(name: str) -> str:
    return re.sub(r"_([a-z])", lambda match: match[1].upper(), name) if "_" in name else name
