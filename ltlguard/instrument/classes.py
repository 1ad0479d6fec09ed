"""Patch the classes whose propositions are monitored, and their subclasses; and take it all back."""

from __future__ import annotations

import os
from collections.abc import Iterator
from enum import Enum
from functools import partial
from threading import RLock
from types import MemberDescriptorType
from typing import Any
from weakref import WeakValueDictionary

from ltlguard.changes import Content
from ltlguard.instrument import advice, builders, declarations, loaders, state
from ltlguard.instrument.aliases import find_aliases
from ltlguard.instrument.attributes import Watched, WatchedSlot
from ltlguard.instrument.frames import unblamed
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries import msgspec, orm, tuples
from ltlguard.instrument.libraries.pydantic import PydanticReader
from ltlguard.instrument.methods import assigning, constructing, listing, wrap
from ltlguard.instrument.patches import lookup
from ltlguard.instrument.reader import Reader
from ltlguard.instrument.shortcuts import object_setter
from ltlguard.values import Value

# Any other value in a class body may be a field of some library that has yet to look at it.
_PLAIN = (type(None), int, float, complex, str, bytes, tuple, frozenset, list, dict, set, Enum)

_patched: WeakValueDictionary[int, type] = WeakValueDictionary()
_lock = RLock()  # For declaring and attaching. Writers never take it.


def _renew_lock() -> None:
    global _lock
    _lock = RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def watch(cls: type) -> dict[str, Content]:
    """Bring a class and its subclasses in line with their declarations. Returns the class-level defaults."""
    defaults: dict[str, Content] = {}
    with _lock:
        builders.hook(_release, _rebuilt)
        family = sorted({id(each): each for each in _family(cls)}.values(), key=lambda c: len(c.__mro__))
        for each in family:
            _release(each)
        for each in family:
            try:
                defaults = _patch(each) | defaults
            except Exception as error:
                _release(each)
                state.warn(each.__qualname__, f"cannot watch {each.__qualname__!r}: {state.describe(error)}")
    return defaults


def release_all() -> None:
    """Undo every patch."""
    with _lock:
        builders.unhook()
        loaders.unhook()
        for cls in list(_patched.values()):
            _release(cls)


def _family(cls: type) -> Iterator[type]:
    yield cls
    children: list[type] = type.__subclasses__(cls)
    for child in children:
        yield from _family(child)


def _release(cls: type) -> bool:
    if _patched.pop(id(cls), None) is None:
        return False
    reader = vars(cls)["__ltlguard__"]
    reader.patches.undo()
    reader.census.known.clear()
    return True


def _rebuilt(old: type, new: type) -> None:
    """Watch a class that has just been made, or that a library has just finished."""
    if new is not old and declarations.own(old):
        declarations.add(new, declarations.own(old))
    if (journal := state.journal) is not None:
        journal.write_defaults(watch(new))


def _patch(cls: type) -> dict[str, Content]:
    wanted = [each for each in declarations.effective(cls) if each.name in state.names]
    if not wanted:
        return {}
    reader = _reader_type(cls)(cls, wanted)
    reader.patches.set("__ltlguard__", reader)
    _patched[id(cls)] = cls
    defaults = _defaults(reader)
    _watch_writes(reader)
    opens_dict = any(type(ours) is Watched for _, ours in reader.patches.replaced.values())
    if reader.is_built_by_init:
        wrap(reader, "__init__", partial(constructing, opens_dict=opens_dict))
    wrap(reader, "__setstate__", constructing)
    wrap(reader, "__dir__", listing)
    _watch_subclassing(reader)
    reader.adapt()
    if reader.reads_strangers:
        loaders.hook(cls)
        advice.on_class(reader)
    return defaults


def _reader_type(cls: type) -> type[Reader]:
    if (reader := orm.reader_type(cls)) is not None:
        return reader
    if msgspec.is_struct(cls):
        return msgspec.StructReader
    if tuples.is_named_tuple(cls):
        return tuples.NamedTupleReader
    return PydanticReader if any(base.__module__ == "pydantic.main" for base in cls.__mro__) else Reader


def _watch_writes(reader: Reader) -> None:
    """Use descriptors where they see every write that matters, since they leave other attributes alone."""
    cls = reader.cls
    found = {attr: lookup(cls, attr) for attr in reader.by_attr}
    coverable = {attr for attr, each in found.items() if reader.uses_descriptors and _coverable(cls, each)}
    custom = lookup(cls, "__setattr__") is not object.__setattr__
    if reader.reads_strangers:
        find_aliases(reader, custom)
    alone = not (custom or reader.always or reader.aliased) and len(coverable) == len(found)
    if not alone:
        quick = reader.uses_descriptors and not custom
        wrap(
            reader,
            "__setattr__",
            lambda store: object_setter(reader, assigning(store)) if quick else assigning(store),
        )
        wrap(reader, "__delattr__", assigning)
    if alone or custom or not reader.always:  # A frozen class is written to past its `__setattr__`.
        for attr in coverable:
            kind = WatchedSlot if isinstance(found[attr], MemberDescriptorType) else Watched
            reader.patches.set(attr, kind(reader, attr, found[attr], alone))
    # One base's descriptor must not hide another base's property.
    for attr in {source.attr for source in reader.sources if source.attr}:
        if attr not in vars(cls) and hasattr(type(hidden := lookup(cls, attr)), "__get__"):
            nearest = next(vars(base)[attr] for base in cls.__mro__ if attr in vars(base))
            if isinstance(nearest, Watched):
                reader.patches.set(attr, hidden)


def _coverable(cls: type, found: object) -> bool:
    if isinstance(found, MemberDescriptorType):
        return True
    has_dict = cls.__dictoffset__ != 0 and not issubclass(cls, type | Enum)
    return has_dict and (found is UNSET or isinstance(found, _PLAIN))


@unblamed
def _watch_subclassing(reader: Reader) -> None:
    cls: Any = reader.cls
    original = vars(cls).get("__init_subclass__")

    def subclassed(child: Any, /, **kwargs: Any) -> None:
        if original is not None:
            original.__get__(None, child)(**kwargs)
        elif cls in child.__mro__:
            super(cls, child).__init_subclass__(**kwargs)
        if "__ltlguard__" not in vars(child):
            _rebuilt(child, child)

    reader.patches.set("__init_subclass__", classmethod(subclassed))


def _defaults(reader: Reader) -> dict[str, Content]:
    defaults = {
        source.name: source.truth(default)
        for source in reader.sources
        if source.stored and source.key is None
        if isinstance(default := _default(reader.cls, source.stored), _PLAIN)
    }
    for value in defaults.values():
        if isinstance(value, Value):
            value.written_ns = 0
    return defaults


def _default(cls: type, attr: str) -> object:
    """The class-level default of an attribute, wherever dataclasses, attrs or pydantic have put it."""
    found = lookup(cls, attr)
    if found is not UNSET and not isinstance(found, MemberDescriptorType):
        return found
    for table in ("__dataclass_fields__", "__attrs_attrs__", "__pydantic_fields__", "model_fields"):
        fields = lookup(cls, table)
        if isinstance(fields, tuple):
            fields = {field.name: field for field in fields}
        if isinstance(fields, dict) and attr in fields:
            default = fields[attr].default
            return UNSET if type(default).__name__ == "_Nothing" else default  # attrs' marker is an enum.
    return UNSET
