"""Stand aside while a library finishes a class.

`@dataclass`, attrs and SQLAlchemy's mapper may come after `@proposition`. They would take our patches for the
user's own code and, say, generate no `__init__`. So while anything is monitored, a class is released before
such a step and watched again after it. Only SQLAlchemy has events for that; the others are wrapped.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

from ltlguard.instrument.libraries import sqlalchemy
from ltlguard.instrument.patches import Patches

Release = Callable[[type], bool]
Resume = Callable[[type, type], None]

_STEPS = (  # Each takes the class first, or as `maybe_cls`.
    ("dataclasses", "_process_class"),
    ("attr._next_gen", "attrs"),
    ("pydantic._internal._dataclasses", "complete_dataclass"),
)
_ATTRS = "attr._make"
_SQLALCHEMY = "sqlalchemy.orm"

_hooked: dict[str, Callable[[], None]] = {}
_callbacks: tuple[Release, Resume] | None = None
_awaiting_imports = False


def hook(release: Release, resume: Resume) -> None:
    """Call `release(cls)` before each such step and, if it returned true, `resume(cls, result)` after."""
    global _callbacks, _awaiting_imports
    _callbacks = release, resume
    modules = [*(module for module, _ in _STEPS), _ATTRS, _SQLALCHEMY]
    for module in modules:
        if module in sys.modules:
            _hook_module(module)
    if not _awaiting_imports:
        import wrapt

        _awaiting_imports = True
        for module in modules:
            wrapt.register_post_import_hook(lambda imported: _hook_module(imported.__name__), module)


def unhook() -> None:
    """Leave the libraries as they were."""
    global _callbacks
    _callbacks = None
    while _hooked:
        _hooked.popitem()[1]()


def _hook_module(name: str) -> None:
    if _callbacks is None or name in _hooked:
        return
    module = sys.modules[name]
    if name == _SQLALCHEMY:
        if hasattr(module, "Mapper"):
            _hooked[name] = sqlalchemy.listen(module, *_callbacks)
    elif name == _ATTRS:
        if hasattr(module, "_ClassBuilder"):
            _hooked[name] = _hook_attr_s(module._ClassBuilder, *_callbacks)
    elif hasattr(module, function := dict(_STEPS)[name]):
        patches = Patches(module)
        patches.set(function, _aside(getattr(module, function), *_callbacks))
        _hooked[name] = patches.undo


def _aside(step: Callable[..., Any], release: Release, resume: Resume) -> Callable[..., Any]:
    @wraps(step)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        cls = args[0] if args else kwargs.get("maybe_cls")
        if not isinstance(cls, type) or not release(cls):
            return step(*args, **kwargs)
        result = None
        try:
            result = step(*args, **kwargs)
            return result
        finally:
            resume(cls, result if isinstance(result, type) else cls)

    return wrapper


def _hook_attr_s(builder: Any, release: Release, resume: Resume) -> Callable[[], None]:
    """The older `@attr.s` has no single step: it makes a builder, and later asks it for the class."""
    begin, finish = builder.__init__, builder.build_class
    released: dict[int, type] = {}

    def __init__(self: Any, cls: type, *args: Any, **kwargs: Any) -> None:
        released.pop(id(self), None)
        if release(cls):
            released[id(self)] = cls
        begin(self, cls, *args, **kwargs)

    def build_class(self: Any) -> Any:
        result = finish(self)
        if (cls := released.pop(id(self), None)) is not None:
            resume(cls, result)
        return result

    patches = Patches(builder)
    patches.set("__init__", __init__)
    patches.set("build_class", build_class)
    return patches.undo
