"""SQLAlchemy models under `on="write"`: follow the objects in memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from ltlguard.instrument import declarations
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.rows import RowReader, comes_from, is_sql, not_loaded
from ltlguard.instrument.patches import lookup
from ltlguard.instrument.reader import Source

_STATE = "_sa_instance_state"
_SIGNS = ("_sa_class_manager", "_sa_registry", "__tablename__", "__table__")

_last_seen: WeakKeyDictionary[Any, dict[str, object]] = WeakKeyDictionary()
"""By SQLAlchemy's state of an object: its columns as last loaded or written. A commit expires them all."""


def is_model(cls: type) -> bool:
    """Whether a class is mapped to a table, or is about to be."""
    if any(lookup(cls, sign) is not UNSET for sign in _SIGNS):
        return True
    hints = vars(cls).get("__annotations__")
    return isinstance(hints, dict) and any("Mapped[" in str(hint) for hint in hints.values())


class SqlAlchemyReader(RowReader):
    @staticmethod
    def is_row(value: object) -> bool:
        return hasattr(type(value), "_sa_class_manager")

    @staticmethod
    def is_field(found: object) -> bool:
        return comes_from(found, "sqlalchemy.orm.")

    @staticmethod
    def loaded(obj: Any, name: str, field: Any) -> Any:
        held = obj.__dict__
        if name in held:
            if not is_sql(value := getattr(obj, name)):
                return value
        elif (row := held.get(_STATE)) is not None:
            if name in (seen := _last_seen.get(row, {})) and not is_sql(seen[name]):
                return seen[name]
            mapper = row.manager.mapper
            if row.key is not None:
                for column, value in zip(mapper.primary_key, row.key[1], strict=True):
                    if mapper.get_property_by_column(column).key == name:
                        return value
            elif name not in row.expired_attributes and name in mapper.attrs:  # Not saved yet, and never set.
                return [] if getattr(mapper.attrs[name], "uselist", False) else None
        raise not_loaded(obj, name)

    def view(self, obj: Any, source: Source | None = None) -> Any:
        if (row := obj.__dict__.get(_STATE)) is not None and hasattr(row, "manager"):
            held = obj.__dict__
            seen = {name: held[name] for name in row.manager.mapper.columns.keys() if name in held}  # noqa: SIM118
            _last_seen.setdefault(row, {}).update(seen)
        return super().view(obj, source)

    def assign(self, obj: Any, attr: str, store: Callable[..., object], *value: object) -> None:
        if attr == _STATE:  # The first step in loading a row; nothing is there yet.
            store(obj, attr, *value)
        else:
            super().assign(obj, attr, store, *value)


def listen(
    orm: Any, release: Callable[[type], bool], resume: Callable[[type, type], None]
) -> Callable[[], None]:
    """Follow what SQLAlchemy does to classes and objects without an assignment. Returns the undo."""
    from sqlalchemy import event

    def mapping(mapper: Any, cls: type) -> None:
        release(cls)

    def mapped(mapper: Any, cls: type) -> None:
        if any("__ltlguard__" in vars(base) for base in cls.__mro__) or declarations.own(cls):
            resume(cls, cls)

    def read(row: Any, attrs: Any = None) -> None:
        if (reader := getattr(row.class_, "__ltlguard__", None)) is None or (obj := row.obj()) is None:
            return
        if attrs is None:
            reader.built(obj)
        else:
            reader.read(obj, tuple(attrs))

    listeners: dict[str, Callable[..., None]] = {
        "load": lambda row, context: read(row),
        "refresh": lambda row, context, attrs: read(row, attrs),
        "after_insert": lambda mapper, connection, row: read(row),
        "after_update": lambda mapper, connection, row: read(row, row.committed_state),
    }
    for name, listener in listeners.items():
        event.listen(orm.Mapper, name, listener, raw=True)
    if hasattr(orm.events.MapperEvents, "after_mapper_constructed"):  # Since SQLAlchemy 2.0.2.
        for name, listener in (("instrument_class", mapping), ("after_mapper_constructed", mapped)):
            event.listen(orm.Mapper, name, listener)
            listeners[name] = listener

    def rolled_back(session: Any, transaction: Any) -> None:
        for row in session.identity_map.all_states():
            _last_seen.pop(row, None)

    event.listen(orm.Session, "after_soft_rollback", rolled_back)

    def undo() -> None:
        event.remove(orm.Session, "after_soft_rollback", rolled_back)
        for name, listener in listeners.items():
            event.remove(orm.Mapper, name, listener)
        _last_seen.clear()

    return undo
