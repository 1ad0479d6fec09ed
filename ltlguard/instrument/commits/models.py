"""Which classes may follow commits, and which ORM's hooks they need."""

from __future__ import annotations

import atexit
import sys
from importlib import import_module
from types import FrameType, ModuleType
from weakref import WeakKeyDictionary

from ltlguard.instrument import advice, declarations, state
from ltlguard.instrument.arguments import PULSES
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.libraries.orm import is_model

_following: dict[str, ModuleType] = {}
"""The modules of `libraries` whose hooks are in place. Each has `follow()` and `unfollow()`."""
_unmapped: WeakKeyDictionary[type, str] = WeakKeyDictionary()
"""Classes that SQLAlchemy has yet to map, with the error to log if it never does."""


def check(cls: type, declaration: Declaration, frame: FrameType | None) -> None:
    """Raise TypeError unless the class is a model, or may become one. `frame` is the code that declares it."""
    if is_model(cls):
        return
    problem = (
        f'proposition {declaration.name!r} has on="{declaration.on}", '
        f"but {cls.__qualname__} is no Django or SQLAlchemy model"
    )
    if not (_uses_sqlalchemy(frame) if frame else "sqlalchemy" in sys.modules):
        raise TypeError(
            f"{problem}. Leave out `on` for an ordinary class. Make a Django mixin an abstract model. "
            "If SQLAlchemy maps the class later, import sqlalchemy in this module"
        )
    place = f"{frame.f_code.co_filename}:{frame.f_lineno}: " if frame else ""
    _unmapped[cls] = f"{place}{problem}, and it has not been mapped since"
    atexit.unregister(report_unmapped)
    atexit.register(report_unmapped)


def _uses_sqlalchemy(frame: FrameType) -> bool:
    for value in [*frame.f_globals.values(), *frame.f_locals.values()]:
        kind = type(value)  # Asking the value itself could wake a lazy object.
        named = value if issubclass(kind, type) or kind is type(check) else kind
        module = value.__name__ if kind is ModuleType else named.__module__
        if str(module).partition(".")[0] in ("sqlalchemy", "sqlmodel", "flask_sqlalchemy"):
            return True
    return False


def report_unmapped() -> None:
    """Log an error for each class that was expected to be mapped, and is not."""
    import logging

    while _unmapped:
        cls, error = _unmapped.popitem()
        children: list[type] = type.__subclasses__(cls)
        if not any(map(is_model, (cls, *children))):
            logging.getLogger("ltlguard").error("%s", error)


def mapped(cls: type) -> None:
    """Take note that a class was mapped. It may be unmapped again before the exit."""
    for base in cls.__mro__:
        _unmapped.pop(base, None)


def wanted(cls: type) -> list[Declaration]:
    """The monitored declarations that follow the rows of a class, inherited ones too."""
    found = declarations.effective(cls, committed=True)
    return [
        each for each in found if (state.pulsed(each.name) if each.on in PULSES else each.name in state.names)
    ]


def follow(cls: type) -> None:
    """Put the hooks of the class's ORM in place, or tell them that the declarations have changed."""
    is_django = any(base.__module__ == "django.db.models.base" for base in cls.__mro__)
    name = "django_commits" if is_django else "sqlalchemy_commits"
    try:
        library = _following[name] = import_module(f"ltlguard.instrument.libraries.{name}")
        library.follow()
    except Exception as error:
        if name in _following:
            _following.pop(name).unfollow()
        state.warn(
            (name, "follow"), f"cannot watch the commits of {cls.__qualname__!r}: {state.describe(error)}"
        )
        advice.doubt(cls)


def unfollow() -> None:
    """Take every hook out again."""
    while _following:
        _following.popitem()[1].unfollow()
