"""A fork, as the parent sees it."""

from __future__ import annotations

import os
import select
from collections.abc import Callable
from contextlib import suppress


class Fork:
    """Holds a pipe that closes once the child has joined the node and dropped this object, or has ended."""

    def __init__(self, unpause: Callable[[], object]) -> None:
        self._unpause = unpause
        self._ends: list[int] = []
        with suppress(OSError):
            self._ends += os.pipe()

    def resume_parent(self) -> None:
        self._unpause()
        if self._ends:
            os.close(self._ends.pop())

    def wait_for_child(self, timeout_s: float) -> None:
        if self._ends:
            poll = select.poll()
            poll.register(self._ends[0], select.POLLIN)
            poll.poll(timeout_s * 1000)

    def __del__(self, close: Callable[[int], None] = os.close) -> None:
        for end in self._ends:
            close(end)
