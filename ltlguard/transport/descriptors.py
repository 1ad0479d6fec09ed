"""Descriptors belong to the host: it may use up all of them, or close ours and use their numbers again."""

from __future__ import annotations

import os
from contextlib import ExitStack

HEADROOM = 24


def check_headroom() -> None:
    """Raises OSError unless there are descriptors to spare. gRPC aborts the process if it finds none as it starts."""
    with ExitStack() as stack:
        for _ in range(HEADROOM):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))


def keep_for_ever(thing: object) -> None:
    """Never free it, not even at the interpreter's end, because its finaliser would do harm."""
    import ctypes

    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


class Claim:
    """Tells whether a descriptor still is what it was when we opened it."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._status = os.fstat(descriptor)

    def holds(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._status)
        except OSError:
            return False
