"""Where in the application a statement was made."""

from __future__ import annotations

import sys
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from types import FrameType
from typing import Any

from ltlguard.changes import Place
from ltlguard.instrument.places import is_library

_awaiting: ContextVar[Place | None] = ContextVar("ltlguard.awaiting", default=None)


def awaited(original: Callable[..., Awaitable[Any]]) -> Callable[..., Awaitable[Any]]:
    """Wrap a coroutine function that has a thread do its work, so that `caller` there gives the `await`."""

    async def wrapper(*args: Any, **kwargs: Any) -> Any:
        outer = _awaiting.get()
        _awaiting.set(caller())
        try:
            return await original(*args, **kwargs)
        finally:
            _awaiting.set(outer)  # `reset` would raise if the coroutine is closed from another context.

    return wrapper


def caller(frame: FrameType | None = None) -> Place | None:
    """The innermost frame, from this one or the caller's outwards, that belongs to no ORM."""
    frame = frame or sys._getframe(1)
    while frame is not None:
        if not is_library(frame):
            return frame.f_code.co_filename, frame.f_lineno, frame.f_code.co_name
        if frame.f_code.co_name == "thread_handler" and "asgiref" in str(frame.f_globals.get("__name__")):
            return _awaiting.get()  # Further out is another call.
        frame = frame.f_back
    return None
