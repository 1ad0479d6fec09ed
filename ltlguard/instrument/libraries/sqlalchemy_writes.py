"""SQLAlchemy models under `on="write"`.

`event.listen` and `event.remove` change a list in place, which breaks a query that another thread is running through
it. So a listener comes and goes by a swap of the whole list, and the other hooks are wrapped methods.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from ltlguard.instrument import declarations, state
from ltlguard.instrument.frames import unblamed
from ltlguard.instrument.libraries.models import ALL, SAVED, Memory, ModelReader, written_past
from ltlguard.instrument.libraries.rows import View
from ltlguard.instrument.libraries.sqlalchemy import (
    STATE,
    SqlAlchemy,
    UnsavedError,
    around,
    is_a,
    is_proxy,
    mapper_of,
    replace,
    shape_of,
)
from ltlguard.instrument.patches import Patches
from ltlguard.instrument.sources import Source


class _Keys(SqlAlchemy):
    """A foreign key that has no value yet is no key yet, like a primary key."""

    @staticmethod
    def loaded(obj: Any, name: str, field: Any) -> Any:
        try:
            return SqlAlchemy.loaded(obj, name, field)
        except UnsavedError:
            return None


class SqlAlchemyReader(ModelReader):
    orm = SqlAlchemy

    def view(self, obj: Any, source: Source | None = None) -> Any:
        return View(obj, SqlAlchemy if source else _Keys, source)

    def anchor(self, obj: Any) -> object:
        return obj.__dict__.get(STATE)

    def is_new(self, obj: Any) -> bool:
        return getattr(self.anchor(obj), "key", None) is None

    def computed(self, obj: Any) -> Mapping[str, Collection[str]]:
        return {} if (shape := shape_of(obj)) is None else shape.computed

    def remember(self, obj: Any, memory: Memory) -> None:
        if (shape := shape_of(obj)) is not None:
            held = obj.__dict__
            memory.columns.update({name: held[name] for name in shape.columns if name in held})

    @unblamed
    def assign(self, obj: Any, attr: str, store: Callable[..., object], *value: object) -> None:
        if attr == STATE:  # The first step in loading a row; nothing is there yet.
            store(obj, attr, *value)
        else:
            super().assign(obj, attr, store, *value)

    def adapt(self) -> None:
        super().adapt()
        if (mapper := mapper_of(self.cls)) is None:
            return
        # An assignment to one of these may write several columns, which is one change.
        self.also_watch(
            name
            for base in self.cls.__mro__
            for name, found in vars(base).items()
            if is_a(found, "hybrid_property") or is_proxy(found)
        )
        for target, event, listener in (
            (mapper.class_manager, "load", self._load),
            (mapper.class_manager, "refresh", self._refresh),
            (mapper, "after_insert", self._inserted),
            (mapper, "after_update", self._updated),
        ):
            listeners = getattr(target.dispatch, event).for_modify(target.dispatch)
            listeners.listeners = type(listeners.listeners)([*listeners.listeners, listener])
            self.patches.undos.append(partial(_remove, listeners, listener))

    def _load(self, row: Any, context: Any) -> None:
        if (obj := row.obj()) is not None:
            self.built(obj)

    def _refresh(self, row: Any, context: Any, attrs: Collection[str] | None) -> None:
        if (obj := row.obj()) is None:
            return
        if context is None:  # An `update()` statement has set these.
            self.read(obj, tuple(attrs or ()), True)
        elif hasattr(context, "session"):  # Otherwise a composite was merely put together.
            self.read_loaded(obj, (ALL,) if attrs is None else attrs)

    def _inserted(self, mapper: Any, connection: Any, row: Any) -> None:
        if (obj := row.obj()) is not None and (shape := shape_of(obj)) is not None:
            unset = shape.columns - row.dict.keys() - row.expired_attributes - shape.computed.keys()
            self.memory(obj).columns.update(dict.fromkeys(unset))
            self._flushed(obj, row.expired_attributes | shape.computed.keys())

    def _updated(self, mapper: Any, connection: Any, row: Any) -> None:
        if (obj := row.obj()) is not None and (shape := shape_of(obj)) is not None:
            self._flushed(obj, shape.on_update if row.committed_state else ())

    def _flushed(self, obj: Any, generated: Collection[str]) -> None:
        """What the database has generated, and has not sent back, is unknown until it is loaded."""
        memory, held = self.memory(obj), obj.__dict__
        memory.stale -= held.keys()
        unknown = [name for name in generated if name not in held]
        for name in unknown:
            memory.columns.pop(name, None)
        self.read(obj, (SAVED, *unknown), True)


def _remove(listeners: Any, listener: object) -> None:
    listeners.listeners = type(listeners.listeners)(
        each for each in listeners.listeners if each is not listener
    )


@unblamed
def hook(
    release: Callable[[type], bool], resume: Callable[[type, type], None], orm: Any, patches: list[Patches]
) -> None:
    """Stand aside while a class is mapped, and follow what SQLAlchemy does to objects without an assignment."""

    def mapping(original: Callable[..., None], mapper: Any, /, *args: Any, **kwargs: Any) -> None:
        cls = args[0] if args else kwargs.get("class_")
        if not isinstance(cls, type) or not any(map(declarations.own, cls.__mro__)):
            return original(mapper, *args, **kwargs)
        release(cls)
        try:
            return original(mapper, *args, **kwargs)
        finally:
            resume(cls, cls)

    patches.append(around(orm.Mapper, "__init__", mapping))
    patches.append(around(orm.SessionTransaction, "rollback", _rolling_back))
    try:
        patches.append(around(orm.Session, "_merge", _merging))
        for name in ("ScalarAttributeImpl", "ScalarObjectAttributeImpl"):
            kind = getattr(orm.attributes, f"_{name}", None) or getattr(orm.attributes, name)
            patches.append(replace(kind, "set", _setting))
    except AttributeError as error:
        late = "what `merge` or a backref writes is seen only at the next write or flush"
        state.warn(
            "sqlalchemy", f"cannot watch this version of sqlalchemy ({state.describe(error)}), so {late}"
        )


@unblamed
def _setting(original: Callable[..., Any]) -> Callable[..., None]:
    """Backrefs, `set_attribute`, `merge` and the flush all write through here."""

    def store(impl: Any, row: Any, /, *args: Any, **kwargs: Any) -> None:
        original(impl, row, *args, **kwargs)
        if hasattr(row.class_, "__ltlguard__") and (obj := row.obj()) is not None:
            written_past(obj, impl.key)

    return store


@unblamed
def _merging(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    with state.Block():
        return original(*args, **kwargs)


@unblamed
def _rolling_back(original: Callable[..., Any], transaction: Any, /, *args: Any, **kwargs: Any) -> Any:
    session = transaction.session
    try:
        return original(transaction, *args, **kwargs)
    finally:
        for obj in session.identity_map.values():
            if isinstance(reader := getattr(type(obj), "__ltlguard__", None), ModelReader):
                memory = reader.memory(obj)
                memory.columns.clear()
                memory.stale.clear()
