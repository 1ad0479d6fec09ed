"""What a compiled statement does to watched rows, and which of that its parameters show."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import sqlalchemy as sa
from sqlalchemy.sql import operators

from ltlguard.instrument.libraries.sqlalchemy_commits.hierarchy import Hierarchy, Model, Values, hierarchies


class Plan:
    """Made once for each compiled statement, to which it keeps no reference."""

    def __init__(self, compiled: Any) -> None:
        self._watched = watched = hierarchies()
        self.hidden = [
            model
            for cte in compiled.ctes or ()
            if cte.element.is_dml
            for hierarchy in watched
            for model in hierarchy.owners(_table(cte.element))
            if model.declarations
        ]
        """The classes that it writes to in a WITH clause."""
        self.hierarchies: list[Hierarchy] = []
        self.references: list[Reference] = []
        self.matters = bool(self.hidden)
        """False if no transaction can have a use for it."""
        if not (compiled.isinsert or compiled.isupdate or compiled.isdelete):
            return

        state = compiled.dml_compile_state
        statement = state.statement
        self.event = "insert" if compiled.isinsert else "update" if compiled.isupdate else "delete"
        self.table = table = _table(statement)
        self.hierarchies = [each for each in watched if each.owners(table)]
        if compiled.isdelete:
            self.references = _references(table, watched)
        if not (self.hierarchies or self.references):
            return
        self.has_returning = bool(compiled.implicit_returning or statement._returning)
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
            self._read_insert(compiled, state)
        else:
            self._read_where(compiled, statement)
            if compiled.isupdate:
                self._read_values(compiled, state)
        self.is_bounded = self.is_by_key or (compiled.isinsert and statement.select is None)
        """Whether it writes no more rows than it has values for."""
        self.matters |= not compiled.isupdate or any(
            model.table.inputs("commit", "insert", written=model.written(self.written))
            for hierarchy in self.hierarchies
            for model in hierarchy.owners(table)
        )

    @property
    def models(self) -> list[Model]:
        """The watched classes whose rows it may write."""
        return self.hidden + [
            m for each in self.hierarchies for m in each.owners(self.table) if m.declarations
        ]

    @property
    def is_current(self) -> bool:
        return all(each.is_current for each in self._watched if each.discriminator is not None)

    def shown(self, parameters: Mapping[str, Any]) -> Values:
        """The values that the database will store just as they are given."""
        return {
            column: parameters[name]
            for column, name in self.bound.items()
            if name in parameters and _is_stored_as_given(column, parameters[name])
        }

    def _read_insert(self, compiled: Any, state: Any) -> None:
        statement = state.statement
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
            self._read_values(compiled, state)
            self.written = set()
            self.is_by_key = all(column in self.bound for column in self.key)

    def _read_values(self, compiled: Any, state: Any) -> None:
        given: dict[Any, Any] = {self._column(key): None for key in compiled.column_keys or ()}
        given |= dict.fromkeys(map(self._column, (*compiled.insert_prefetch, *compiled.update_prefetch)))
        given |= {self._column(key): value for key, value in (state._dict_parameters or {}).items()}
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
        if not isinstance(key, str) and not self.table.columns.contains_column(key := key._deannotate()):
            key = getattr(key, "key", None) or ""  # It is an alias's.
        return self.table.columns.get(key) if isinstance(key, str) else key


class Reference:
    """A foreign key through which the database deletes or changes rows, when the row that it points to goes."""

    def __init__(self, constraint: Any, watched: list[Hierarchy]) -> None:
        self.table, self.target = constraint.table, constraint.referred_table
        self.columns = [each.parent for each in constraint.elements]
        self.targets = [each.column for each in constraint.elements]
        self.event = "delete" if constraint.ondelete.upper() == "CASCADE" else "update"
        self.hierarchies = [each for each in watched if each.owners(self.table)]


def _references(table: Any, watched: list[Hierarchy]) -> list[Reference]:
    """The foreign keys on the ways from a table to the watched ones."""
    pending = [each for hierarchy in watched for model in hierarchy.models for each in model.tables]
    references, seen = [], set()
    while pending:
        if (child := pending.pop()) in seen:
            continue
        seen.add(child)
        for constraint in getattr(child, "foreign_key_constraints", ()):
            if str(constraint.ondelete).upper() in ("CASCADE", "SET NULL", "SET DEFAULT"):
                references.append(Reference(constraint, watched))
                pending.append(constraint.referred_table)
    reached = {table}
    for _ in references:
        reached |= {each.table for each in references if each.event == "delete" and each.target in reached}
    return [each for each in references if each.target in reached]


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


def _is_stored_as_given(column: Any, value: Any) -> bool:
    """Whether a load would give this very value. `"7"` for an integer, or a name for an enum, would not."""
    kind = column.type
    while isinstance(kind, sa.TypeDecorator):
        if any(name in vars(base) for base in type(kind).__mro__[: _depth(kind)] for name in _CONVERSIONS):
            return False
        kind = kind.impl_instance
    if kind._has_bind_expression or kind._has_column_expression:
        return False
    if value is None:
        return not column.primary_key
    if isinstance(kind, sa.Enum) and kind.enum_class is not None:
        return type(value) is kind.enum_class
    if isinstance(kind, sa.Numeric) and kind.scale is not None and type(value) is Decimal:
        return value.is_finite() and -int(value.as_tuple().exponent) <= kind.scale
    exact = (sa.Boolean, sa.Integer, sa.String, sa.Uuid)
    return isinstance(kind, exact) and not isinstance(kind, sa.CHAR) and type(value) is kind.python_type


_CONVERSIONS = (
    *("process_bind_param", "process_result_value", "bind_processor", "result_processor"),
    *("bind_expression", "column_expression"),
)


def _depth(kind: Any) -> int:
    return type(kind).__mro__.index(sa.TypeDecorator)
