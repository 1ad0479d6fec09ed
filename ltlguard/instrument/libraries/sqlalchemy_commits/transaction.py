"""The open transaction of one connection: its ledger, and the parts of rows that span several tables."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import sqlalchemy as sa

from ltlguard.changes import Place
from ltlguard.instrument.commits import places
from ltlguard.instrument.commits.ledger import MAX_ENTRIES, Ledger
from ltlguard.instrument.libraries.sqlalchemy_commits.driver import CannotFollowError, Driver, sqlstate
from ltlguard.instrument.libraries.sqlalchemy_commits.hierarchy import Hierarchy, Model, Values

T = TypeVar("T")
Key = tuple[Any, ...]
_OUTCOME_UNKNOWN = ("08", "40003", "57", "58", "XX")


class Transaction:
    def __init__(self) -> None:
        self.ledger = Ledger()
        self.has_failed = False
        """Whether a statement has raised."""
        self.opened_by: str | None = None
        """The savepoint that began it. SQLite commits when that is released."""
        self.parts: dict[tuple[str, Any, Key], Values] = {}
        """By event, root mapper and key: what is known of a row whose insert or delete has further tables to go."""

    def commit(self, send: Callable[[], T], dialect: Any, is_prepared: bool = False) -> T:
        """Stamp the changes, have COMMIT sent, and publish them if that succeeds."""
        flight = self.ledger.stamp()
        ledger, self.ledger = self.ledger, Ledger()
        try:
            result = send()
        except BaseException as error:
            if flight is not None:
                (flight.failed if not is_prepared and _is_refused(error, dialect) else flight.unknown)()
            # SQLite keeps the transaction open, so that COMMIT can be tried again.
            self.ledger = ledger if dialect.name == "sqlite" else Ledger()
            raise
        if flight is not None:
            flight.committed()
        return result


def _is_refused(error: BaseException, dialect: Any) -> bool:
    """Whether the database has answered COMMIT with a no."""
    if getattr(error, "connection_invalidated", False):
        return False
    cause = getattr(error, "orig", error)
    if dialect.name == "sqlite":
        return isinstance(cause, dialect.loaded_dbapi.Error)
    if code := sqlstate(cause):
        return not code.startswith(_OUTCOME_UNKNOWN)
    return isinstance(cause, dialect.loaded_dbapi.IntegrityError)


class Recorder:
    """Enters one kind of write to one table in the ledger, for the classes of one hierarchy."""

    def __init__(
        self, transaction: Transaction, hierarchy: Hierarchy, table: Any, event: str, written: Collection[Any]
    ) -> None:
        self.event = event
        self._transaction, self._hierarchy, self._table = transaction, hierarchy, table
        self._owners = hierarchy.owners(table)
        self.key = hierarchy.key(table)
        self._needs: dict[Model, set[str]] = {}
        """The classes whose rows matter, each with the attributes that the ledger must be given."""
        self._written: dict[Model, set[str]] = {}
        ledger = transaction.ledger
        for model in self._owners:
            if event == "update":
                self._written[model] = model.written(written)
                if needs := ledger.needs_for_update(model.table, self._written[model]):
                    self._needs[model] = needs
            elif event == "insert" and model.table.sources:
                self._needs[model] = model.table.inputs("commit", "insert")
            elif event == "delete" and ledger.needs_deletes(model.table):
                self._needs[model] = model.table.inputs("delete")

        self.is_partial = event == "delete" and table is not hierarchy.root.local_table
        """Whether it only keeps the values for later: the table of the root comes last in a delete."""

    def __bool__(self) -> bool:
        return bool(self._needs)

    @property
    def has_news(self) -> bool:
        """Whether it tells anything that the table of the root would not."""
        return not self.is_partial or not set(self.columns()) <= set(self.key)

    def key_of(self, row: Values) -> Key:
        return tuple(row[column] for column in self.key)

    def columns(self) -> list[Any]:
        """The columns of the table that `record` should be given."""
        wanted = [
            each for model, names in self._needs.items() for name in names for each in model.columns[name]
        ]
        wanted += [self._hierarchy.discriminator] if len(self._owners) > 1 else []
        return [*self.key, *(each for each in wanted if self._table.columns.contains_column(each))]

    def gap(self, reason: str) -> None:
        for model in self._needs:
            self._transaction.ledger.gap(model.table, reason, caller())

    def record(self, driver: Driver, given: list[Values], place: Place | None) -> None:
        """Enter rows that were written, and ask for what they lack."""
        root, parts, ledger = self._hierarchy.root, self._transaction.parts, self._transaction.ledger
        rows = {self.key_of(row): row for row in given}
        if self.event != "update":
            rows = {key: parts.pop((self.event, root, key), {}) | row for key, row in rows.items()}
        if self.is_partial:
            return self._keep(rows)
        if unknown := [key for key, row in rows.items() if self._hierarchy.model(self._owners, row) is None]:
            self._complete(driver, root, [self._hierarchy.discriminator], unknown, rows)

        by_model: dict[Model | None, list[Key]] = defaultdict(list)
        for key, row in rows.items():
            by_model[self._hierarchy.model(self._owners, row)].append(key)
        for model, keys in by_model.items():
            if model is None or (needs := self._needs.get(model)) is None:
                continue
            if self.event == "insert" and model.mapper.local_table is not self._table:  # Its own comes last.
                self._keep({key: rows[key] for key in keys})
                continue
            if missing := {
                name for key in keys for name in needs - model.values(key, rows[key], needs).keys()
            }:
                self._complete(driver, model.mapper, [model.columns[name][0] for name in missing], keys, rows)
            for key in keys:
                values = model.values(key, rows[key], needs)
                if self.event == "update":
                    ledger.update(model.table, key, values, self._written[model], place)
                else:
                    getattr(ledger, self.event)(model.table, key, values, place)
        return None

    def _keep(self, rows: dict[Key, Values]) -> None:
        parts = self._transaction.parts
        if len(parts) + len(rows) > MAX_ENTRIES:
            raise CannotFollowError(f"its transaction writes over {MAX_ENTRIES:,} watched rows")
        parts.update({(self.event, self._hierarchy.root, key): row for key, row in rows.items()})

    def _complete(
        self, driver: Driver, mapper: Any, columns: list[Any], keys: list[Key], rows: dict[Key, Values]
    ) -> None:
        if self.event == "delete":
            raise CannotFollowError("the deleted rows do not show all that the proposition reads")
        key = list(self._hierarchy.root.primary_key)
        query = sa.select().select_from(mapper.persist_selectable)
        for row in driver.select_among(dict.fromkeys([*key, *columns]), query, key, keys):
            rows[tuple(row[column] for column in key)].update(row)


def caller() -> Place | None:
    """Under asyncio, SQLAlchemy runs in a greenlet, and the application's frames are in its parent."""
    if (place := places.caller()) is not None or (greenlet := sys.modules.get("greenlet")) is None:
        return place
    parent = greenlet.getcurrent().parent
    return places.caller(parent.gr_frame) if parent is not None and parent.gr_frame is not None else None
