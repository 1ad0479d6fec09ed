"""Descriptors for watched attributes. The value stays where it would be without them."""

from __future__ import annotations

from types import MemberDescriptorType
from typing import Any

from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.native import speedups
from ltlguard.instrument.reader import Reader
from ltlguard.instrument.shortcuts import attribute_setter, meet, notify, plain

_Descriptor: Any = speedups.Descriptor if speedups else property


class Watched(_Descriptor):  # type: ignore[misc]
    """Tells the reader of writes to one attribute. Either base calls its setter straight from C.

    Reads would be faster with `property`'s own `__get__`, or with none. But they would then return the
    descriptor itself, in place of a class-level default or an AttributeError.
    """

    def __init__(self, reader: Reader, attr: str, found: object, alone: bool) -> None:
        self.cls = reader.cls
        self.attr = attr
        self.slot: Any = found if isinstance(found, MemberDescriptorType) else None
        self.default = vars(reader.cls).get(attr, UNSET)
        store = attribute_setter(reader, attr, self.slot, alone)
        if speedups:
            defaults = () if self.default is UNSET else (self.default,)
            super().__init__(self._read, store, self._delete, attr, plain(self.cls), self.slot, defaults)
        else:
            super().__init__(None, store, self._delete)

    def _read(self, obj: Any, owner: Any = None) -> Any:
        if obj is not None and (attr := self.attr) in (held := obj.__dict__):
            return held[attr]
        return self._inherited(obj, owner) if self.default is UNSET else self.default

    if not speedups:
        __get__ = _read

    def _delete(self, obj: Any) -> None:
        meet(obj, self.attr)
        if self.slot is not None:
            self.slot.__delete__(obj)
        elif obj.__dict__.pop(self.attr, UNSET) is UNSET:
            raise self._missing(obj)
        notify(obj, self.attr)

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

    def _read(self, obj: Any, owner: Any = None) -> Any:
        return self.slot.__get__(obj, owner)

    if not speedups:
        __get__ = _read
