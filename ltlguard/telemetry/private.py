"""Providers of our own, for an application that has none. Only this module imports the SDK.

Exporting runs on our threads, not the SDK's. Those would come back to life in a forked child with the
parent's connections, could not be started while the interpreter exits, and retry a dead collector for
longer than an exit may take. Connections are opened at the first export, because the process may be about
to fork. Imports are not put off, because a fork in the middle of one leaves its lock held in the child.
"""

from __future__ import annotations

import math
import os
import threading
import uuid
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from opentelemetry import context
from opentelemetry.metrics import get_meter_provider
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import MetricReader, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor, TracerProvider
from opentelemetry.sdk.trace.export import SpanExportResult
from opentelemetry.sdk.trace.id_generator import RandomIdGenerator

from ltlguard.log import log
from ltlguard.telemetry.connection import Connection
from ltlguard.telemetry.exporters import variable
from ltlguard.telemetry.lane import Lane, seconds_until
from ltlguard.telemetry.metrics import Figures, Instruments, instruments_of, is_stand_in
from ltlguard.telemetry.missing import warn_missing

MAX_QUEUED_SPANS = 10_000
FIRST_EXPORT_S = 5.0
"""How long the application has to set a provider, or to fork, before metrics open a connection or a port."""


class _SystemIds(RandomIdGenerator):
    """The SDK's ids come from `random`: they would repeat in a host that seeds it, and disturb its sequence."""

    def generate_span_id(self) -> int:
        return int.from_bytes(os.urandom(8)) or 1

    def generate_trace_id(self) -> int:
        return int.from_bytes(os.urandom(16)) or 1


class PrivateSpans(SpanProcessor):
    """A tracer whose spans go to the given exporters."""

    def __init__(self, node: str, classes: Sequence[Any], warn: Callable[[str], None]) -> None:
        self.connections = [Connection(create) for create in classes]
        provider = TracerProvider(resource=_resource(node), shutdown_on_exit=False, id_generator=_SystemIds())
        provider.add_span_processor(self)
        self.tracer = provider.get_tracer("ltlguard")
        self.lane = Lane("export", self._export, warn, limit=MAX_QUEUED_SPANS, batch_size=512, linger_s=0.2)

    def on_end(self, span: ReadableSpan) -> None:
        if span.context and span.context.trace_flags.sampled:
            self.lane.put(span)

    def close(self, deadline_s: float) -> None:
        if self.lane.close(deadline_s):  # Otherwise an export is stuck, and shutdown would wait for it.
            for connection in self.connections:
                connection.shutdown()

    def _export(self, spans: list[ReadableSpan]) -> None:
        token = context.attach(_uninstrumented())
        try:
            results = [connection.export(spans) for connection in self.connections]
        finally:
            context.detach(token)
        if SpanExportResult.FAILURE in results:
            raise ConnectionError("the collector did not take the spans")


class PrivateMetrics:
    """Exports the figures at intervals and at the end, until the application sets a provider."""

    def __init__(self, node: str, classes: Sequence[Any], source: Callable[[], Figures]) -> None:
        self._node = node
        scraped = [each for each in classes if isinstance(each, type) and issubclass(each, MetricReader)]
        self.connections = [Connection(create) for create in classes if create not in scraped]
        self._unopened: list[Any] = [*scraped, *self.connections]
        self._source = source
        self._instruments: list[Instruments] = []
        self._pushing: list[MeterProvider] = []
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="ltlguard-metrics", daemon=True)
        self._thread.start()

    def record_delays(self, name: str, delays_ns: list[int]) -> None:
        if _is_needed():
            self._open()
            for instruments in self._instruments:
                instruments.record_delays(name, delays_ns)

    def finish(self) -> None:
        """Begin the last export."""
        self._closing.set()

    def wait(self, deadline_s: float) -> None:
        self._thread.join(seconds_until(deadline_s))

    def _run(self) -> None:
        interval_s = _interval_s()
        wait_s = min(interval_s, FIRST_EXPORT_S)
        last = False
        while not last:
            last = self._closing.wait(wait_s)
            if not _is_needed():
                break
            self._open()
            self._each(MeterProvider.force_flush)
            wait_s = interval_s
        for instruments in self._instruments:
            instruments.release(self._source)
        self._each(MeterProvider.shutdown)

    def _open(self) -> None:
        with self._lock:
            while self._unopened:
                outlet = self._unopened.pop()
                try:
                    if outlet not in self.connections:
                        instruments = instruments_of(_scraped_provider(outlet, self._node))
                    else:
                        outlet.copy_preferences()
                        reader = PeriodicExportingMetricReader(outlet, export_interval_millis=math.inf)
                        self._pushing.append(_provider(reader, self._node))
                        instruments = Instruments(self._pushing[-1])
                except Exception as error:
                    log.warning("metrics are not exported by %s: %s", outlet.__name__, error)
                else:
                    instruments.follow(self._source)
                    self._instruments.append(instruments)

    def _each(self, action: Callable[[MeterProvider], object]) -> None:
        for provider in self._pushing:
            try:
                action(provider)
            except Exception as error:
                log.warning("metrics could not be exported: %s", error)


def _uninstrumented() -> context.Context:
    if key := getattr(context, "_SUPPRESS_INSTRUMENTATION_KEY", None):
        return context.set_value(key, True)
    warn_missing("OpenTelemetry's key that suppresses instrumentation", "its own exports may be traced")
    return context.get_current()


def _is_needed() -> bool:
    return is_stand_in(get_meter_provider())


@cache
def _scraped_provider(create: Callable[[], MetricReader], node: str) -> MeterProvider:
    """Kept for the life of the process, as is the port that its reader opens."""
    return _provider(create(), node)


def _provider(reader: MetricReader, node: str) -> MeterProvider:
    return MeterProvider(metric_readers=[reader], resource=_resource(node), shutdown_on_exit=False)


def _resource(node: str) -> Resource:
    # Not Resource.create: it needs a thread pool, which an exiting interpreter refuses.
    ours = {
        "service.name": node,
        "service.instance.id": _instance_id(os.getpid()),
        "telemetry.sdk.language": "python",
    }
    return Resource(ours).merge(OTELResourceDetector().detect())


@cache
def _instance_id(pid: int) -> str:
    """One per process, so that the workers of a node do not overwrite each other's series."""
    return str(uuid.UUID(bytes=os.urandom(16), version=4))


def _interval_s() -> float:
    try:
        interval_s = float(variable("OTEL_METRIC_EXPORT_INTERVAL")) / 1000
    except ValueError:
        interval_s = 0
    return min(interval_s, threading.TIMEOUT_MAX) if interval_s > 0 else 60.0
