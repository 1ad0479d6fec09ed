"""Check temporal rules across running services.

The names in `__all__` and in `ltlguard.testing` are the public interface. Every other module is private.

PYTEST_DONT_REWRITE: pytest would otherwise warn whenever a package with a plugin was imported before it.
"""

# Importing this module must cost almost nothing, so it imports the rest only when that is used.
from __future__ import annotations

import os
import sys

from ltlguard.instrument import Proposition, atomic, during, proposition, pulse, record, refresh
from ltlguard.runtime.callbacks import CALLBACKS as _CALLBACKS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    from ltlguard.config.errors import ConfigError
    from ltlguard.logic.automaton import Automaton
    from ltlguard.logic.compiler import compile
    from ltlguard.logic.errors import FormulaError
    from ltlguard.logic.verdict import Verdict
    from ltlguard.protocol.report import Report

    _Callback = TypeVar("_Callback", bound=Callable[[Report], object])

__all__ = [
    "Automaton",
    "ConfigError",
    "FormulaError",
    "Proposition",
    "Report",
    "Verdict",
    "atomic",
    "compile",
    "during",
    "flush",
    "on_verdict",
    "proposition",
    "pulse",
    "record",
    "refresh",
    "start",
    "stop",
]
_LATE = {
    "Automaton": "logic.automaton",
    "ConfigError": "config.errors",
    "FormulaError": "logic.errors",
    "Report": "protocol.report",
    "Verdict": "logic.verdict",
    "compile": "logic.compiler",
}


def start(formula: str | None = None, **options: object) -> bool:
    """Start monitoring, and return whether it runs.

    Each option is a variable's name in lower case without `LTLGUARD_`, and overrides it; `tracer_provider` and
    `meter_provider` are taken too. With any other option, monitoring that already runs is stopped first. Bad
    configuration is logged, or raised as ConfigError with `strict=True`.
    """
    from ltlguard.runtime import lifecycle

    return lifecycle.start(**options) if formula is None else lifecycle.start(formula=formula, **options)


def flush(timeout: float | None = 5.0) -> bool:
    """Wait until all up to now is judged and reported. False if that took more than `timeout` seconds."""
    timeout = float("inf") if timeout is None else timeout
    lifecycle = sys.modules.get("ltlguard.runtime.lifecycle")
    return bool(lifecycle.flush(timeout)) if lifecycle else True


def stop() -> None:
    """Settle what can be settled within LTLGUARD_EXIT_TIMEOUT, hand over, and undo every patch."""
    if lifecycle := sys.modules.get("ltlguard.runtime.lifecycle"):
        lifecycle.stop()


def on_verdict(callback: _Callback) -> _Callback:
    """Call `callback(report)`, on a thread of ltlguard's, for each verdict that this process reports."""
    if not callable(callback):
        raise TypeError(f"on_verdict takes a function, not {type(callback).__name__}")
    if callback not in _CALLBACKS:
        _CALLBACKS.append(callback)
    return callback


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LATE:
            raise AttributeError(f"module 'ltlguard' has no attribute {name!r}")
        value = globals()[name] = getattr(__import__(f"ltlguard.{_LATE[name]}", fromlist=[name]), name)
        return value


def __dir__() -> list[str]:
    return __all__


def _is_command_line() -> bool:
    """Whether this process is the `ltlguard` command, which reads the same variables but is no node."""
    interpreter = sys.orig_argv[: max(len(sys.orig_argv) - len(sys.argv), 0) + 1]
    program = os.path.basename(interpreter[-1]) if interpreter else ""
    return program in ("ltlguard", "ltlguard.exe", "-mltlguard")


def _is_ours(variable: str) -> bool:
    """Not those that Kubernetes sets for a Service whose name begins like ours."""
    return (
        variable.upper().startswith("LTLGUARD_") and "_PORT" not in variable and "_SERVICE_" not in variable
    )


if any(_is_ours(name) and os.environ[name] for name in os.environ) and not _is_command_line():
    # Starting waits for the monitor thread, which imports from this package and would wait for this import in turn.
    vars(sys.modules[__name__].__spec__)["_initializing"] = False
    start()
