"""A verdict as a span."""

from __future__ import annotations

import json
import os
from functools import partial

from opentelemetry.context import Context
from opentelemetry.trace import (
    Link,
    NonRecordingSpan,
    Status,
    StatusCode,
    TraceFlags,
    Tracer,
    set_span_in_context,
)

from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report
from ltlguard.protocol.timeline import headline, timeline
from ltlguard.telemetry.causes import span_context


def emit_span(tracer: Tracer, report: Report) -> None:
    """One span in a trace of its own, from the deciding instant to its detection."""
    attributes: dict[str, str | bool] = {
        "ltlguard.id": report.id,
        "ltlguard.property": report.property,
        "ltlguard.formula": report.formula,
        "ltlguard.verdict": report.verdict.value,
        "ltlguard.certain": report.certain,
        "ltlguard.node": report.node,
        "ltlguard.witness": timeline(report),
    }
    if report.values:
        attributes["ltlguard.values"] = json.dumps(dict(report.values), ensure_ascii=False)
    if report.sources:
        attributes["ltlguard.sources"] = json.dumps([s.as_dict() for s in report.sources], ensure_ascii=False)
    if report.description is not None:
        attributes["ltlguard.description"] = report.description
    if report.key is not None:
        attributes["ltlguard.key"] = report.key
    if report.reason is not None:
        attributes["ltlguard.reason"] = report.reason
    causes = map(span_context, dict.fromkeys(report.causes))
    links = [Link(cause) for cause in causes if cause.is_valid]
    start = partial(
        tracer.start_span, "ltlguard.verdict", attributes=attributes, links=links, start_time=report.time_ns
    )
    span = start(context=Context())
    if not span.is_recording():
        # A parent-based sampler keeps the child of a sampled parent. Back ends show that parent as
        # missing, so it is made up only for the spans that would be dropped otherwise.
        parent = span_context(os.urandom(24) + bytes([TraceFlags.SAMPLED]))
        span = start(context=set_span_in_context(NonRecordingSpan(parent), Context()))
    if report.verdict is Verdict.VIOLATED:
        span.set_status(Status(StatusCode.ERROR, headline(report)))
    span.end(max(report.time_ns, report.detected_ns))
