"""Chooses where spans and metrics go: the given providers, else the application's, else private ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from opentelemetry.metrics import MeterProvider, get_meter_provider
from opentelemetry.trace import Tracer, TracerProvider, get_tracer_provider

from ltlguard.log import log
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report, Unread
from ltlguard.telemetry.connection import Connection
from ltlguard.telemetry.exporters import exporter_classes
from ltlguard.telemetry.metrics import Figures, instruments_of, is_stand_in
from ltlguard.telemetry.spans import emit_span

if TYPE_CHECKING:
    from ltlguard.telemetry.private import PrivateMetrics, PrivateSpans


class Signals:
    """One reporter's connection to OpenTelemetry."""

    def __init__(
        self,
        node: str,
        source: Callable[[], Figures],
        warn: Callable[[str], None],
        tracer_provider: TracerProvider | None,
        meter_provider: MeterProvider | None,
    ) -> None:
        self._source = source
        self._tracer_provider, self._meter_provider = tracer_provider, meter_provider
        self._tracer: Tracer | None = None
        self._private_spans: PrivateSpans | None = None
        self._private_metrics: PrivateMetrics | None = None
        self._instruments = instruments_of(meter_provider or get_meter_provider())
        try:
            if is_stand_in(tracer_provider or get_tracer_provider()) and (
                classes := exporter_classes("traces")
            ):
                from ltlguard.telemetry import private

                self._private_spans = private.PrivateSpans(node, classes, warn)
            if is_stand_in(meter_provider or get_meter_provider()) and (
                classes := exporter_classes("metrics")
            ):
                from ltlguard.telemetry import private

                self._private_metrics = private.PrivateMetrics(node, classes, source)
        except Exception as error:
            log.warning("the exporters of the OTEL_* variables could not be set up: %s", error)
        self._instruments.follow(source)

    def connections(self) -> list[Connection]:
        """Those of the private providers."""
        return [
            each
            for owner in (self._private_spans, self._private_metrics)
            if owner
            for each in owner.connections
        ]

    def lost(self) -> dict[str, int]:
        return {self._private_spans.lane.name: self._private_spans.lane.lost} if self._private_spans else {}

    @property
    def has_tracer(self) -> bool:
        providers = self._tracer_provider, get_tracer_provider()
        return bool(self._private_spans) or any(each and not is_stand_in(each) for each in providers)

    @property
    def has_meter(self) -> bool:
        return bool(self._private_metrics or self._meter_provider) or not is_stand_in(get_meter_provider())

    def emit(self, reports: Sequence[Report | Unread], *, only_problems: bool) -> None:
        tracer, has_meter = self._current_tracer(), self.has_meter
        for each in reports:
            if has_meter:
                delays_ns = each.delays_ns if isinstance(each, Unread) else [each.detected_ns - each.time_ns]
                self._instruments.record_delays(each.property, delays_ns)
                if self._private_metrics:
                    self._private_metrics.record_delays(each.property, delays_ns)
            if (
                tracer
                and isinstance(each, Report)
                and not (only_problems and each.verdict is Verdict.SATISFIED)
            ):
                emit_span(tracer, each)

    def close(self, deadline_s: float) -> None:
        """Export what the private providers hold. The application's are the application's to shut down."""
        if self._private_metrics:
            self._private_metrics.finish()
        if self._private_spans:
            self._private_spans.close(deadline_s)
        if self._private_metrics:
            self._private_metrics.wait(deadline_s)
        self._instruments.release(self._source)

    def _current_tracer(self) -> Tracer | None:
        if self._tracer is None:
            for provider in self._tracer_provider, get_tracer_provider():
                if provider is not None and not is_stand_in(provider):
                    self._tracer = provider.get_tracer("ltlguard")
                    break
        return self._tracer or (self._private_spans.tracer if self._private_spans else None)
