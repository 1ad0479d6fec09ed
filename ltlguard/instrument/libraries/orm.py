"""Django and SQLAlchemy models: read what is loaded, and never cause a query."""

from __future__ import annotations

from collections.abc import Callable, Collection
from types import FunctionType, MethodType
from typing import Any
from weakref import WeakKeyDictionary

from ltlguard.instrument import declarations
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.methods import Method, constructing, wrap
from ltlguard.instrument.patches import lookup
from ltlguard.instrument.reader import NotLoadedError, Reader, Source, building

_STATE = "_sa_instance_state"
_SQLALCHEMY_SIGNS = ("_sa_class_manager", "_sa_registry", "__tablename__", "__table__")

_last_seen: WeakKeyDictionary[Any, dict[str, object]] = WeakKeyDictionary()
"""By SQLAlchemy's state of an object: its columns as last loaded or written. A commit expires them all."""


def is_model(cls: type) -> bool:
    """Whether a class is mapped to a table, or is about to be."""
    if _is_django(cls) or any(lookup(cls, sign) is not UNSET for sign in _SQLALCHEMY_SIGNS):
        return True
    hints = vars(cls).get("__annotations__")
    return isinstance(hints, dict) and any("Mapped[" in str(hint) for hint in hints.values())


def _is_django(cls: type) -> bool:
    return any(base.__module__ == "django.db.models.base" for base in cls.__mro__)


def _is_field(found: object) -> bool:
    """Whether a class attribute is the ORM's own descriptor for a column or relation."""
    kind = type(found)
    return hasattr(kind, "__get__") and any(
        base.__module__.startswith(("django.db.", "django.contrib.contenttypes.", "sqlalchemy.orm."))
        for base in kind.__mro__
    )


class OrmReader(Reader):
    """Gives predicates a view of the row in place of the row."""

    uses_descriptors = False

    def is_stored(self, found: object) -> bool:
        return _is_field(found) or super().is_stored(found)

    def adapt(self) -> None:
        if _is_django(self.cls):
            wrap(self, "refresh_from_db", _refreshing)

    def view(self, obj: Any, source: Source | None = None) -> Any:
        if (row := obj.__dict__.get(_STATE)) is not None and hasattr(row, "manager"):
            held = obj.__dict__
            seen = {name: held[name] for name in row.manager.mapper.columns.keys() if name in held}  # noqa: SIM118
            _last_seen.setdefault(row, {}).update(seen)
        return _View(obj, source)

    def assign(self, obj: Any, attr: str, store: Callable[..., object], *value: object) -> None:
        if attr == _STATE:  # The first step in loading a row; nothing is there yet.
            store(obj, attr, *value)
        else:
            super().assign(obj, attr, store, *value)


def _refreshing(original: Method) -> Method:
    """Django also loads a deferred field so. The object's other values are no newer for that, and are not read."""
    refresh_all = constructing(original)

    def refresh(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        fields = args[1] if len(args) > 1 else kwargs.get("fields")
        reader = getattr(type(obj), "__ltlguard__", None)
        if reader is None or not isinstance(fields, Collection) or id(obj) in building:
            return refresh_all(obj, *args, **kwargs)
        try:
            building.add(id(obj))
            result = original(obj, *args, **kwargs)
        finally:
            building.discard(id(obj))
        attrs = [attr for field in fields for attr in (field, f"{field}_id")]
        if any(source.key in attrs or not source.mentions.isdisjoint(attrs) for source in reader.sources):
            reader.read(obj, attrs)
        return result

    return refresh


def passive(value: Any) -> Any:
    """The value, with any model in it behind a view."""
    if isinstance(value, list) and value and _is_row(value[0]):
        return [passive(each) for each in value]
    return _View(value, None) if _is_row(value) else value


def _is_row(value: object) -> bool:
    return hasattr(type(value), "_sa_class_manager") or _is_django(type(value))


def _forward(name: str, otherwise: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def method(view: Any) -> Any:
        obj = _behind(view)
        found = lookup(type(obj), name)
        return found(view) if isinstance(found, FunctionType) else otherwise(obj)

    return method


def _behind(view: Any) -> Any:
    return object.__getattribute__(view, "_obj") if type(view) is _View else view


class _View:
    """Stands in for a row, also as `self` in its methods, and raises where the row would query."""

    __slots__ = ("_obj", "_source")

    def __init__(self, obj: Any, source: Source | None) -> None:
        self._obj = obj
        self._source = source

    def __getattribute__(self, name: str) -> Any:
        obj = _behind(self)
        if name in ("__class__", "__dict__"):
            return getattr(obj, name)
        found = lookup(type(obj), name)
        if isinstance(found, FunctionType):
            return MethodType(found, self)
        if isinstance(found, property) or type(found).__name__ == "hybrid_property":
            return found.fget(self)
        if type(found).__name__ in ("hybrid_method", "cached_property") and name not in obj.__dict__:
            return found.func(self) if "cached" in type(found).__name__ else MethodType(found.func, self)
        if (source := object.__getattribute__(self, "_source")) is not None:
            source.mentions.add(name)
        return passive(_loaded(obj, name, found) if _is_field(found) else getattr(obj, name))

    def __eq__(self, other: object) -> bool:
        return bool(_behind(self) == _behind(other))

    def __hash__(self) -> int:
        return hash(_behind(self))

    __bool__ = _forward("__bool__", bool)
    __len__ = _forward("__len__", len)
    __str__ = _forward("__str__", lambda obj: type(obj).__name__)


def _is_sql(value: object) -> bool:
    """Whether a value is an expression such as `F("n") + 1`, whose result only the database knows."""
    return hasattr(type(value), "resolve_expression") or hasattr(type(value), "__visit_name__")


def _loaded(obj: Any, name: str, field: Any) -> Any:
    held = obj.__dict__
    if name in held:
        if not _is_sql(value := getattr(obj, name)):
            return value
    elif (row := held.get(_STATE)) is not None:
        if name in (seen := _last_seen.get(row, {})) and not _is_sql(seen[name]):
            return seen[name]
        mapper = row.manager.mapper
        if row.key is not None:
            for column, value in zip(mapper.primary_key, row.key[1], strict=True):
                if mapper.get_property_by_column(column).key == name:
                    return value
        elif name not in row.expired_attributes and name in mapper.attrs:  # Not saved yet, and never set.
            return [] if getattr(mapper.attrs[name], "uselist", False) else None
    elif hasattr(field, "is_cached"):
        if field.is_cached(obj):
            return getattr(obj, name)
        if held.get(getattr(getattr(field, "field", None), "attname", ""), UNSET) is None:
            return None
    raise NotLoadedError(f"{type(obj).__name__}.{name} is not loaded, and ltlguard never queries")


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
