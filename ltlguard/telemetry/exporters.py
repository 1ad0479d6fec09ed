"""Which exporters the standard `OTEL_*` variables ask for."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

from ltlguard.log import log
from ltlguard.logic.suggest import did_you_mean

Signal = Literal["traces", "metrics"]
_OTLP_BY_PROTOCOL = {"grpc": "otlp_proto_grpc", "http/protobuf": "otlp_proto_http"}
_unsafe_parent: int | None = None
"""The process that forked while gRPC ran without its fork support. Using gRPC would abort its descendants."""


def exporter_classes(signal: Signal) -> list[Any]:
    """The classes, imported. What is asked for but missing is logged and left out."""
    if variable("OTEL_SDK_DISABLED").lower() == "true":
        return []
    listed = variable(f"OTEL_{signal.upper()}_EXPORTER") or ("otlp" if _otlp(signal, "ENDPOINT") else "")
    classes = []
    for name in dict.fromkeys(name.strip().lower() for name in listed.split(",")):
        if name not in ("", "none"):
            try:
                classes.append(_load(signal, _otlp_exporter(signal) if name == "otlp" else name))
            except Exception as error:
                log.warning("%s are not exported to %r: %s", signal, name, error)
    return classes


def note_fork(is_grpc_running: Callable[[], bool]) -> None:
    """Call this just before a fork. gRPC may run on for the host, or for a handshake that it cannot cancel."""
    global _unsafe_parent
    if _unsafe_parent in (None, os.getpid()):
        is_unsupported = variable("GRPC_ENABLE_FORK_SUPPORT").lower() in ("0", "false", "f", "no", "n")
        _unsafe_parent = os.getpid() if is_unsupported and is_grpc_running() else None


def variable(name: str) -> str:
    return os.environ.get(name, "").strip()


def _otlp(signal: Signal, setting: str) -> str:
    return variable(f"OTEL_EXPORTER_OTLP_{signal.upper()}_{setting}") or variable(
        f"OTEL_EXPORTER_OTLP_{setting}"
    )


def _otlp_exporter(signal: Signal) -> str:
    protocol = _otlp(signal, "PROTOCOL") or "grpc"
    if protocol not in _OTLP_BY_PROTOCOL:
        raise ValueError(f"the OTLP protocol is grpc or http/protobuf, not {protocol!r}")
    if protocol == "grpc" and _unsafe_parent not in (None, os.getpid()):
        raise OSError(
            "gRPC was running when this process was forked, with GRPC_ENABLE_FORK_SUPPORT off. "
            "Set OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf"
        )
    return _OTLP_BY_PROTOCOL[protocol]


@cache
def _load(signal: Signal, name: str) -> Any:
    from importlib.metadata import entry_points

    installed = entry_points(group=f"opentelemetry_{signal}_exporter")
    if name in installed.names:
        return installed[name].load()
    if name in _OTLP_BY_PROTOCOL.values() or not installed:
        raise LookupError("install ltlguard with its otlp extra")
    raise LookupError(f"no such exporter is installed. {did_you_mean(name, sorted(installed.names))}".strip())
