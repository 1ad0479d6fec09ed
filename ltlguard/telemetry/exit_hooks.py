"""The hooks with which the application's providers shut down at exit, and which must wait for the last verdicts."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator

from opentelemetry.metrics import MeterProvider, get_meter_provider
from opentelemetry.trace import TracerProvider, get_tracer_provider

from ltlguard.log import log
from ltlguard.telemetry.missing import warn_missing

_SAVED_AS = ("_atexit_handler", "_at_exit_handler")


def exit_hooks(
    tracer_provider: TracerProvider | None = None, meter_provider: MeterProvider | None = None
) -> list[Callable[[], object]]:
    """What the SDK's providers of spans, metrics and logs have registered with `atexit`."""
    providers = [tracer_provider or get_tracer_provider(), meter_provider or get_meter_provider()]
    hooks = []
    for provider in [*providers, *_logger_providers()]:
        saved = [getattr(provider, name) for name in _SAVED_AS if hasattr(provider, name)]
        if not saved and type(provider).__module__.startswith("opentelemetry.sdk."):
            name = type(provider).__name__
            warn_missing(
                f"the exit hook of OpenTelemetry's {name}", "verdicts given at exit may not reach it"
            )
        hooks += [hook for hook in saved if callable(hook) and hook not in hooks]
    return hooks


def _logger_providers() -> Iterator[object]:
    """The global one, and those that handlers of our log were given."""
    for name in ("opentelemetry.logs", "opentelemetry._logs"):
        if get_provider := getattr(sys.modules.get(name), "get_logger_provider", None):
            yield get_provider()
    for handler in (*log.handlers, *logging.root.handlers):
        yield getattr(handler, "_logger_provider", None)
