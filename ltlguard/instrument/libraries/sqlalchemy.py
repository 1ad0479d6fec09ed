"""How to read a SQLAlchemy object without a query, under each of the names that its values have."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Collection, Mapping
from functools import partial, wraps
from typing import Any
from weakref import WeakKeyDictionary

from ltlguard.instrument import advice, state
from ltlguard.instrument.frames import unblamed
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.models import memory_of
from ltlguard.instrument.libraries.rows import Orm, is_sql, not_loaded
from ltlguard.instrument.patches import Patches, lookup
from ltlguard.instrument.reader import NotLoadedError

STATE = "_sa_instance_state"
_SIGNS = ("_sa_class_manager", "_sa_registry", "__tablename__", "__table__")


def is_model(cls: type) -> bool:
    """Whether a class is mapped to a table, or is about to be."""
    return any(lookup(cls, sign) is not UNSET for sign in _SIGNS) or any(map(_has_mapped_hint, cls.__mro__))


def _has_mapped_hint(cls: type) -> bool:
    held = vars(cls)
    # From Python 3.14 on, a class holds a function for its annotations, and calling that may fail.
    if (code := getattr(held.get("__annotate_func__"), "__code__", None)) is not None:
        return any(name.endswith("Mapped") for name in (*code.co_names, *code.co_freevars))
    hints = held.get("__annotations__")
    return isinstance(hints, dict) and any("Mapped[" in str(hint) for hint in hints.values())


def replace(owner: type, name: str, make: Callable[[Any], Callable[..., Any]]) -> Patches:
    """Put `make(original)` in place of a method."""
    original, patches = getattr(owner, name), Patches(owner)
    patches.set(name, wraps(original)(make(original)))
    return patches


@unblamed
def around(owner: type, name: str, wrapper: Callable[..., Any]) -> Patches:
    """Have `wrapper(original, ...)` run in place of a method. That costs one call more than `replace`."""
    return replace(owner, name, lambda original: lambda *args, **kwargs: wrapper(original, *args, **kwargs))


def mapper_of(cls: type) -> Any:
    """The mapper of this very class, or None."""
    manager = vars(cls).get("_sa_class_manager")
    return manager.mapper if manager is not None and manager.is_mapped else None


def is_a(found: object, name: str) -> bool:
    """`isinstance` for one of SQLAlchemy's classes, which need not be imported."""
    return any(base.__name__ == name for base in type(found).__mro__)


def is_proxy(found: object) -> bool:
    """Whether a class attribute is a synonym or a composite."""
    return is_a(found, "QueryableAttribute") and not is_a(found, "InstrumentedAttribute")


def computed_from(names: Mapping[Any, str]) -> dict[str, set[str]]:
    """Given each column's attribute: the attributes that the database computes, with their inputs."""
    computed = {}
    for column, name in names.items():
        if not is_a(column, "Column"):  # A `column_property` of an expression.
            parts = sys.modules["sqlalchemy.sql.visitors"].iterate(column)
            computed[name] = {names[part] for part in parts if part in names} - {name}
        elif column.computed is not None:
            words = re.findall(r"\w+", str(column.computed.sqltext))
            computed[name] = {names[each] for each in names if each.name in words} - {name}
    return computed


class UnsavedError(NotLoadedError):
    """A foreign key will point to an object that has no primary key yet."""


class Shape:
    """Which attributes of a configured mapper depend on which."""

    def __init__(self, mapper: Any) -> None:
        names = {column: prop.key for prop in mapper.column_attrs for column in prop.columns}
        self.columns = frozenset(names.values())
        self.primary_key = [names.get(column) for column in mapper.primary_key]
        self.computed = computed_from(names)
        self.on_update = {
            name
            for column, name in names.items()
            if name not in self.computed
            if column.server_onupdate is not None or getattr(column.onupdate, "is_clause_element", False)
        }
        """Attributes that the database may change in any UPDATE."""
        self.pointers: dict[str, list[tuple[str, str]]] = {}
        """For each plain many-to-one relation: its foreign keys, each with the attribute that it points to."""
        self.inputs: dict[str, list[str]] = {name: [*each] for name, each in self.computed.items()}
        for prop in mapper.relationships:
            if prop.direction.name == "MANYTOONE" and not prop.viewonly and getattr(prop, "_use_get", False):
                pairs = [
                    (names[local], prop.mapper.get_property_by_column(remote).key)
                    for local, remote in prop.local_remote_pairs
                    if local in names
                ]
                self.pointers[prop.key] = pairs
                for local, _ in pairs:
                    self.inputs.setdefault(prop.key, []).append(local)
                    self.inputs.setdefault(local, []).append(prop.key)


