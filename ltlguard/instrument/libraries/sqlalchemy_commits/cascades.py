"""Rows that the database itself deletes or changes, through a foreign key with ON DELETE."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any

import sqlalchemy as sa

from ltlguard.changes import Place
from ltlguard.instrument.commits.ledger import MAX_STATEMENT_ROWS
from ltlguard.instrument.libraries.sqlalchemy_commits.driver import TOO_MANY, CannotFollowError, Driver
from ltlguard.instrument.libraries.sqlalchemy_commits.hierarchy import Values
from ltlguard.instrument.libraries.sqlalchemy_commits.plan import Plan
from ltlguard.instrument.libraries.sqlalchemy_commits.references import Reference
from ltlguard.instrument.libraries.sqlalchemy_commits.transaction import Recorder, Transaction


class Cascades:
    """Locks and reads those rows before a DELETE, in the database's own order, and looks at them again after it.

    The second look is needed because the schema may differ from the metadata, and SQLite enforces no foreign key
    unless asked to.
    """

    def __init__(self, transaction: Transaction, plan: Plan) -> None:
        self._plan = plan
        self._recorders: dict[Reference, list[Recorder]] = {}
        for reference in plan.references:
            recorders = (
                Recorder(transaction, hierarchy, reference.table, reference.event, reference.columns)
                for hierarchy in reference.hierarchies
            )
            self._recorders[reference] = [each for each in recorders if each and each.has_news]
        self.recorders = [each for recorders in self._recorders.values() for each in recorders]
        self._found: dict[Reference, list[Values]] = {}
        self.foreseen = inf
        """How many rows the statement itself was going to delete at most, if that was asked."""

    def __bool__(self) -> bool:
        return bool(self.recorders)

    def before(self, driver: Driver, context: Any, given: Sequence[Any]) -> None:
        self._found, self.foreseen = {}, inf
        if not self:
            return
        driver.lock()
        found: dict[Reference, list[Values]] = {reference: [] for reference in self._recorders}
        pending = [(self._plan.table, doomed := self._doomed(driver, context, given))]
        seen = set()
        while pending:
            table, rows = pending.pop()
            for reference in (each for each in found if each.target is table):
                keys = {tuple(row[column] for column in reference.targets) for row in rows}
                columns = [*self._columns(reference.table), *reference.columns]
                columns += [column for each in self._recorders[reference] for column in each.columns()]
                children = driver.select_among(dict.fromkeys(columns), _locking(), reference.columns, keys)
                children = [row for row in children if _identity(reference.table, row) not in seen]
                found[reference] += children
                if children and reference.event == "delete":
                    seen |= {_identity(reference.table, row) for row in children}
                    pending.append((reference.table, children))
                if max(sum(map(len, found.values())), len(doomed)) > MAX_STATEMENT_ROWS:
                    raise CannotFollowError(TOO_MANY)
        for reference, rows in found.items():
            for recorder in self._recorders[reference]:
                if recorder.is_partial:
                    recorder.record(driver, rows, None)
        self._found, self.foreseen = found, len(doomed)

    def after(self, driver: Driver, own: list[Values], place: Place | None) -> None:
        """`own` are the rows that the statement itself has deleted. A cascade may lead to them too."""
        for reference, before in self._found.items():
            for recorder in self._recorders[reference]:
                if recorder.is_partial:
                    continue
                old = {recorder.key_of(row): row for row in before}
                for row in own if reference.table is self._plan.table else ():
                    old.pop(recorder.key_of(row), None)
                columns = dict.fromkeys([*recorder.columns(), *reference.columns])
                rows = driver.select_among(columns, sa.select(), recorder.key, old)
                now = {recorder.key_of(row): row for row in rows}
                if reference.event == "delete":
                    rows = [row for key, row in old.items() if key not in now]
                else:
                    rows = [
                        row
                        for key, row in now.items()
                        if any(row[c] != old[key][c] for c in reference.columns)
                    ]
                recorder.record(driver, rows, place)

    def _doomed(self, driver: Driver, context: Any, given: Sequence[Any]) -> list[Values]:
        """The rows that the statement itself may delete."""
        plan = self._plan
        columns = self._columns(plan.table)
        if plan.is_by_key and all(given):
            keys = [tuple(each[plan.bound[column]] for column in plan.key) for each in given]
            return driver.select_among(columns, _locking(), plan.key, keys)
        statement = context.invoked_statement
        statement = getattr(statement, "element", statement)  # `select().from_statement()` holds the DELETE.
        columns = {statement.table.corresponding_column(column): column for column in columns}
        query = _locking(statement.table).select_from(statement.table).where(*statement._where_criteria)
        return [
            {columns[column]: value for column, value in row.items()}
            for each in given
            for row in driver.select(columns, query, _named(context.compiled, each))
        ]

    def _columns(self, table: Any) -> dict[Any, Any]:
        """What identifies a row of a table, and what points to it."""
        targets = [
            each
            for reference in self._plan.references
            if reference.target is table
            for each in reference.targets
        ]
        return dict.fromkeys([*table.primary_key, *targets])


def _locking(table: Any = None) -> Any:
    return sa.select().with_for_update(of=table).limit(MAX_STATEMENT_ROWS + 1)


def _named(compiled: Any, parameters: Any) -> dict[str, Any]:
    """The values that were given for a `bindparam`. A statement holds the others itself."""
    return {
        bind.key: parameters[name]
        for bind, name in compiled.bind_names.items()
        if not bind.unique and name in parameters
    }


def _identity(table: Any, row: Values) -> tuple[Any, ...]:
    return (table, *(row[column] for column in table.primary_key or row))
