"""Waits for gRPC's own threads to end.

Once its last channel and server are gone, gRPC takes itself down in the background. A child that is forked in the
middle of that inherits locked mutexes, and its first channel hangs the whole interpreter.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from ltlguard import realtime

BEGIN_S = 0.05
"""If the shutdown has not begun by then, the application uses gRPC too, and there will be none."""
END_S = 1.0
POLL_S = 0.002
_TASKS = Path("/proc/self/task")
_TIMER = "grpc_global_tim"
_SHUTDOWN = "grpc_shutdown"
_ALL = {_TIMER, _SHUTDOWN, "event_engine", "lifeguard", "timer_manager", "default-executo", "resolver-execut"}


def wait_for_grpc(*, has_served: bool) -> None:
    """gRPC stays up once it has served. Its own fork handlers then do the work, and no shutdown is to be expected."""
    if not _TASKS.is_dir():
        realtime.sleep(BEGIN_S)
        return
    began_s = realtime.monotonic()
    while names := _thread_names() & _ALL:
        is_running = _TIMER in names and _SHUTDOWN not in names
        if realtime.monotonic() - began_s > (BEGIN_S if is_running else END_S) or (is_running and has_served):
            return
        realtime.sleep(POLL_S)


def is_grpc_running() -> bool:
    """False also where the system does not show threads."""
    return bool(_thread_names() & _ALL)


def _thread_names() -> set[str]:
    names = set()
    with suppress(OSError):
        for task in _TASKS.iterdir():
            with suppress(OSError):
                names.add((task / "comm").read_text(errors="replace").strip())
    return names
