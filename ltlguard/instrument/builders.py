"""Stand aside while a library finishes a class.

`@dataclass`, attrs and SQLAlchemy's mapper may come after `@proposition`. They would take our patches for the
user's own code and, say, generate no `__init__`. So while anything is monitored, a class is released before
such a step and watched again after it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps
from types import ModuleType
from typing import Any

from ltlguard.instrument.frames import unblamed
from ltlguard.instrument.hooks import Hooks
from ltlguard.instrument.libraries import django, sqlalchemy_writes
from ltlguard.instrument.patches import Patches

Release = Callable[[type], bool]
Resume = Callable[[type, type], None]

_STEPS = (  # Each takes the class first, or as `maybe_cls`.
    ("dataclasses", "_process_class"),
    ("attr._next_gen", "attrs"),
    ("pydantic._internal._dataclasses", "complete_dataclass"),
)
_ATTRS = "attr._make"

_CONSEQUENCE = "@proposition must stand above its decorators, and on their subclasses too"
_hooks = Hooks()


def hook(release: Release, resume: Resume) -> None:
    """Call `release(cls)` before each such step and, if it returned true, `resume(cls, result)` after."""

    def hook_step(function: str, module: ModuleType, patches: list[Any]) -> None:
        patches.append(patched := Patches(module))
        patched.set(function, _aside(getattr(module, function), release, resume))

    def hook_attr_s(module: ModuleType, patches: list[Any]) -> None:
        patches.append(_hook_attr_s(module._ClassBuilder, release, resume))

    for module, function in _STEPS:
        _hooks.add(module, partial(hook_step, function), _CONSEQUENCE)
    _hooks.add(_ATTRS, hook_attr_s, _CONSEQUENCE)
    _hooks.add("sqlalchemy.orm", partial(sqlalchemy_writes.hook, release, resume), _CONSEQUENCE)
    _hooks.add("django_fsm", django.hook_fsm, "a transition is seen only at the next write or save")


def unhook() -> None:
    """Leave the libraries as they were."""
    _hooks.undo()


@unblamed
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


@unblamed
def _hook_attr_s(builder: Any, release: Release, resume: Resume) -> Patches:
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
    return patches