_shapes: WeakKeyDictionary[Any, tuple[object, Shape | None]] = WeakKeyDictionary()


def shape_of(obj: Any) -> Shape | None:
    """The shape of an object's mapper, once the object has its state."""
    if (row := obj.__dict__.get(STATE)) is None or (mapper := mapper_of(type(obj))) is None:
        return None
    if not mapper.configured:  # Configuring it now could fail, or keep a later relationship out.
        return None
    attrs, shape = _shapes.get(row.class_, (None, None))
    if attrs != len(row.manager):  # A backref may add an attribute later.
        try:
            shape = Shape(mapper)
        except Exception as error:
            advice.cannot_watch(row.class_, f"its mapper cannot be read ({state.describe(error)})")
        _shapes[row.class_] = len(row.manager), shape
    return shape


class SqlAlchemy(Orm):
    @staticmethod
    def is_row(value: object) -> bool:
        return hasattr(type(value), "_sa_class_manager")

    @staticmethod
    def is_field(found: object) -> bool:
        return is_a(found, "InstrumentedAttribute")

    @staticmethod
    def loaded(obj: Any, name: str, field: Any) -> Any:
        if (shape := shape_of(obj)) is None:
            return _held(obj, name, None)
        if name in shape.pointers:
            return _related(obj, name, shape)
        # Until the flush, a foreign key lags behind the relation that was assigned.
        for relation in shape.inputs.get(name, ()):
            if relation in shape.pointers and relation in obj.__dict__[STATE].committed_state:
                related = obj.__dict__.get(relation)
                if related is None:
                    return None
                if (value := _held(related, dict(shape.pointers[relation])[name], shape_of(related))) is None:
                    raise UnsavedError(f"{type(obj).__name__}.{name} has no value until the next flush")
                return value
        return _held(obj, name, shape)

    @staticmethod
    def alias(found: Any) -> Callable[[Any], Any] | None:
        if is_a(found, "hybrid_property"):
            return found.fget  # type: ignore[no-any-return]
        if is_a(found, "AssociationProxy"):
            return partial(_proxied, found)
        if not is_proxy(found) or (prop := found.original_property) is None:
            return None
        if hasattr(prop, "composite_class"):
            return lambda view: prop.composite_class(*(getattr(view, each.key) for each in prop.props))
        return getattr(found.descriptor, "fget", None)  # A synonym.

    @staticmethod
    def inputs(obj: Any, name: str) -> Collection[str]:
        return () if (shape := shape_of(obj)) is None else shape.inputs.get(name, ())


def _held(obj: Any, name: str, shape: Shape | None) -> Any:
    held, memory = obj.__dict__, memory_of(obj)
    value = held[name] if name in held else memory.columns.get(name, UNSET)
    if is_sql(value) or name in memory.stale:
        raise not_loaded(obj, name)
    if value is not UNSET:
        return value
    if shape is not None:
        if (row := held[STATE]).key is not None:
            if name in shape.primary_key:
                return row.key[1][shape.primary_key.index(name)]
        elif name not in row.expired_attributes and name not in shape.computed:  # Not saved, and never set.
            return [] if getattr(row.mapper.attrs.get(name), "uselist", False) else None
    raise not_loaded(obj, name)


def _related(obj: Any, name: str, shape: Shape) -> Any:
    """What a many-to-one relation points to. The foreign key decides, unless the relation itself was assigned."""
    row, related = obj.__dict__[STATE], obj.__dict__.get(name)
    if name in row.committed_state:
        return related
    try:
        keys = {remote: _held(obj, local, shape) for local, remote in shape.pointers[name]}
        if related is not None and all(_held(related, k, shape_of(related)) == v for k, v in keys.items()):
            return related
    except NotLoadedError:
        return _held(obj, name, shape)
    if None in keys.values():
        return None
    target = row.mapper.attrs[name].mapper
    if len(target.self_and_descendants) > 1:  # Its class is not known.
        raise not_loaded(obj, name)
    stand_in = object.__new__(target.class_)
    stand_in.__dict__.update(keys)
    return stand_in


def _proxied(proxy: Any, view: Any) -> Any:
    target = getattr(view, proxy.target_collection)
    if isinstance(target, dict):
        return {key: getattr(each, proxy.value_attr) for key, each in target.items()}
    if isinstance(target, list | set):
        return (list if isinstance(target, list) else set)(getattr(each, proxy.value_attr) for each in target)
    return None if target is None else getattr(target, proxy.value_attr)
