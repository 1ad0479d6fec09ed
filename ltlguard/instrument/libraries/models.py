"""Models under `on="write"`: follow the objects in memory, and tell what was written from what was loaded.

An ORM has many ways past `__setattr__`. So each read covers all the propositions of the object, and compares them
with what the object last gave. A difference that no write explains counts as a load: nobody knows when it came to be.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from ltlguard.changes import LOADED, WRITTEN
from ltlguard.instrument import declarations, state
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.libraries.rows import Orm, View
from ltlguard.instrument.patches import Patches
from ltlguard.instrument.reader import MAX_REREADS, Reader
from ltlguard.instrument.sources import Source
from ltlguard.instrument.writes import loaded

# These stand among the names of written attributes, so that they join a write which is being handled.
ALL = ""
SAVED = "<saved>"
LOAD = "<loaded>"
"""Alone, all attributes were loaded. Before the name of an attribute, that one was."""


class Memory:
    """What is known of one object beyond its `__dict__`."""

    __slots__ = ("columns", "readings", "stale")

    def __init__(self) -> None:
        self.readings: dict[str, tuple[object, int]] = {}
        """By proposition: the truth and key that were last passed on, and their basis."""
        self.columns: dict[str, object] = {}
        """The columns as last loaded or written, for an ORM that expires them."""
        self.stale: set[str] = set()
        """Attributes that the database computes, and whose inputs have been written since they were loaded."""


class _Patches(Patches):
    """Also takes back what was done to other things than the class."""

    def __init__(self, owner: type) -> None:
        super().__init__(owner)
        self.undos: list[Callable[[], None]] = []

    def undo(self) -> None:
        while self.undos:
            self.undos.pop()()
        super().undo()


class ModelReader(Reader):
    """Gives predicates a view of the row in place of the row. Each ORM has a subclass."""

    uses_descriptors = False
    orm: type[Orm]
    patches: _Patches

    def __init__(self, cls: type, declarations: Sequence[Declaration]) -> None:
        super().__init__(cls, declarations)
        self.patches = _Patches(cls)
        self._memories: WeakKeyDictionary[object, Memory] = WeakKeyDictionary()

    def anchor(self, obj: Any) -> object:
        """The ORM's own state of the object, if it has one yet. Unlike the object, it is hashed by identity."""
        raise NotImplementedError

    def is_new(self, obj: Any) -> bool:
        """Whether the object has never been a row."""
        raise NotImplementedError

    def computed(self, obj: Any) -> Mapping[str, Collection[str]]:
        """The attributes that the database computes, each with the fields that it is computed from."""
        raise NotImplementedError

    def remember(self, obj: Any, memory: Memory) -> None:
        """Keep what the ORM may throw away."""

    def memory(self, obj: Any) -> Memory:
        if (anchor := self.anchor(obj)) is None:
            return Memory()
        return self._memories.get(anchor) or self._memories.setdefault(anchor, Memory())

    def is_stored(self, found: object) -> bool:
        return self.orm.is_field(found) or super().is_stored(found)

    def view(self, obj: Any, source: Source | None = None) -> Any:
        return View(obj, self.orm, source)

    def adapt(self) -> None:
        names = {source.name for source in self.sources}
        model = next(
            base for base in self.cls.__mro__ if any(d.name in names for d in declarations.own(base))
        )
        state.warn(
            ("write", model.__module__, model.__qualname__),
            f"the propositions of the model {model.__qualname__} follow its objects in memory, so loads and "
            'rolled-back writes count and bulk updates do not; declare them with on="commit" to follow the database',
        )

    def also_watch(self, attrs: Iterable[str]) -> None:
        """Read the object after an assignment to any of these attributes, too."""
        for attr in attrs:
            self.by_attr.setdefault(attr, self.always)

    def built(self, obj: Any, attrs: Collection[str] = (ALL,)) -> None:
        super().built(obj, attrs if self.is_new(obj) else (LOAD,))

    def read_loaded(self, obj: Any, attrs: Iterable[str] = (ALL,)) -> None:
        self.read(obj, [LOAD + attr for attr in attrs])

    def _settle(self, obj: Any, attrs: list[str], written: bool) -> None:
        self.last_write = []
        for _ in range(MAX_REREADS):  # Another thread may overtake this one, as with any object.
            seen: object = self.last_write
            self._compare(obj, attrs, written)
            if self.last_write is seen:
                return

    def _compare(self, obj: Any, attrs: list[str], written: bool) -> None:
        memory, is_new = self.memory(obj), self.is_new(obj)
        read = [attr.removeprefix(LOAD) for attr in attrs if attr.startswith(LOAD)]
        assigned = [attr for attr in attrs if not attr.startswith(LOAD)]
        if memory.stale:
            memory.stale -= {name for name in memory.stale if ALL in read or name in read + assigned}
        if SAVED not in assigned:
            for name, inputs in self.computed(obj).items():
                if any(attr in inputs for attr in assigned):
                    memory.stale.add(name)
        self.remember(obj, memory)

        writes: dict[tuple[str, str | None], object] = {}
        for source in self.sources:
            if (reading := self._evaluate(obj, source, assigned, written)) is None:
                continue
            before, basis = memory.readings.get(source.name, (None, LOADED))
            if (ALL in read or not source.mentions.isdisjoint(read)) and not _concerns(source, assigned):
                basis = LOADED
            elif reading == before:
                if not _concerns(source, assigned):
                    continue
            elif is_new or _concerns(source, assigned) or (before and SAVED in assigned):
                basis = WRITTEN
            else:
                basis = LOADED
            memory.readings[source.name] = reading, basis
            writes[source.name, reading[1]] = loaded(reading[0]) if basis == LOADED else reading[0]
        if writes:
            state.write_all(writes)


def memory_of(obj: Any) -> Memory:
    """What is known of an object, which need not be watched."""
    reader = getattr(type(obj), "__ltlguard__", None)
    return reader.memory(obj) if isinstance(reader, ModelReader) else Memory()


def written_past(obj: Any, attr: str) -> None:
    """Tell of a write that may not have come through `__setattr__`."""
    reader = getattr(type(obj), "__ltlguard__", None)
    if isinstance(reader, ModelReader) and (
        reader.always or any(_concerns(s, [attr]) for s in reader.sources)
    ):
        reader.read(obj, (attr,), True)


def _concerns(source: Source, attrs: list[str]) -> bool:
    return ALL in attrs or source.key in attrs or not source.mentions.isdisjoint(attrs)
