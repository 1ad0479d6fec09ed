"""The watched classes whose rows live in a table: one class, or several that inherit from one another."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import sqlalchemy as sa
from sqlalchemy.orm import ColumnProperty, CompositeProperty, SynonymProperty

from ltlguard.instrument import advice, declarations, state
from ltlguard.instrument.commits import models
from ltlguard.instrument.commits.row import Alias
from ltlguard.instrument.commits.table import Table
from ltlguard.instrument.libraries.sqlalchemy import SqlAlchemy, computed_from, is_a, mapper_of
from ltlguard.instrument.patches import lookup

Values = dict[Any, Any]
"""Part of a row, by column."""

_models: dict[type, Model] = {}
_found: WeakKeyDictionary[Any, list[Hierarchy]] = WeakKeyDictionary()


class Model:
    """One mapped class. The ledger knows its columns by the names of their attributes."""

    def __init__(self, mapper: Any, root: Any) -> None:
        self.mapper = mapper
        self.declarations = _declarations(mapper, root)
        props = dict(mapper._props)  # The public ways to these would configure all mappers.
        self.columns: dict[str, list[Any]] = {
            name: prop.columns for name, prop in props.items() if isinstance(prop, ColumnProperty)
        }
        names = {column: name for name, columns in self.columns.items() for column in columns}
        self._computed = computed_from(names)
        self._names = names
        self.tables = {each.local_table for each in mapper.iterate_to_root() if each.isa(root)}
        self.in_key = {
            name: index
            for index, same in enumerate(_key_columns(root))
            for column, name in names.items()
            if column in same
        }
        """The attributes that hold a part of the primary key, each with its position."""

        self.table = Table(mapper.class_, self.declarations, _aliases(mapper) | {n: n for n in self.columns})
        for source in self.table.sources:
            for name in source.inputs if source.on == "commit" else ():
                if _has_subquery(self.columns[name][0]):
                    reason = f"{name!r} has a subquery, and writes to the rows that it reads go unseen"
                    advice.cannot_watch(mapper.class_, reason, name=source.name)

    def written(self, columns: Collection[Any]) -> set[str]:
        """The attributes that change with these columns."""
        names = {self._names[column] for column in columns if column in self._names}
        for _ in self._computed:  # One may be computed from another.
            names |= {name for name, inputs in self._computed.items() if not names.isdisjoint(inputs)}
        return names

    def values(self, key: tuple[Any, ...], row: Values, names: Collection[str]) -> dict[str, object]:
        """Those of the named attributes that the row gives."""
        known = {name: row[column] for name in names for column in self.columns[name] if column in row}
        return known | {name: key[index] for name, index in self.in_key.items()}


class Hierarchy:
    """Classes that share a primary key, and that a discriminator tells apart."""

    def __init__(self, root: Any) -> None:
        self.root = root
        self.models = [_model(each, root) for each in root.self_and_descendants if _root(each) is root]
        self.discriminator = root.polymorphic_on
        self._identities = len(root.polymorphic_map)
        self._key = _key_columns(root)

    @property
    def is_current(self) -> bool:
        """False once a further subclass has been mapped."""
        return len(self.root.polymorphic_map) == self._identities

    def key(self, table: Any) -> list[Any]:
        """The columns of a table that hold the primary key."""
        return [next(column for column in table.columns if column in same) for same in self._key]

    def owners(self, table: Any) -> list[Model]:
        """The classes that have a row in a table, the most general first."""
        return [model for model in self.models if table in model.tables]

    def model(self, owners: list[Model], row: Mapping[Any, Any]) -> Model | None:
        """The class of a row, or None if that takes the discriminator."""
        if len(owners) == 1:
            return owners[0]
        if self.discriminator not in row:
            return None
        mapper = self.root.polymorphic_map.get(row[self.discriminator])
        return next((model for model in owners if model.mapper is mapper), owners[0])


def hierarchies(table: Any) -> list[Hierarchy]:
    """Every hierarchy with a monitored proposition. They are looked for anew when a table is first written to."""
    found = _found.get(table)
    if found is None or not all(each.is_current for each in found):
        found = []
        for root in _roots():
            try:
                found.append(Hierarchy(root))
            except Exception as error:
                advice.cannot_watch(root.class_, state.describe(error))
        _found[table] = found
    return found


def forget(keep_models: bool) -> None:
    _found.clear()
    if not keep_models:
        _models.clear()


def _roots() -> set[Any]:
    roots = set()
    pending = [cls for cls in declarations.classes() if models.wanted(cls)]
    while pending:
        pending += type.__subclasses__(cls := pending.pop())
        if (mapper := mapper_of(cls)) is None:
            continue
        models.mapped(cls)
        if isinstance(mapper.local_table, sa.Table):
            roots.add(_root(mapper))
        elif len(mapper.self_and_descendants) == 1:  # Otherwise it is the union of its concrete subclasses.
            advice.cannot_watch(cls, "it is mapped to a join or a query, and commits are followed by table")
    return roots


def _root(mapper: Any) -> Any:
    while mapper.inherits is not None and not mapper.concrete and mapper.inherits.polymorphic_on is not None:
        mapper = mapper.inherits
    return mapper


def _declarations(mapper: Any, root: Any) -> list[declarations.Declaration]:
    """Without a discriminator, what a class inherits is followed in the table of its base alone."""
    inherited = models.wanted(root.inherits.class_) if root.inherits is not None and not root.concrete else []
    return [each for each in models.wanted(mapper.class_) if each not in inherited]


def _model(mapper: Any, root: Any) -> Model:
    """The same as before if nothing has changed, since an open transaction knows its rows by it."""
    model = _models.get(mapper.class_)
    if model is None or model.mapper is not mapper or model.declarations != _declarations(mapper, root):
        model = _models[mapper.class_] = Model(mapper, root)
    return model


def _aliases(mapper: Any) -> dict[str, str | Alias]:
    """Synonyms, composites and index properties. Their own code would not show which columns they read."""
    aliases: dict[str, str | Alias] = {}
    for name in dir(mapper.class_):
        found, prop = lookup(mapper.class_, name), mapper._props.get(name)
        if (compute := SqlAlchemy.alias(found)) is None:
            continue
        if isinstance(prop, CompositeProperty):
            aliases[name] = Alias(compute, [each.key for each in prop.props])
        elif isinstance(prop, SynonymProperty):
            aliases[name] = Alias(
                compute, [prop.name if compute.__module__.startswith("sqlalchemy.") else compute]
            )
        elif is_a(found, "index_property"):
            aliases[name] = Alias(compute, [found.attr_name])
    return aliases


def _has_subquery(column: Any) -> bool:
    return any(isinstance(part, sa.ScalarSelect) for part in sa.sql.visitors.iterate(column))


def _key_columns(root: Any) -> list[set[Any]]:
    """For each part of the primary key, its columns in all the tables that are joined on it."""
    parts = [set(column.base_columns) for column in root.primary_key]
    for mapper in (*reversed([*root.iterate_to_root()]), *root.self_and_descendants):
        if mapper.inherit_condition is not None:
            for clause in sa.sql.visitors.iterate(mapper.inherit_condition):
                if isinstance(clause, sa.BinaryExpression):
                    for part in parts:
                        if not part.isdisjoint((clause.left, clause.right)):
                            part.update((clause.left, clause.right))
    return parts
