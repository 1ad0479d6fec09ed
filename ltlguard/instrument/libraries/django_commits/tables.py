"""Which propositions a statement on a model's table concerns: the model's own, its proxies' and its children's."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from operator import attrgetter
from typing import Any

from django.db.models import FileField
from django.db.models.sql import Query

from ltlguard.instrument import advice, state
from ltlguard.instrument.commits import models
from ltlguard.instrument.commits.row import Alias
from ltlguard.instrument.commits.table import Source, Table
from ltlguard.instrument.declarations import own


class ModelTable(Table):
    """Rows hold their values by `attname`."""

    def __init__(self, cls: Any, declarations: Any) -> None:
        meta = cls._meta
        self.model = meta.concrete_model
        self.fields = {field.attname: field for field in meta.concrete_fields}
        self.pk = [field.attname for field in pk_fields(cls)]
        columns: dict[str, str | Alias] = {name: name for name in self.fields}
        for name, field in self.fields.items():
            if isinstance(field, FileField):  # The column holds only the name of the file.
                columns[stored := f"{name}.name"] = name
                columns[name] = Alias(partial(_file, field, stored), [stored])
        if len(self.pk) > 1:
            columns["pk"] = Alias(attrgetter(*self.pk), self.pk)
        else:
            field = meta.pk
            columns["pk"] = field.attname
            while field.remote_field and field.remote_field.parent_link:  # A child shares its parent's key.
                field = field.target_field
                columns[field.attname] = meta.pk.attname
        super().__init__(cls, declarations, columns)
        self.generated = {
            name: set(_columns(field.expression.resolve_expression(Query(field.model), allow_joins=False)))
            for name, field in self.fields.items()
            if getattr(field, "generated", False)
        }
        """For each column that the database computes, those from which it does."""
        for source in self.sources:
            for reason in self._blind_spots(source):
                advice.cannot_watch(cls, reason, name=source.name)

    def _blind_spots(self, source: Source) -> Iterator[str]:
        """The reasons why a proposition may differ from what its rows hold."""
        for name, field in self.fields.items():
            on_delete = getattr(field.remote_field, "on_delete", None)
            operation = getattr(on_delete, "operation", None)  # Since Django 6.1.
            is_read = source.on == "commit" and name in source.inputs
            if operation and (source.on == "delete" if operation == "CASCADE" else is_read):
                yield f"the database runs the {on_delete} of {field.name!r}, and Django sends no statement"
        attr = source.declaration.attr
        for child in filter(_is_concrete, _family(self.cls)[1:]):
            is_replaced = any(each.name == source.name for each in own(child))
            if is_replaced or (attr not in self.fields and attr in vars(child)):
                yield f"{child.__name__} overrides {source.name!r}, but its rows are read as the parent's"

    def with_generated(self, written: set[str]) -> set[str]:
        return written | {name for name, inputs in self.generated.items() if inputs & written}

    def watched(self) -> set[str]:
        """The columns in which an update can matter."""
        inputs = self.inputs("commit", "insert")
        return inputs.union(*(self.generated.get(name, ()) for name in inputs))


class Plan:
    """For one model class."""

    def __init__(self, cls: Any) -> None:
        model = cls._meta.concrete_model
        self.own = _homed(model)
        """They follow the rows of this very table."""
        children = [each for each in _family(model) if each is not model and _is_concrete(each)]
        self.updated = self.own + [table for child in children for table in _homed(child)]
        """They may read its columns."""
        inherited = [table for parent in model._meta.get_parent_list() for table in _homed(parent)]
        self._tables = self.updated + inherited
        self.watched: frozenset[str] = frozenset()
        self.review()

    def review(self) -> None:
        """A predicate may turn out to read more than its code showed."""
        self.watched = frozenset[str]().union(*(table.watched() for table in self._tables))


class _Plans(dict[type, Plan | None]):
    def __missing__(self, cls: type) -> Plan | None:
        plan = None
        if state.journal is not None:
            try:
                plan = Plan(cls)
            except Exception as error:
                state.warn(
                    (cls.__name__, "plan"), f"cannot watch {cls.__qualname__!r}: {state.describe(error)}"
                )
                advice.doubt(cls)
        self[cls] = plan = plan if plan and (plan.updated or plan.watched) else None
        return plan


plans = _Plans()
"""By model; None for one that nothing follows."""
_tables: dict[type, list[ModelTable]] = {}


def forget(**signal: object) -> None:
    """The declarations or the models have changed."""
    _tables.clear()
    plans.clear()


def review() -> None:
    for plan in list(plans.values()):
        if plan:
            plan.review()


def pk_fields(model: Any) -> list[Any]:
    return list(getattr(model._meta, "pk_fields", None) or [model._meta.pk])


def _homed(model: Any) -> list[ModelTable]:
    """A declaration belongs to the first table in the line of inheritance that has it, so that it counts once."""
    if (tables := _tables.get(model)) is None:
        taken = {each for parent in model._meta.get_parent_list() for each in models.wanted(parent)}
        tables = []
        for cls in _family(model):
            if cls._meta.concrete_model is model and (
                new := [d for d in models.wanted(cls) if d not in taken]
            ):
                taken.update(new)
                tables.append(ModelTable(cls, new))
        tables = _tables.setdefault(model, tables)
    return tables


def _family(cls: Any) -> list[Any]:
    children = [child for child in cls.__subclasses__() if "_meta" in vars(child)]
    return list(dict.fromkeys([cls, *(each for child in children for each in _family(child))]))


def _is_concrete(cls: Any) -> bool:
    return cls._meta.concrete_model is cls and not cls._meta.abstract


def _file(field: Any, stored: str, row: Any) -> Any:
    return field.attr_class(row, field, getattr(row, stored))


def _columns(expression: Any) -> Iterator[str]:
    if hasattr(expression, "target"):
        yield expression.target.attname
    for source in getattr(expression, "get_source_expressions", tuple)():
        yield from _columns(source)
