"""A declaration, resolved against one class: where its value comes from, and which writes may change it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

from ltlguard.changes import Content
from ltlguard.instrument import state
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.patches import lookup


class Source:
    """A declaration, resolved against one class."""

    __slots__ = (
        "attr",
        "content",
        "inputs",
        "is_method",
        "key",
        "mentions",
        "name",
        "runs_code",
        "stored",
        "value",
        "when",
    )

    def __init__(self, declaration: Declaration, cls: type, is_stored: Callable[[object], bool]) -> None:
        attr, key = declaration.attr, declaration.key
        found = lookup(cls, attr) if attr else declaration.when
        self.name = declaration.name
        self.attr = attr
        self.when = declaration.when
        self.content: Callable[[object], Content] = (
            partial(state.content, self.name) if self.name in state.compared else bool
        )
        """What a write says of the predicate's result."""
        self.key = key
        self.is_method = declaration.is_method
        self.stored = attr if attr and is_stored(found) else None
        """The attribute that holds the value, unless code computes it."""
        self.value: Callable[[Any], object] | None = None
        """What to test. With None, the object itself."""
        if attr and self.stored:
            self.value = lambda obj: getattr(obj, attr, UNSET)
        elif attr and type(found).__name__ == "cached_property":  # Reading it would fix its value.
            self.value = lambda obj: obj.__dict__.get(attr, UNSET)
        elif attr and declaration.is_method and (callable(found) or isinstance(found, classmethod)):
            self.value = lambda obj: getattr(obj, attr)()
        elif attr:
            self.value = lambda obj: getattr(obj, attr)

        self.inputs: tuple[str, ...] | None = None
        """The attributes whose writes matter. With None, any may."""
        of_value = _names(cls, attr, is_stored) if attr else None
        self.runs_code = of_value is None
        """Whether the value is computed, rather than stored or merely passed on."""
        of_key = () if key is None else _names(cls, key, is_stored) if isinstance(key, str) else None
        if of_value is not None and of_key is not None:
            self.inputs = (*of_value, *of_key)
        code = getattr(getattr(found, "fget", found), "__code__", None)
        self.mentions: set[str] = {self.stored} if self.stored else set(getattr(code, "co_names", ()))
        """Attributes that the truth may depend on, as far as is known."""

    def truth(self, value: object) -> Content:
        """What the proposition is for a value; None if that cannot be told."""
        try:
            return self.content(value if self.when is None else self.when(value))
        except Exception as error:
            state.failed(self.name, "predicate", error)
            return None


def _names(cls: type, attr: str, is_stored: Callable[[object], bool]) -> tuple[str, ...] | None:
    """The names of one stored value: an attribute, and that which it merely returns. None if code computes it."""
    found = lookup(cls, attr)
    if is_stored(found):
        return (attr,)
    behind = _returned(found)
    if behind and is_stored(lookup(cls, behind)) and lookup(cls, "__getattr__") is UNSET:
        return attr, behind
    return None


def _returned(found: object) -> str | None:
    """`x`, for a property whose getter is just `return self.x`."""
    if type(found) is not property or type(found.fget) is not FunctionType:
        return None
    code = found.fget.__code__
    return code.co_names[0] if code.co_code == _plain_getter.__code__.co_code else None


def _plain_getter(self: Any) -> object:
    return self.x
