"""Where in the application a statement was made."""

from __future__ import annotations

import sys
from types import FrameType

from ltlguard.changes import Place
from ltlguard.instrument.frames import FILENAME

_LIBRARIES = frozenset(
    {"ltlguard", "django", "django_fsm", "asgiref", "sqlalchemy", "sqlmodel", "contextlib", "concurrent"}
    | {"threading", "asyncio", "functools"}
)


def caller(frame: FrameType | None = None) -> Place | None:
    """The innermost frame, from this one or the caller's outwards, that belongs to no ORM."""
    frame = frame or sys._getframe(1)
    while frame is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in _LIBRARIES and frame.f_code.co_filename != FILENAME:
            return frame.f_code.co_filename, frame.f_lineno, frame.f_code.co_name
        frame = frame.f_back
    return None
