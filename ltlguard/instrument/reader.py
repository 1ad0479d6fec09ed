"""Read a class's propositions from its objects."""

from __future__ import annotations

from _thread import get_ident
from collections import deque
from collections.abc import Callable, Collection, Sequence
from types import MemberDescriptorType
from typing import Any

from ltlguard.instrument import state
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.keys import key_text
from ltlguard.instrument.patches import Patches, lookup

MUTABLE = (list, dict, set, bytearray, deque)
MAX_REREADS = 3
_EVERYTHING = ""

building: set[int] = set()
"""The ids of objects under construction. They are read when they are whole."""
nested: dict[tuple[int, int], list[str]] = {}
"""By object id and thread, while a write is being handled: the attributes it has written so far."""


class NotLoadedError(Exception):
    """Reading this attribute would query the database."""


class Source:
    """A declaration, resolved against one class."""

    __slots__ = ("attr", "inputs", "key", "mentions", "name", "stored", "value", "when")

    def __init__(self, declaration: Declaration, cls: type, is_stored: Callable[[object], bool]) -> None:
        attr, key = declaration.attr, declaration.key
        found = lookup(cls, attr) if attr else declaration.when
        self.name = declaration.name
        self.attr = attr
        self.when = declaration.when
        self.key = key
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
        if self.stored and key is None:
            self.inputs = (self.stored,)
        elif self.stored and isinstance(key, str) and is_stored(lookup(cls, key)):
            self.inputs = (self.stored, key)
        code = getattr(getattr(found, "fget", found), "__code__", None)
        self.mentions: set[str] = {self.stored} if self.stored else set(getattr(code, "co_names", ()))
        """Attributes that the truth may depend on, as far as is known."""

    def truth(self, value: object) -> bool | None:
        """Whether the proposition holds for a value; None if that cannot be told."""
        try:
            return bool(value if self.when is None else self.when(value))
        except Exception as error:
            state.failed(self.name, "predicate", error)
            return None


class Reader:
    """The monitored propositions of one class. While it is patched, the class holds it as `__ltlguard__`."""

    uses_descriptors = True
    """Whether attributes live in the object, with no library's machinery in between."""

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
        self.writes = 0
        """Counts writes to any of the objects, so that a writer can tell that it was overtaken."""
        self._inspected = False

    def is_stored(self, found: object) -> bool:
        """Whether a class attribute leaves the value to be stored, rather than computing it."""
        return isinstance(found, MemberDescriptorType) or not hasattr(type(found), "__get__")

    def adapt(self) -> None:
        """Patch what is particular to this kind of class."""

    def view(self, obj: Any, source: Source | None = None) -> Any:
        """What predicates and key functions are given in place of the object."""
        return obj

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
            self.writes += 1
            return
        pending = list(attrs)
        try:
            nested[token] = pending
            if pending:
                self._settle(obj, pending, written)
        finally:
            del nested[token]

    def built(self, obj: Any) -> None:
        """Read an object that is whole now."""
        self.read(obj)
        if not self._inspected:
            self._inspected = True
            for source in self.sources:
                self._inspect(obj, source)

    def _settle(self, obj: Any, attrs: list[str], written: bool) -> None:
        # Another writer may overtake this one between its reading and its queueing. Reading again then
        # leaves the journal with what the object really holds.
        self.writes += 1
        for _ in range(MAX_REREADS):
            seen = self.writes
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
            if self.writes == seen:
                return

    def _affected(self, attrs: list[str]) -> tuple[Source, ...]:
        if _EVERYTHING in attrs:
            return self.sources
        return tuple(s for s in self.sources if s.inputs is None or any(a in attrs for a in s.inputs))

    def _evaluate(
        self, obj: Any, source: Source, attrs: list[str], written: bool
    ) -> tuple[bool | None, str | None] | None:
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
            return bool(value if source.when is None else source.when(value)), key
        except Exception as error:
            if isinstance(error, NotLoadedError) and (not written or source.mentions.isdisjoint(attrs)):
                return None  # Nothing that it is known to depend on was written.
            state.failed(source.name, "predicate", error)
            return None, key

    def _inspect(self, obj: Any, source: Source) -> None:
        """Warn of the mistakes that would otherwise leave a proposition silent."""
        held = getattr(obj, "__dict__", {})
        for attr in (source.stored, source.key):
            if isinstance(attr, str) and attr not in held and lookup(self.cls, attr) is UNSET:
                if hasattr(self.cls, "__getattr__") and self._peek(obj, attr) is not UNSET:
                    continue
                from difflib import get_close_matches

                close = get_close_matches(attr, {*map(str, held), *dir(self.cls)} - {attr}, n=1)
                state.warn(
                    (source.name, "missing", attr),
                    f"proposition {source.name!r}: a new {self.cls.__name__} has no attribute {attr!r}, "
                    "so it has no value until that is assigned"
                    + (f"; did you mean {close[0]!r}?" if close else ""),
                )
        for attr in sorted(source.mentions):
            slot = isinstance(lookup(self.cls, attr), MemberDescriptorType)
            if isinstance(value := self._peek(obj, attr) if slot else held.get(attr), MUTABLE):
                self.warn_mutable(source, attr, value)

    def _peek(self, obj: Any, attr: str) -> object:
        try:
            return getattr(self.view(obj), attr)
        except Exception:
            return UNSET

    def warn_mutable(self, source: Source, attr: str, value: object) -> None:
        """Say, once, that a proposition rests on a value that can change without an assignment."""
        state.warn(
            (source.name, "mutable"),
            f"proposition {source.name!r} reads {self.cls.__name__}.{attr}, a {type(value).__name__}: "
            "changes made to it in place go unseen; call ltlguard.refresh(obj) after them",
        )
