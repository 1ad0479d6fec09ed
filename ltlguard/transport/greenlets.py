"""Under gevent and eventlet our threads are greenlets, which unlike threads survive a fork."""

from __future__ import annotations

import os
from threading import Event

_waits: list[Event] = []


def halt_if_inherited(pid: int) -> None:
    """Never return in another process than this one. Ending would not do: `threading` has forgotten the thread."""
    if pid != os.getpid():
        _waits.append(never := Event())  # A greenlet that nothing refers to is unwound.
        never.wait()
