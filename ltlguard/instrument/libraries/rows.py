"""A view of a model's object that reads what is loaded, and never causes a query."""

from __future__ import annotations

from collections.abc import Callable, Collection
from types import FunctionType, MethodType
from typing import Any

from ltlguard.instrument.patches import lookup
from ltlguard.instrument.reader import NotLoadedError
from ltlguard.instrument.sources import Source


class Orm:
    """What a view must know of an ORM."""

    @staticmethod
    def is_row(value: object) -> bool:
        """Whether a value is an object of this ORM."""
        raise NotImplementedError

    @staticmethod
    def is_field(found: object) -> bool:
        """Whether a class attribute is the ORM's own descriptor for a column or relation."""
        raise NotImplementedError

    @staticmethod
    def loaded(obj: Any, name: str, field: Any) -> Any:
        """The value of a field. Raises NotLoadedError where only the database knows it."""
        raise NotImplementedError

    @staticmethod
    def alias(found: Any) -> Callable[[Any], Any] | None:
        """For an attribute that only stands for others: how to compute it from a view."""
        raise NotImplementedError

    @staticmethod
    def inputs(obj: Any, name: str) -> Collection[str]:
        """The other fields through which a field can be changed."""
        raise NotImplementedError

    @classmethod
    def passive(cls, value: Any) -> Any:
        """The value, with any model in it behind a view."""
        if isinstance(value, dict) and cls.is_row(next(iter(value.values()), None)):
            return {key: cls.passive(each) for key, each in value.items()}
        if isinstance(value, list | set) and cls.is_row(next(iter(value), None)):
            return (list if isinstance(value, list) else set)(map(cls.passive, value))
        return View(value, cls, None) if cls.is_row(value) else value


def not_loaded(obj: object, name: str) -> NotLoadedError:
    return NotLoadedError(f"{type(obj).__name__}.{name} is not loaded, and ltlguard never queries")


def is_sql(value: object) -> bool:
    """Whether a value is an expression such as `F("n") + 1`, whose result only the database knows."""
    return hasattr(type(value), "resolve_expression") or hasattr(type(value), "__visit_name__")


def comes_from(found: object, *packages: str) -> bool:
    """Whether a class attribute is a descriptor that one of these packages defines."""
    kind = type(found)
    return hasattr(kind, "__get__") and any(base.__module__.startswith(packages) for base in kind.__mro__)


def _forward(name: str, otherwise: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def method(view: Any) -> Any:
        obj = _behind(view)
        found = lookup(type(obj), name)
        return found(view) if isinstance(found, FunctionType) else otherwise(obj)

    return method


def _behind(view: Any) -> Any:
    return object.__getattribute__(view, "_obj") if type(view) is View else view


class View:
    """Stands in for a row, also as `self` in its methods, and raises where the row would query."""

    __slots__ = ("_obj", "_orm", "_source")

    def __init__(self, obj: Any, orm: type[Orm], source: Source | None) -> None:
        self._obj = obj
        self._orm = orm
        self._source = source

    def __getattribute__(self, name: str) -> Any:
        obj = _behind(self)
        if name in ("__class__", "__dict__"):
            return getattr(obj, name)
        found = lookup(type(obj), name)
        if isinstance(found, FunctionType):
            return MethodType(found, self)
        if isinstance(found, property):
            return found.fget(self)  # type: ignore[misc]
        if type(found).__name__ in ("hybrid_method", "cached_property") and name not in obj.__dict__:
            return found.func(self) if "cached" in type(found).__name__ else MethodType(found.func, self)
        orm = object.__getattribute__(self, "_orm")
        if (source := object.__getattribute__(self, "_source")) is not None:
            source.mentions.update((name,), orm.inputs(obj, name))
        if (compute := orm.alias(found)) is not None:
            return compute(self)
        return orm.passive(orm.loaded(obj, name, found) if orm.is_field(found) else getattr(obj, name))

    def __eq__(self, other: object) -> bool:
        return bool(_behind(self) == _behind(other))

    def __hash__(self) -> int:
        return hash(_behind(self))

    __bool__ = _forward("__bool__", bool)
    __len__ = _forward("__len__", len)
    __str__ = _forward("__str__", lambda obj: type(obj).__name__)
