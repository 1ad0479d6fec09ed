"""What one span of an OTLP file says."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ltlguard.changes import WRITTEN, Origin
from ltlguard.offline.traces.cells import TraceError, quoted
from ltlguard.offline.traces.formats import otlp
from ltlguard.offline.traces.times import TimeParser

_SAMPLED = "01"


def full_name(span: Mapping[str, Any], name: str) -> str:
    """`payments.paid` for the span `paid` of the service `payments`. A service is spelt as a node would be."""
    node = "-".join(re.findall(r"[\w-]+", str(span.get(otlp.SERVICE, "")))).strip("-")
    return f"{node}.{name}" if node else name


def origin_of(span: Mapping[str, Any]) -> Origin | None:
    if not (span[otlp.TRACE_ID] and span[otlp.SPAN_ID]):
        return None
    return bytes.fromhex(span[otlp.TRACE_ID] + span[otlp.SPAN_ID] + _SAMPLED), None, WRITTEN


def end_of(span: Mapping[str, Any], start_ns: int, times: TimeParser, line: int) -> int | None:
    """None for a span that was still running. One of no length lasts a nanosecond, so that it counts."""
    if span[otlp.END] in (None, "0"):
        return None
    if (end_ns := times.parse(str(span[otlp.END]), 0, line)) < start_ns:
        raise TraceError(f"the span {quoted(str(span[otlp.NAME]))} ends before it starts")
    return max(end_ns, start_ns + 1)
