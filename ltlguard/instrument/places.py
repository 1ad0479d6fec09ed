"""Where in the application's code a write was made."""

from __future__ import annotations

from sys import _getframe

from ltlguard.changes import WRITTEN
from ltlguard.instrument.native import speedups

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import CodeType, FrameType
    from typing import Any

    from ltlguard.changes import Origin, Place

    Noted = tuple[Any, Place | None, int]
    """An origin, with the tracing context in place of the span. Without a context, that is the origin itself."""

WRAPPER_FILE = "<ltlguard wrapper, skipped like importlib._bootstrap>"
"""Of our wrappers. `warnings` and `logging` do not count a frame towards `stacklevel` if its file is named so."""
_LIBRARIES = frozenset(
    {"ltlguard", "django", "django_fsm", "asgiref", "sqlalchemy", "sqlmodel", "pydantic", "attr", "attrs"}
    | {"contextlib", "concurrent", "threading", "asyncio", "functools", "dataclasses", "copy", "pickle"}
    | {"yaml", "jsonpickle", "cattrs", "dacite"}
)
_WRITER_DEPTH = 2 if speedups else 3
"""Below `note` are a method of the journal and the function that called it. That has no frame if it is in C."""
_MAX_SITES = 10_000

sites: dict[int, tuple[Origin | None, CodeType]] = {}
"""By the address of an instruction: the origin of its writes outside any span, or None if it is a library's.

A code object holds its own instructions, so `id(code) + offset` belongs to no other while the entry keeps it alive.
"""


def is_library(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in _LIBRARIES or frame.f_code.co_filename == WRAPPER_FILE


def note(get_context: Callable[[], Any] | None) -> Noted | None:
    """The origin of the write that this thread is making."""
    if get_context is None:
        return None
    origin = None
    try:
        frame: FrameType | None = _getframe(_WRITER_DEPTH)
    except ValueError:  # Called from C, with no Python beneath.
        frame = None
    while frame is not None:
        if origin := (sites.get(id(frame.f_code) + frame.f_lasti) or learn(frame))[0]:
            break
        frame = frame.f_back
    return (context, origin and origin[1], WRITTEN) if (context := get_context()) else origin


def learn(frame: FrameType) -> tuple[Origin | None, CodeType]:
    if len(sites) >= _MAX_SITES:
        sites.clear()
    code = frame.f_code
    place = code.co_filename, frame.f_lineno or code.co_firstlineno, code.co_name
    site = sites[id(code) + frame.f_lasti] = None if is_library(frame) else (None, place, WRITTEN), code
    return site
