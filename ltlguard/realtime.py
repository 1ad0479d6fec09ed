"""The real clocks, whatever the host does to the `time` module. Nothing else in a monitored process reads `time`.

freezegun and `mock.patch` replace that module's functions, so ours come from a second instance of it. time-machine
redirects the C functions that both instances share, so each clock also has a way past that.
"""

from __future__ import annotations

import sys
import time as _hosts
from types import FunctionType, MethodType

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_TRIAL_NS = 40_000_000
_COARSEST_TICK_NS = 16_000_000
_c_library_clock: Callable[[], int] | None = None


def _second_instance() -> Any:
    spec: Any = _hosts.__spec__
    try:
        module = spec.loader.create_module(spec)
        spec.loader.exec_module(module)
    except (AttributeError, ImportError):  # Not CPython's built-in module.
        return _hosts
    return module


_own = _second_instance()
sleep: Callable[[float], None] = _own.sleep
# Some versions of time-machine redirect `monotonic` too, but none this spelling of it.
_monotonic_ns: Callable[[], int] = (
    MethodType(_own.clock_gettime_ns, _own.CLOCK_MONOTONIC) if sys.platform == "linux" else _own.monotonic_ns
)


def _time_ns() -> int:
    global _c_library_clock
    if "_time_machine" in sys.modules and sys.platform != "win32":
        _c_library_clock = _c_library_clock or _load_c_library_clock()
        return _c_library_clock()
    now_ns: int = _own.time_ns()
    return now_ns


def _load_c_library_clock() -> Callable[[], int]:
    import ctypes

    clock_gettime, timespec = ctypes.PyDLL(None).clock_gettime, ctypes.c_long * 2

    def read() -> int:
        clock_gettime(_own.CLOCK_REALTIME, now := timespec())
        return int(now[0] * 10**9 + now[1])

    return read


def _simulated(name: str) -> Callable[[], int] | None:
    """A plain function that was put in a clock's place before this import, and that keeps time.

    That is how one simulates a machine whose clock is wrong or coarse, so it counts as the machine's.
    """
    clock: Callable[[], int] = getattr(_hosts, name)
    if not isinstance(clock, FunctionType) or hasattr(clock, "mock") or "freezegun" in str(clock.__module__):
        return None
    try:
        began_ns, first_ns = _monotonic_ns(), clock()
        sleep(_TRIAL_NS / 1e9)
        passed_ns = clock() - first_ns
        keeps_time = _TRIAL_NS / 2 <= passed_ns <= _monotonic_ns() - began_ns + _COARSEST_TICK_NS
    except Exception:
        return None
    return clock if keeps_time else None


monotonic_ns = _simulated("monotonic_ns") or _monotonic_ns
time_ns = _simulated("time_ns") or _time_ns
READS_POSIX_CLOCKS = monotonic_ns is _monotonic_ns and time_ns is _time_ns and sys.platform == "linux"
"""Whether C code may read the two clocks itself, in place of calling `stamp_ns`."""


def stamp_ns(offset_ns: int) -> int:
    """The monotonic clock plus the offset, or the system's time if that is later.

    An idle process renews its offset late. Meanwhile its stamps must not fall behind those of other processes.
    """
    return max(monotonic_ns() + offset_ns, time_ns())


def monotonic() -> float:
    """For waits and timeouts."""
    return _monotonic_ns() / 1e9


def time() -> float:
    """For comparing with what the system stamps, such as a file's time. It is never simulated."""
    return _time_ns() / 1e9
