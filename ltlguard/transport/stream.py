"""A two-way stream of frames between two processes of one node."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol


class Stream(Protocol):
    def send(self, frame: bytes) -> None:
        """Never raises: a broken stream says so through its `Receiver`."""

    def close(self) -> None: ...


Receiver = Callable[[Stream, bytes | None], None]
"""Called on the stream's own thread with each frame, and with None when it has ended."""


class CallError(Exception):
    """A call to another process failed. The text is fit for a log."""
