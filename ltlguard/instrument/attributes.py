"""Descriptors for watched attributes. The value stays where it would be without them."""

from __future__ import annotations

from types import MemberDescriptorType
from typing import Any

from ltlguard.instrument import state
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.reader import MUTABLE, Reader, building
from ltlguard.instrument.state import inherited_block


class Watched:
    """Tells the reader of writes to one attribute.

    It has a `__get__` although reads would be faster without: they would then return the descriptor itself
    in place of a class-level default or an AttributeError.
    """

    __slots__ = ("attr", "cls", "default", "name", "reader", "slot", "source")

    def __init__(self, reader: Reader, attr: str, found: object, alone: bool) -> None:
        self.reader = reader
        self.cls = reader.cls
        self.attr = attr
        self.slot: Any = found if isinstance(found, MemberDescriptorType) else None
        self.default = vars(reader.cls).get(attr, UNSET)
        sources = reader.by_attr[attr]
        self.source = sources[0]
        self.name = self.source.name if alone and len(sources) == 1 and self.source.key is None else None
        """The proposition, where a write moves just one and it has no key. Such writes take a short cut."""

    def __get__(self, obj: Any, owner: Any = None) -> Any:
        value = self.default if obj is None else obj.__dict__.get(self.attr, self.default)
        return value if value is not UNSET else self._inherited(obj, owner)

    def __set__(self, obj: Any, value: object) -> None:
        if self.slot is None:
            obj.__dict__[self.attr] = value
        else:
            self.slot.__set__(obj, value)
        name, journal = self.name, state.journal
        if name is None or journal is None or building or type(obj) is not self.cls or inherited_block():
            self._read(obj)
            return
        source = self.source
        truth = value if type(value) is bool and source.when is None else source.truth(value)
        if journal.last.get(name, UNSET) is truth:
            return
        journal.write(name, truth)
        if truth is not value and isinstance(value, MUTABLE):
            self.reader.warn_mutable(source, self.attr, value)
        if self.slot is not None or obj.__dict__.get(self.attr) is not value:
            self._recheck(obj, value)

    def __delete__(self, obj: Any) -> None:
        if self.slot is not None:
            self.slot.__delete__(obj)
        elif obj.__dict__.pop(self.attr, UNSET) is UNSET:
            raise self._missing(obj)
        self._read(obj)

    def _read(self, obj: Any) -> None:
        if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
            reader.read(obj, (self.attr,), True)

    def _recheck(self, obj: Any, value: object) -> None:
        """Another thread may have written between our store and our queueing; its value must be the last."""
        if getattr(obj, self.attr, value) is not value:
            self._read(obj)

    def _inherited(self, obj: Any, owner: Any) -> Any:
        try:
            return getattr(super(self.cls, owner if obj is None else obj), self.attr)
        except (AttributeError, TypeError):  # The second: a copy of the class took this descriptor along.
            pass
        if obj is None:
            raise AttributeError(f"type object {owner.__name__!r} has no attribute {self.attr!r}")
        raise self._missing(obj)

    def _missing(self, obj: Any) -> AttributeError:
        message = f"{type(obj).__name__!r} object has no attribute {self.attr!r}"
        return AttributeError(message, name=self.attr, obj=obj)


class WatchedSlot(Watched):
    """The same for an attribute in `__slots__`."""

    __slots__ = ()

    def __get__(self, obj: Any, owner: Any = None) -> Any:
        return self.slot.__get__(obj, owner)
