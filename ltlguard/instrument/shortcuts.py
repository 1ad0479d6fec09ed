"""Short cuts for the most common writes. Each hands over to the reader whatever is out of the ordinary.

They are closures with few calls in them, because a call costs as much as all the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from types import GetSetDescriptorType, MemberDescriptorType
from typing import Any

from ltlguard.changes import Content
from ltlguard.instrument import advice, state
from ltlguard.instrument.census import building
from ltlguard.instrument.frames import unblamed
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.keys import key_text
from ltlguard.instrument.loading import loads
from ltlguard.instrument.native import speedups
from ltlguard.instrument.patches import lookup
from ltlguard.instrument.reader import Reader, nested
from ltlguard.instrument.sources import Source
from ltlguard.instrument.state import inherited_block


def meet(obj: Any, attr: str) -> None:
    """The long way: tell the object's reader that an attribute is about to be written."""
    if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
        reader.meet(obj, attr)


def notify(obj: Any, attr: str) -> None:
    """The long way: tell the object's reader that an attribute was written."""
    if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
        reader.read(obj, (attr,), True)


def plain(cls: type) -> type | None:
    """The class, if `obj.__dict__` is sure to give the dictionary that CPython keeps for its objects."""
    has_usual_dict = type(lookup(cls, "__dict__")) is GetSetDescriptorType
    return cls if has_usual_dict and lookup(cls, "__getattribute__") is object.__getattribute__ else None


def attribute_setter(reader: Reader, attr: str, slot: Any, alone: bool) -> Callable[[Any, Any], None]:
    """Stores an attribute and records it. `alone` says that no `__setattr__` wrapper is at work as well."""
    known = {} if attr in reader.telltales else reader.census.known
    last, mutable = _last(), advice.MUTABLE
    source, *others = reader.by_attr[attr]
    name, key = source.name, source.key
    is_own_truth = source.when is None and source.content is bool
    simple = alone and not others and source.stored == attr

    def store(obj: Any, value: Any) -> None:
        if (unusual := id(obj) not in known or loads) and id(obj) not in building:
            meet(obj, attr)
        if slot is None:
            obj.__dict__[attr] = value
        else:
            slot.__set__(obj, value)
        if unusual or not simple or nested:
            return None if id(obj) in building else notify(obj, attr)
        if is_own_truth and (value is True or value is False):
            truth: Content = value
        else:
            truth = source.truth(value)
            if type(value) in mutable:
                advice.on_mutable(reader, source, attr, value)
        if key is None:
            if name in last and last[name] is truth and inherited_block() is None:
                return None
            state.write(name, truth, None)
        else:
            try:
                raw = getattr(obj, key)  # type: ignore[arg-type]
                text = None if raw is None else key_text(raw)
            except Exception:
                return notify(obj, attr)
            if text is not None:
                if inherited_block() is None and (journal := state.journal) is not None:
                    journal.write(name, truth, text)
                else:
                    state.write(name, truth, text)
        # Another thread may have written between our store and our queueing; its value must be the last.
        if (obj.__dict__.get(attr) if slot is None else getattr(obj, attr, UNSET)) is not value:
            notify(obj, attr)
        return None

    def store_flag(obj: Any, value: Any) -> None:
        """`store` for True or False in an unkeyed attribute of an ordinary object."""
        if (value is not True and value is not False) or id(obj) not in known or nested or inherited_block():
            return store(obj, value)
        held = obj.__dict__
        held[attr] = value
        if last.get(name) is not value and (journal := state.journal) is not None:
            journal.write(name, value)
            if held.get(attr) is not value:
                notify(obj, attr)
        return None

    if not (simple and slot is None and is_own_truth and key is None):
        return store
    if speedups and type(name) is str:
        cells = (attr, name, plain(reader.cls), known, nested, last, state.current_block, state, notify)
        return speedups.flag_setter(store, *cells)  # type: ignore[no-any-return]
    return store_flag


@unblamed
def object_setter(reader: Reader, long_way: Callable[..., None]) -> Callable[..., None]:
    """A `__setattr__` for a class with unkeyed predicates and none of its own, or else `long_way`."""
    cls, known, last, store = reader.cls, reader.census.known, _last(), object.__setattr__
    if not reader.always or any(
        source.key is not None or source.content is not bool for source in reader.always
    ):
        return long_way
    (name, test), *others = [(source.name, _test(source)) for source in reader.always]
    special = set(reader.by_attr) | {
        attr
        for base in cls.__mro__
        for attr, found in vars(base).items()
        if hasattr(type(found), "__set__")
        and not (isinstance(found, MemberDescriptorType) and found.__name__ == attr)
    }
    busy = False  # Sends a second thread, or a predicate that writes, the long way.

    def assign(obj: Any, attr: str, value: object, /) -> None:
        nonlocal busy
        if busy or id(obj) not in known or attr in special or nested or inherited_block():
            return long_way(obj, attr, value)
        busy = True
        try:
            store(obj, attr, value)
            seen: object
            seen = reader.last_write = []
            try:
                truth = True if test(obj) else False  # noqa: SIM210
                if others:
                    is_done = last.get(name) is truth and _unchanged(obj, others, last)
                else:
                    is_done = True
                    if last.get(name) is not truth and (journal := state.journal) is not None:
                        journal.write(name, truth)
                if is_done and reader.last_write is seen:
                    return None
            except Exception:
                pass  # The reader meets it again, and reports it.
            return notify(obj, attr)
        finally:
            busy = False

    return assign


def _unchanged(obj: Any, tests: list[tuple[str, Callable[[Any], object]]], last: dict[str, object]) -> bool:
    for name, test in tests:  # noqa: SIM110
        if last.get(name) is not bool(test(obj)):
            return False
    return True


def _test(source: Source) -> Callable[[Any], object]:
    value, when = source.value, source.when
    if value is None:
        return when or bool

    def test(obj: Any) -> object:
        if (found := value(obj)) is UNSET:
            raise LookupError
        return found if when is None else when(found)

    return test


def _last() -> dict[str, object]:
    """The journal's last values. A journal that takes over after a fork keeps the same table."""
    return {} if state.journal is None else state.journal.last
