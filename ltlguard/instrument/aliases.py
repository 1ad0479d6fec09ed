"""Tell whether a write to one name of an object may change a watched attribute without our seeing it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from types import FunctionType, MemberDescriptorType
from typing import Any

from ltlguard.instrument.patches import held, lookup
from ltlguard.instrument.reader import Reader

_WAYS_PAST = frozenset({"__dict__", "vars"})


def find_aliases(reader: Reader, has_setattr: bool) -> None:
    """Have the reader compare its stored attributes before and after every write, unless each has only one name."""
    cls = reader.cls
    found = {attr: each for attr in reader.by_attr if reader.is_stored(each := lookup(cls, attr))}
    slots = {attr: each if isinstance(each, MemberDescriptorType) else None for attr, each in found.items()}
    names = {name for base in cls.__mro__[:-1] for name in vars(base)}
    if has_setattr or any(_is_alias(name, lookup(cls, name), slots) for name in names):
        reader.aliased, reader.snapshot = tuple(slots), _snapshot(cls, slots)


def _snapshot(cls: type, slots: dict[str, Any]) -> Callable[[Any], list[object]]:
    if (
        any(slots.values())
        or not cls.__dictoffset__
        or isinstance(lookup(cls, "__getattribute__"), FunctionType)
    ):
        return lambda obj: [held(obj, name, slot) for name, slot in slots.items()]
    return lambda obj: [*map(obj.__dict__.get, slots)]


def _is_alias(name: str, found: Any, slots: dict[str, Any]) -> bool:
    if isinstance(found, MemberDescriptorType):
        return any(found is slot and name != attr for attr, slot in slots.items())
    setter = getattr(type(found), "__set__", None)
    if isinstance(found, property) and type(setter) is not FunctionType:
        setter = found.fset
    code = getattr(inspect.unwrap(setter), "__code__", None) if type(setter) is FunctionType else None
    return code is not None and not _WAYS_PAST.isdisjoint(code.co_names)
