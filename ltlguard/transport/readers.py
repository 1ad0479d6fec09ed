"""Who waits for a socket: a thread of its own, or else the monitor thread between its steps.

Python 3.12.0 to 3.12.2 start no thread once the interpreter is exiting. That is just when a process may have to reach
a new holder, or become the holder itself.
"""

from __future__ import annotations

import os
import select
from collections.abc import Callable
from threading import Thread
from typing import Any

from ltlguard.transport.greenlets import halt_if_inherited

POLL_S = 0.005
MAX_STEPS = 256
"""For one socket in one turn."""

_threadless: list[tuple[int, Any, Callable[[], bool]]] = []


def start_reading(connection: Any, step: Callable[[], bool], name: str) -> Thread | None:
    """Call `step`, which blocks until the socket is readable, for as long as it returns True."""
    pid = os.getpid()

    def run() -> None:
        while step():
            pass
        halt_if_inherited(pid)

    try:
        (thread := Thread(target=run, name=name, daemon=True)).start()
    except RuntimeError:
        _threadless.append((pid, connection, step))
        return None
    return thread


def read_threadless() -> bool:
    """Read what has come on the sockets that have no thread. Returns whether there are any, to poll them again."""
    for entry in tuple(_threadless):
        pid, connection, step = entry
        is_open = pid == os.getpid() and connection.fileno() >= 0
        for _ in range(MAX_STEPS):
            if not (is_open and _is_readable(connection)):
                break
            is_open = step()
        if not is_open:
            _threadless.remove(entry)
    return bool(_threadless)


def can_start_threads() -> bool:
    try:
        (thread := Thread(name="ltlguard-probe", daemon=True)).start()
    except RuntimeError:
        return False
    thread.join()
    return True


def _is_readable(connection: Any) -> bool:
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(0))
