"""The metric instruments. A provider keeps an instrument for good, so they outlive any one reporter."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from opentelemetry.metrics import (
    CallbackOptions,
    MeterProvider,
    NoOpMeterProvider,
    Observation,
    get_meter_provider,
)
from opentelemetry.trace import NoOpTracerProvider

from ltlguard.telemetry.health import LOSSES, REFUSALS, Health

MAX_DESCRIPTION_LENGTH = 256
"""As a metric's attribute. Back ends refuse long ones."""
DELAY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0)


@dataclass(frozen=True)
class Metric:
    """An observable instrument, and the field of Health (or "verdicts" or "descriptions") that it shows."""

    name: str
    field: str
    unit: str
    description: str
    attributes: tuple[str, ...] = ()


_PROPERTY = "ltlguard.property"
COUNTERS = (
    Metric(
        "ltlguard.verdicts",
        "verdicts",
        "{verdict}",
        "Verdicts reported",
        (_PROPERTY, "ltlguard.verdict", "ltlguard.certain"),
    ),
    Metric("ltlguard.changes", "changes", "{change}", "Changes of this node's propositions"),
    Metric("ltlguard.packets.sent", "packets_sent", "{packet}", "Packets sent to peers"),
    Metric("ltlguard.bytes.sent", "bytes_sent", "{byte}", "Size of the packets sent to peers"),
    Metric(
        "ltlguard.messages.sent",
        "messages_sent",
        "{message}",
        "Protocol messages sent to peers",
        (_PROPERTY, "ltlguard.message.type"),
    ),
    Metric("ltlguard.refused", "refused", "{request}", "Requests refused", ("ltlguard.reason",)),
    Metric("ltlguard.lost", "lost", "{item}", "Items dropped at a limit or by a fault", ("ltlguard.what",)),
    Metric("ltlguard.predicate.errors", "predicate_errors", "{error}", "Predicates that raised"),
)
GAUGES = (
    Metric("ltlguard.peers.connected", "peers_connected", "{node}", "Peers that answer"),
    Metric("ltlguard.peers.expected", "peers_expected", "{node}", "Peers that should answer"),
    Metric("ltlguard.history.size", "history_size", "{change}", "Changes kept until they are judged"),
    Metric("ltlguard.keys.active", "keys_active", "{key}", "Keys with a run in progress"),
    Metric(
        "ltlguard.keys.overdue", "keys_overdue", "{key}", "Deadlines that have passed and wait for a node"
    ),
    Metric(
        "ltlguard.properties.waiting", "properties_waiting", "{property}", "Properties lacking a first value"
    ),
    Metric(
        "ltlguard.properties.paused", "properties_paused", "{property}", "Properties that nodes disagree on"
    ),
    Metric("ltlguard.clock.offset", "clock_offsets_ns", "s", "Estimated clock offset", ("ltlguard.peer",)),
    Metric(
        "ltlguard.property.info",
        "descriptions",
        "{property}",
        "What each property means",
        (_PROPERTY, "ltlguard.description"),
    ),
)

Figures = Mapping[str, Any]
"""By `Metric.field`: a number, or numbers by attribute values."""


def figures(
    health: Health,
    verdicts: Mapping[tuple[str, str, bool], int],
    lost: Mapping[str, int],
    descriptions: Mapping[str, str | None],
) -> Figures:
    """The monitor's figures together with the reporter's own."""
    all_lost = Counter({**dict.fromkeys(LOSSES, 0), **health.lost})
    all_lost.update(lost)
    return {
        **vars(health),
        "verdicts": verdicts,
        "lost": all_lost,
        "refused": {**dict.fromkeys(REFUSALS, 0), **health.refused},
        "descriptions": {
            (name, (text or "")[:MAX_DESCRIPTION_LENGTH]): 1 for name, text in descriptions.items()
        },
    }


class Instruments:
    """One provider's instruments, showing the reporter that they follow."""

    def __init__(self, provider: MeterProvider) -> None:
        self._source: Callable[[], Figures] | None = None
        self._earlier: dict[Metric, dict[tuple[str | bool, ...], float]] = {}
        """Totals of this process's closed reporters: a counter must not fall, nor miss the last export."""
        self._pid = os.getpid()
        meter = provider.get_meter("ltlguard")
        for metrics, create in (
            (COUNTERS, meter.create_observable_counter),
            (GAUGES, meter.create_observable_gauge),
        ):
            for metric in metrics:
                create(metric.name, [partial(self._observe, metric)], metric.unit, metric.description)
        delay = ("ltlguard.detection.delay", "s", "Time from the deciding instant to the verdict")
        try:
            self._delay = meter.create_histogram(*delay, explicit_bucket_boundaries_advisory=DELAY_BUCKETS_S)
        except TypeError:  # OpenTelemetry takes advice on buckets from 1.30 on.
            self._delay = meter.create_histogram(*delay)

    def follow(self, source: Callable[[], Figures]) -> None:
        if self._pid != os.getpid():  # What the parent counted is the parent's to export.
            self._pid, self._source, self._earlier = os.getpid(), None, {}
        if self._source is not None:
            self.release(self._source)
        self._source = source

    def release(self, source: Callable[[], Figures]) -> None:
        """Keep the source's totals, and stop showing its gauges."""
        if self._source == source:
            self._source, self._earlier = None, {metric: self._series(metric) for metric in COUNTERS}

    def record_delays(self, name: str, delays_ns: list[int]) -> None:
        attributes = {_PROPERTY: name}
        for delay_ns in delays_ns:
            self._delay.record(max(0, delay_ns) / 1e9, attributes)

    def _observe(self, metric: Metric, _: CallbackOptions) -> Iterator[Observation]:
        if self._pid == os.getpid():
            for labels, value in self._series(metric).items():
                yield Observation(value, dict(zip(metric.attributes, labels, strict=True)))

    def _series(self, metric: Metric) -> dict[tuple[str | bool, ...], float]:
        # Totals before source: if `release` runs in between, nothing is counted twice.
        series, source = dict(self._earlier.get(metric, {})), self._source
        if source is not None:
            figure = source()[metric.field]
            for key, value in figure.items() if metric.attributes else [((), figure)]:
                labels = key if isinstance(key, tuple) else (key,)
                series[labels] = series.get(labels, 0) + (value / 1e9 if metric.unit == "s" else value)
        return series


_registered: WeakKeyDictionary[MeterProvider, Instruments] = WeakKeyDictionary()


def instruments_of(provider: MeterProvider) -> Instruments:
    """The provider's instruments, made once. Those of the API's stand-in pass to the provider set later."""
    if provider not in _registered:
        inherited = [made for owner, made in _registered.items() if is_stand_in(owner)]
        is_heir = inherited and provider is get_meter_provider()
        _registered[provider] = inherited[0] if is_heir else Instruments(provider)
    return _registered[provider]


def is_stand_in(provider: object) -> bool:
    """Whether this is what the API hands out until the application sets a provider."""
    is_the_apis = type(provider).__module__.split(".")[:2] in (
        ["opentelemetry", "trace"],
        ["opentelemetry", "metrics"],
    )
    return is_the_apis and not isinstance(provider, NoOpTracerProvider | NoOpMeterProvider)
