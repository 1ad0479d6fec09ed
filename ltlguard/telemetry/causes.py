"""The span that was active at a write, as the 25 bytes that travel with the change."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar

from opentelemetry import context as contexts
from opentelemetry.context import Context
from opentelemetry.trace import SpanContext, TraceFlags, get_current_span


def _quickest_getter() -> Callable[[], Context]:
    """Every change asks for the context. The standard runtime answers from a ContextVar, two calls further down."""
    runtime = getattr(contexts, "_RUNTIME_CONTEXT", None)
    variable = getattr(runtime, "_current_context", None)
    is_standard = type(runtime).__name__ == "ContextVarsRuntimeContext" and isinstance(variable, ContextVar)
    return variable.get if variable and is_standard else contexts.get_current


current_context = _quickest_getter()


def cause(context: Context) -> bytes | None:
    """Trace id, span id and trace flags of the context's span, if it has one."""
    span = get_current_span(context).get_span_context()
    if not span.is_valid:
        return None
    return span.trace_id.to_bytes(16) + span.span_id.to_bytes(8) + (span.trace_flags & 0xFF).to_bytes(1)


def span_context(packed: bytes) -> SpanContext:
    """The reverse of `cause`."""
    return SpanContext(
        trace_id=int.from_bytes(packed[:16]),
        span_id=int.from_bytes(packed[16:24]),
        is_remote=True,
        trace_flags=TraceFlags(int.from_bytes(packed[24:25])),
    )
