"""What a predicate or key function is given in place of a model's object, and which columns it may read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial, partialmethod
from types import CodeType, FunctionType, MethodType
from typing import Any, NamedTuple

from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.patches import lookup

_REFLECTION = frozenset({"getattr", "vars", "__dict__", "attrgetter", "methodcaller"})
MAX_FUNCTIONS = 200
"""Code that reaches more functions than this counts as reading every column."""


class OutOfReachError(Exception):
    """The model's object would have the answer. It is no AttributeError, which `hasattr` takes for a no."""


class MissingColumnError(OutOfReachError):
    """A column was read that the statement did not show. Its name is the second argument."""


class Alias(NamedTuple):
    """An attribute that an ORM makes of others."""

    compute: Callable[[Any], object]
    reads: Sequence[object]
    """The names of the attributes, or the functions, that it rests on."""


Columns = Mapping[str, str | Alias]


class Row:
    """A row's values, with the methods, properties and constants of its class. It cannot query."""

    __slots__ = ("_parts",)

    def __init__(self, cls: type, columns: Columns, values: Mapping[str, object]) -> None:
        self._parts = cls, columns, values

    def __getattribute__(self, name: str) -> Any:
        cls, columns, values = object.__getattribute__(self, "_parts")
        if isinstance(column := columns.get(name), Alias):
            return column.compute(self)
        if column is not None:
            if column not in values:
                raise MissingColumnError(
                    f"it reads {cls.__name__}.{column} in a way that was not foreseen", column
                )
            return values[column]
        if name == "__class__":
            return cls
        if name == "__dict__":
            return dict(values)
        found = lookup(cls, name)
        if isinstance(found, FunctionType | staticmethod | classmethod | partialmethod):
            return found.__get__(self, cls)
        if (function := _function(found)) is not None:
            return MethodType(function, self) if type(found).__name__ == "hybrid_method" else function(self)
        if found is UNSET or hasattr(type(found), "__get__"):
            raise (AttributeError if found is UNSET else OutOfReachError)(
                f"{cls.__name__}.{name} is no column, and only the row's own columns can be read"
            )
        return found

    def __str__(self) -> str:
        if not isinstance(found := lookup(self.__class__, "__str__"), FunctionType):
            raise TypeError(f"a {self.__class__.__name__} has no __str__")
        return str(found(self))


def _function(found: Any) -> Any:
    """The function behind a property of any kind, or None."""
    kind = type(found).__name__
    if isinstance(found, property) or kind == "hybrid_property":
        return found.fget
    if kind in ("cached_property", "hybrid_method"):
        return getattr(found, "real_func", None) or found.func
    return None


def columns_read(code: object, cls: type, columns: Columns) -> set[str]:
    """The columns that a function of a row, or its attribute of this name, may read. In doubt, all."""
    read: set[str] = set()
    every = {column for column in columns.values() if isinstance(column, str)}
    pending, seen = [code], dict[object, object]()
    functions = 0
    while pending:
        each = pending.pop()
        if (token := each if type(each) is str else id(each)) in seen:
            continue
        seen[token] = each
        if type(each) is str:
            if isinstance(column := columns.get(each), Alias):
                pending += column.reads
            elif column is not None:
                read.add(column)
            elif each in _REFLECTION:
                return every
            else:  # `super()` reaches those that are overridden.
                pending += (vars(base)[each] for base in cls.__mro__ if each in vars(base))
        elif type(each) is FunctionType:
            if (functions := functions + 1) > MAX_FUNCTIONS:
                return every
            pending += _mentions(each)
        elif type(each) in (partial, partialmethod):
            pending.append(each.func)  # type: ignore[attr-defined]
        elif type(each) in (MethodType, staticmethod, classmethod):
            pending.append(each.__func__)  # type: ignore[attr-defined]
        elif issubclass(type(each), property) or type(each).__name__.startswith(("hybrid_", "cached_")):
            pending.append(_function(each))
    return read or every


def _mentions(function: FunctionType) -> Iterator[object]:
    """The names that a function uses, and what those of its module and its closure stand for."""
    names = set(_names(function.__code__))
    yield from names
    for name in names & function.__globals__.keys():
        yield (value := function.__globals__[name])
        if type(value).__name__ == "module" or issubclass(type(value), type):
            yield from (vars(value)[each] for each in names & vars(value).keys())
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
