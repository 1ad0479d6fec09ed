"""Read a class's propositions from its objects."""

from __future__ import annotations

from _thread import get_ident
from collections.abc import Callable, Collection, Sequence
from itertools import compress
from operator import is_not
from types import MemberDescriptorType
from typing import Any

from ltlguard.changes import Content
from ltlguard.instrument import advice, loading, state
from ltlguard.instrument.census import Census, building
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.frames import unblamed
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.keys import key_text
from ltlguard.instrument.patches import Patches
from ltlguard.instrument.sources import Source

__all__ = ["NotLoadedError", "Reader", "Source", "building", "nested"]

MAX_REREADS = 3
_EVERYTHING = ""

nested: dict[tuple[int, int], list[str]] = {}
"""By object id and thread, while a write is being handled: the attributes it has written so far."""


class NotLoadedError(Exception):
    """Reading this attribute would query the database."""


class Reader:
    """The monitored propositions of one class. While it is patched, the class holds it as `__ltlguard__`."""

    uses_descriptors = True
    """Whether attributes live in the object, with no library's machinery in between."""
    is_built_by_init = True

    def __init__(self, cls: type, declarations: Sequence[Declaration]) -> None:
        self.cls = cls
        self.patches = Patches(cls)
        self.sources = tuple(Source(each, cls, self.is_stored) for each in declarations)
        self.always = tuple(each for each in self.sources if each.inputs is None)
        self.by_attr = {
            attr: tuple(each for each in self.sources if each.inputs is None or attr in each.inputs)
            for source in self.sources
            for attr in source.inputs or ()
        }
        self.last_write: object = []
        """A new object for each write to any of the objects, so that a writer can tell that it was overtaken."""
        self.census = Census(cls)
        self.telltales = {
            each.key for each in self.sources if not self.census.is_exact and isinstance(each.key, str)
        }
        """Where a new object may pass for an old one, the first write of its key shows it."""
        self.aliased: tuple[str, ...] = ()
        """The watched attributes, if a write to another name may change them."""
        self.snapshot: Callable[[Any], list[object]] = lambda obj: []
        """What an object holds in those."""
        self._inspected = False

    @property
    def reads_strangers(self) -> bool:
        """Whether an object whose construction went unseen is read before its first watched write."""
        return self.uses_descriptors

    def is_stored(self, found: object) -> bool:
        """Whether a class attribute leaves the value to be stored, rather than computing it."""
        return isinstance(found, MemberDescriptorType) or not hasattr(type(found), "__get__")

    def adapt(self) -> None:
        """Patch what is particular to this kind of class."""

    def view(self, obj: Any, source: Source | None = None) -> Any:
        """What predicates and key functions are given in place of the object."""
        return obj

    def meet(self, obj: Any, attr: str) -> None:
        """Prepare for a write to an object that may be a stranger: one whose construction went unseen."""
        if id(obj) in building or not self.reads_strangers:
            return
        is_stranger = self.census.is_stranger(obj)
        is_telling = loading.loads or attr in self.telltales
        is_new = is_stranger or (not self.census.is_exact and is_telling and not hasattr(obj, attr))
        if is_new and not loading.hold(obj):
            if is_stranger:
                advice.on_stranger(self, obj)
                self.read(obj)
            elif attr in self.telltales:
                advice.on_filling(self, [attr])

    @unblamed
    def compare(self, store: Callable[..., object], obj: Any, attr: str, *value: object) -> None:
        """Do the host's write, and read the watched attributes that it changed under another name."""
        before = self.snapshot(obj)
        try:
            store(obj, attr, *value)
        finally:
            if any(map(is_not, before, after := self.snapshot(obj))):
                self.read(obj, list(compress(self.aliased, map(is_not, before, after))), True)

    @unblamed
    def assign(self, obj: Any, attr: str, store: Callable[..., object], *value: object) -> None:
        """Do the host's write, and read what it may have changed. Writes that it causes are part of it."""
        token = (id(obj), get_ident())
        if token in nested or token[0] in building:
            store(obj, attr, *value)
            self.read(obj, (attr,), True)
            return
        attrs = [attr]
        try:
            nested[token] = attrs
            try:
                store(obj, attr, *value)
            except BaseException:
                del attrs[0]  # A setter may have written others before it gave up.
                raise
            finally:
                if attrs:
                    self._settle(obj, attrs, True)
        finally:
            del nested[token]

    def read(self, obj: Any, attrs: Collection[str] = (_EVERYTHING,), written: bool = False) -> None:
        """Pass on, as one change, the propositions that depend on these attributes, or all."""
        token = (id(obj), get_ident())
        if token[0] in building:
            return
        if (pending := nested.get(token)) is not None:  # From a setter, a predicate or a signal handler.
            pending += [attr for attr in attrs if attr not in pending]
            self.last_write = []
            return
        pending = list(attrs)
        try:
            nested[token] = pending
            if _EVERYTHING in pending and self.reads_strangers:
                self.census.add(obj)
            if pending:
                self._settle(obj, pending, written)
        finally:
            del nested[token]

    def built(self, obj: Any, attrs: Collection[str] = (_EVERYTHING,)) -> None:
        """Read an object that is whole now."""
        self.read(obj, attrs)
        if not self._inspected:
            self._inspected = True
            advice.on_first_object(self, obj)

    def _settle(self, obj: Any, attrs: list[str], written: bool) -> None:
        # Another writer may overtake this one between its reading and its queueing. Reading again then
        # leaves the journal with what the object really holds.
        self.last_write = []
        for _ in range(MAX_REREADS):
            seen: object = self.last_write
            is_single = len(attrs) == 1 and attrs[0]
            sources = self.by_attr.get(attrs[0], self.always) if is_single else self._affected(attrs)
            if len(sources) == 1:
                source = sources[0]
                if (reading := self._evaluate(obj, source, attrs, written)) is not None:
                    state.write(source.name, reading[0], reading[1])
            elif sources:
                writes: dict[tuple[str, str | None], object] = {}
                for source in sources:
                    if (reading := self._evaluate(obj, source, attrs, written)) is not None:
                        writes[source.name, reading[1]] = reading[0]
                state.write_all(writes)
            if self.last_write is seen:
                return

    def _affected(self, attrs: list[str]) -> tuple[Source, ...]:
        if _EVERYTHING in attrs:
            return self.sources
        return tuple(s for s in self.sources if s.inputs is None or any(a in attrs for a in s.inputs))

    def _evaluate(
        self, obj: Any, source: Source, attrs: list[str], written: bool
    ) -> tuple[Content, str | None] | None:
        """The truth and the key, or None when there is nothing to say."""
        key = None
        if source.key is not None:
            try:
                subject = self.view(obj)
                raw = (
                    getattr(subject, source.key, None) if isinstance(source.key, str) else source.key(subject)
                )
                if raw is None:
                    return None
                key = key_text(raw)
            except NotLoadedError as error:
                if written and not source.mentions.isdisjoint(attrs):
                    state.failed(source.name, "key", error)
                return None
            except Exception as error:
                state.failed(source.name, "key", error)
                return None
        try:
            value = obj if self.uses_descriptors else self.view(obj, source)
            if source.value is not None and (value := source.value(value)) is UNSET:
                return None
            return source.content(value if source.when is None else source.when(value)), key
        except Exception as error:
            if isinstance(error, NotLoadedError) and (not written or source.mentions.isdisjoint(attrs)):
                return None  # Nothing that it is known to depend on was written.
            state.failed(source.name, "predicate", error)
            return None, key
