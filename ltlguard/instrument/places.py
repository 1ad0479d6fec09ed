"""Where in the application's code a write was made."""

from __future__ import annotations

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import CodeType, FrameType
    from typing import Any

    from ltlguard.changes import Place

    Noted = tuple[Any, CodeType | None, int]
    """The tracing context, and the application's code with the offset of its instruction."""

WRAPPER_FILE = "<ltlguard wrapper, skipped like importlib._bootstrap>"
"""Of our wrappers. `warnings` and `logging` do not count a frame towards `stacklevel` if its file is named so."""
_LIBRARIES = frozenset(
    {"ltlguard", "django", "django_fsm", "asgiref", "sqlalchemy", "sqlmodel", "pydantic", "attr", "attrs"}
    | {"contextlib", "concurrent", "threading", "asyncio", "functools", "dataclasses", "copy", "pickle"}
    | {"yaml", "jsonpickle", "cattrs", "dacite"}
)
_WRITER_DEPTH = 3
"""Between `note` and the application there is at least a method of the journal, and the function that called it."""
_MAX_REMEMBERED = 4096

_modules: dict[str, bool] = {}
"""By name: whether a module is the application's."""
_places: dict[tuple[int, int], tuple[Place, CodeType]] = {}


def is_library(frame: FrameType) -> bool:
    return not _is_own_module(frame) or frame.f_code.co_filename == WRAPPER_FILE


def noting(context: Callable[[], Any]) -> Callable[[], Noted]:
    """A function for the writer's thread that adds the place to `context()`. It leaves the slow part to `place`."""

    def note() -> Noted:
        try:
            frame: FrameType | None = sys._getframe(_WRITER_DEPTH)
        except ValueError:  # Called from C, with no Python beneath.
            frame = None
        while frame is not None:
            try:
                is_own = _modules[frame.f_globals["__name__"]]
            except (KeyError, TypeError):
                is_own = _is_own_module(frame)
            if is_own and (code := frame.f_code).co_filename != WRAPPER_FILE:
                return context(), code, frame.f_lasti
            frame = frame.f_back
        return context(), None, 0

    return note


def _is_own_module(frame: FrameType) -> bool:
    name = str(frame.f_globals.get("__name__"))
    is_own = name.partition(".")[0] not in _LIBRARIES
    if len(_modules) < _MAX_REMEMBERED:
        _modules[name] = is_own
    return is_own


def place(code: CodeType | None, offset: int) -> Place | None:
    if code is None:
        return None
    # Code compares by its contents, which is slow and ignores the file. The entry keeps its id from being reused.
    if (known := _places.get((id(code), offset))) is None:
        if len(_places) >= _MAX_REMEMBERED:
            _places.clear()
        line = next((line for start, end, line in code.co_lines() if start <= offset < end), None)
        known = _places[id(code), offset] = (
            (code.co_filename, line or code.co_firstlineno, code.co_name),
            code,
        )
    return known[0]
