"""Which objects of a class have been read in full. Nothing is stored on the objects, and none is kept alive."""

from __future__ import annotations

import gc
from types import MethodType
from typing import Any
from weakref import ref

from ltlguard.instrument import advice

MAX_OBJECTS = 250_000

building: set[int] = set()
"""The ids of objects under construction. They are read when they are whole."""


class Census:
    """The ids of the objects of one class that have been read. Any other object is a *stranger*."""

    __slots__ = ("_cls", "_is_full", "is_exact", "known")

    def __init__(self, cls: type) -> None:
        self.known: dict[int, object] = {}
        self.is_exact = cls.__weakrefoffset__ != 0
        """Without weak references an id outlives its object, and a new one may pass for it."""
        self._cls = cls
        self._is_full = False

    def add(self, obj: Any) -> None:
        known, identity = self.known, id(obj)
        if identity in known or type(obj) is not self._cls:
            return
        if len(known) >= MAX_OBJECTS:
            self._is_full = True
            advice.cannot_watch(
                self._cls,
                f"it has more than {MAX_OBJECTS:,} objects, so one that is built without __init__ now goes unread",
                None,  # Nothing shows that there is such an object.
            )
        elif self.is_exact:
            # The callback runs no Python code, in which the exception of a signal handler would be lost.
            known[identity] = ref(obj, MethodType(known.pop, identity))
        else:
            known[identity] = None

    def is_stranger(self, obj: Any) -> bool:
        # The garbage collector drops weak references before it calls `__del__`, which may write.
        return id(obj) not in self.known and not self._is_full and not gc.is_finalized(obj)
