"""Keeps the monitor's own RPCs out of the application's traces."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from ltlguard.telemetry.missing import warn_missing

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SAVED_AS = {"server": "_original_func", "insecure": "_original_insecure", "secure": "_original_secure"}
"""Where the gRPC instrumentors keep the function that each of their closures replaced."""
_MAX_LAYERS = 16


def original(function: _Function) -> _Function:
    """gRPC's own `server`, `insecure_channel` or `secure_channel`, whatever has been patched over it.

    OpenTelemetry's `suppress_instrumentation` would remove only the client's span, not the server's.
    """
    for _ in range(_MAX_LAYERS):
        inner: _Function | None = getattr(function, "__wrapped__", None) or _replaced_by(function)
        if inner is None:
            break
        function = inner
    return function


def _replaced_by(function: Callable[..., Any]) -> Any:
    if not inspect.isfunction(function) or function.__module__ != "opentelemetry.instrumentation.grpc":
        return None
    instrumentor = inspect.getclosurevars(function).nonlocals.get("self")
    if (replaced := getattr(instrumentor, _SAVED_AS.get(function.__name__, ""), None)) is None:
        warn_missing("what OpenTelemetry's gRPC instrumentor replaced", "calls between nodes will be traced")
    return replaced
