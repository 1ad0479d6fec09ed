"""What a compiled statement does to watched rows, and which of that its parameters show."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import sqlalchemy as sa
from sqlalchemy.sql import operators

from ltlguard.instrument import state
from ltlguard.instrument.libraries.sqlalchemy_commits.hierarchy import Hierarchy, Model, Values, hierarchies
from ltlguard.instrument.libraries.sqlalchemy_commits.references import Reference, references_from
from ltlguard.instrument.libraries.sqlalchemy_commits.types import stored_as_given


class Plan:
    """Made once for each compiled statement, to which it keeps no reference."""

    def __init__(self, compiled: Any) -> None:
        self.hierarchies: list[Hierarchy] = []
        self.references: list[Reference] = []
        self.polymorphic: list[Hierarchy] = []
        """The plan is out of date once one of these gains a subclass."""
        tables = [_table(cte.element) for cte in compiled.ctes or () if cte.element.is_dml]
        self.models = [model for table in tables for model in _watched(table)]
        """The watched classes that it writes to."""
        self.problem = "the write is inside a WITH clause" if self.models else None
        """Why its rows cannot be told."""
        self.matters = bool(self.models)
        """False if no transaction can have a use for it."""
        if not (compiled.isinsert or compiled.isupdate or compiled.isdelete):
            return
        self.event = "insert" if compiled.isinsert else "update" if compiled.isupdate else "delete"
        self.table = table = _table(compiled.dml_compile_state.statement)
        self.hierarchies = [each for each in hierarchies(table) if each.owners(table)]
        self.polymorphic = [each for each in self.hierarchies if each.discriminator is not None]
        self.models += _watched(table)
        try:
            if compiled.isdelete:
                self.references = references_from(table, hierarchies(table))
            if self.hierarchies or self.references:
                self._read(compiled, compiled.dml_compile_state)
        except Exception as error:
            self.matters, self.problem = True, state.describe(error)

    def _read(self, compiled: Any, dml: Any) -> None:
        table, statement = self.table, dml.statement
        self.has_returning = bool(compiled.implicit_returning or statement._returning)
        self.is_blind = not self.has_returning and (compiled.isinsert or not statement._where_criteria)
        """Whether it may write rows that it has no right to read."""
        self.has_with = bool(compiled.ctes)
        name = statement.table.name  # That of an alias may yet have to be made up.
        self.alias = compiled._truncated_identifier("alias", name) if name.startswith("%(") else name

        self.key: list[Any] = self.hierarchies[0].key(table) if self.hierarchies else [*table.primary_key]
        self.written: set[Any] = set()
        """The columns that it sets in a row which is already there."""
        self.bound: dict[Any, str] = {}
        """The columns whose values are parameters, each with the parameter's name."""
        self.is_by_key = False
        """Whether each set of parameters names one row."""
        self.is_conditional = False
        """Whether it may leave that row alone."""
        if compiled.isinsert:
            self._read_insert(compiled, dml)
        else:
            self._read_where(compiled, statement)
            if compiled.isupdate:
                self._read_values(compiled, dml)
        self._tests = [(column, name, stored_as_given(column)) for column, name in self.bound.items()]
        self.is_bounded = self.is_by_key or (compiled.isinsert and statement.select is None)
        """Whether it writes no more rows than it has values for."""
        self.matters |= not compiled.isupdate or any(
            model.table.inputs("commit", "insert", written=model.written(self.written))
            for hierarchy in self.hierarchies
            for model in hierarchy.owners(table)
        )

    def shown(self, parameters: Mapping[str, Any]) -> Values:
        """The values that the database will store just as they are given."""
        return {
            column: parameters[name]
            for column, name, is_stored_as_given in self._tests
            if name in parameters and is_stored_as_given(parameters[name])
        }

    def _read_insert(self, compiled: Any, dml: Any) -> None:
        statement = dml.statement
        conflict = statement._post_values_clause
        self.is_conditional = conflict is not None or bool(statement._prefixes)
        for clause in getattr(conflict, "clauses", [conflict]):
            changes = dict(
                getattr(clause, "update_values_to_set", None) or getattr(clause, "update", None) or {}
            )
            self.written |= {self._column(each) for each in changes}
        if any("REPLACE" in str(prefix).upper() for prefix, _ in statement._prefixes):
            self.written |= set(self.table.columns)
        self.written.discard(None)
        if statement.select is None and not statement._multi_values and not self.is_conditional:
            self._read_values(compiled, dml)
            self.written = set()
            self.is_by_key = all(column in self.bound for column in self.key)

    def _read_values(self, compiled: Any, dml: Any) -> None:
        given: dict[Any, Any] = {self._column(key): None for key in compiled.column_keys or ()}
        given |= dict.fromkeys(map(self._column, (*compiled.insert_prefetch, *compiled.update_prefetch)))
        given |= {self._column(key): value for key, value in (dml._dict_parameters or {}).items()}
        given.pop(None, None)
        for column, value in given.items():
            self.written.add(column)
            self.bound.pop(column, None)
            if not isinstance(value, sa.ClauseElement):
                self.bound[column] = column.key
            elif isinstance(value, sa.BindParameter) and not value.literal_execute:
                self.bound[column] = column.key if value.unique else value.key
        for column in self.table.columns if compiled.isupdate else ():
            if column.computed is None and not (column.onupdate is None and column.server_onupdate is None):
                self.written.add(column)
        if compiled.isupdate and not self.written.isdisjoint(self.key):  # The row moves to another key.
            self.is_by_key = False

    def _read_where(self, compiled: Any, statement: Any) -> None:
        terms = [term for criterion in statement._where_criteria for term in _conjuncts(criterion)]
        for term in terms:
            if getattr(term, "operator", None) is operators.eq and isinstance(term.right, sa.BindParameter):
                for column in self.key:
                    if term.left._deannotate() is column and term.right in compiled.bind_names:
                        self.bound[column] = compiled.bind_names[term.right]
        self.is_by_key = bool(self.key) and len(self.bound) == len(self.key)
        self.is_conditional = len(terms) > len(self.bound)

    def _column(self, key: Any) -> Any:
        while isinstance(key, sa.BinaryExpression | sa.Grouping):  # A part of it, as in `SET tags[1] = ...`.
            key = key.left if isinstance(key, sa.BinaryExpression) else key.element
        if not isinstance(key, str) and not self.table.columns.contains_column(key := key._deannotate()):
            key = getattr(key, "key", None) or ""  # It is an alias's.
        return self.table.columns.get(key) if isinstance(key, str) else key


def _watched(table: Any) -> list[Model]:
    return [model for each in hierarchies(table) for model in each.owners(table) if model.declarations]


def _table(statement: Any) -> Any:
    table = statement.table
    return (table.element if isinstance(table, sa.Alias) else table)._deannotate()


def _conjuncts(clause: Any) -> Iterator[Any]:
    if isinstance(clause, sa.Grouping):
        yield from _conjuncts(clause.element)
    elif getattr(clause, "operator", None) is operators.and_:
        for each in clause.clauses:
            yield from _conjuncts(each)
    else:
        yield clause
