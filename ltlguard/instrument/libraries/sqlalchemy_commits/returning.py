"""Have a statement return the rows that it writes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from ltlguard.instrument.commits.ledger import MAX_STATEMENT_ROWS
from ltlguard.instrument.libraries.sqlalchemy_commits.cursor import Cursor
from ltlguard.instrument.libraries.sqlalchemy_commits.driver import TOO_MANY, CannotFollowError, Driver
from ltlguard.instrument.libraries.sqlalchemy_commits.hierarchy import Values
from ltlguard.instrument.libraries.sqlalchemy_commits.plan import Plan

Written = Iterator[tuple[str, list[Values]]]
"""Rows, after what happened to them."""
_IS_NEW = "xmax = 0"
"""On PostgreSQL, an upsert locks a row before it updates it, and that leaves a trace."""


class Returning:
    def __init__(self, driver: Driver, cursor: Cursor, plan: Plan, columns: list[Any], is_many: bool) -> None:
        self._driver, self._cursor, self._plan = driver, cursor, plan
        self._columns = [each for each in columns if not each.type._has_column_expression]
        self._is_upsert = plan.event == "insert" and bool(plan.written)
        self.is_possible = getattr(driver.dialect, f"{plan.event}_returning")
        if driver.is_mysql and plan.event == "insert":  # On MariaDB, RETURNING takes the `lastrowid` away.
            self.is_possible &= (plan.has_returning or is_many) and not self._is_upsert

    def run(self, sql: str, parameters: Any) -> Callable[[], Written]:
        """Execute the statement, and return how to get its rows. After CannotFollowError, it has had no effect."""
        driver, plan = self._driver, self._plan
        is_at_risk = plan.is_blind and driver.has_row_security(plan.table)
        if is_at_risk and plan.event != "insert":  # It would leave out the rows that a policy hides.
            raise CannotFollowError("the statement has no WHERE, and the table has row security")
        quote = driver.dialect.identifier_preparer.quote
        table = f"{quote(plan.alias)}." if driver.is_postgres else ""
        extra = [table + quote(column.name) for column in self._columns]
        if self._is_upsert and driver.is_postgres:
            # Returning a partition's system column is an error. Such rows are asked for afterwards.
            extra.append(f"CASE WHEN pg_partition_root({table}tableoid) IS NULL THEN {table}{_IS_NEW} END")
        sql = f"{sql.rstrip().removesuffix(';')}\n{',' if plan.has_returning else 'RETURNING'} {', '.join(extra)}"

        # The driver would hold all the rows in memory at once, however many.
        is_limited = driver.is_postgres and not (plan.is_bounded or plan.has_returning or plan.has_with)
        if is_limited:
            rows_and_count = "SELECT *, (SELECT count(*) FROM ltlguard) FROM ltlguard"
            sql = f"WITH ltlguard AS ({sql}) {rows_and_count} LIMIT {MAX_STATEMENT_ROWS + 1}"
        run = partial(self._cursor.run, sql, parameters, len(extra) + is_limited, plan.has_returning)
        kind = (plan.event, is_limited, self._is_upsert, *map(id, self._columns))
        # A table that opts out of RETURNING may have a policy that hides only some of its rows.
        is_provable = plan.table.implicit_returning and not is_at_risk
        attempt = partial(driver.attempt, kind if is_provable else None, run)

        existing = None
        if self._is_upsert and driver.is_sqlite:
            existing = self._existing(lambda: self._convert(attempt(), len(extra)))
        rows = attempt()
        if is_limited:
            self._cursor.count = rows[0][-1] if rows else 0
        return partial(self._written, rows, len(extra) + is_limited, existing)

    def _written(self, raw: list[Sequence[Any]], width: int, existing: set[Any] | None) -> Written:
        if len(raw) > MAX_STATEMENT_ROWS:
            raise CannotFollowError(TOO_MANY)
        rows = self._convert(raw, width)
        if not self._is_upsert:
            yield self._plan.event, rows
            return
        if existing is None and any(each[len(self._columns)] is None for each in raw):
            existing = self._among(sa.select().where(sa.text(f"NOT {_IS_NEW}")), [*map(self._key, rows)])
        by_event: dict[str, list[Values]] = {"insert": [], "update": []}
        for row, each in zip(rows, raw, strict=True):
            if existing is None:
                is_new = each[len(self._columns)]
            elif is_new := (key := self._key(row)) not in existing:
                existing.add(key)
            by_event["insert" if is_new else "update"].append(row)
        yield from by_event.items()

    def _existing(self, upsert: Callable[[], list[Values]]) -> set[Any]:
        """The keys of the rows that an upsert is going to update. SQLite tells them only through a dry run."""
        driver = self._driver
        driver.lock()
        driver.run("SAVEPOINT ltlguard_dry_run")
        try:
            keys = [self._key(row) for row in upsert()]
        except (driver.dialect.loaded_dbapi.Error, CannotFollowError):  # The real run would raise the same.
            raise
        except Exception as error:
            raise CannotFollowError(f"a dry run of the statement raised {type(error).__name__}") from None
        finally:
            if driver.is_in_transaction():
                driver.run("ROLLBACK TO ltlguard_dry_run")
                driver.run("RELEASE ltlguard_dry_run")
        return self._among(sa.select(), keys)

    def _among(self, query: Any, keys: list[tuple[Any, ...]]) -> set[Any]:
        """Those of the keys whose rows the query finds."""
        key = self._plan.key
        return {self._key(row) for row in self._driver.select_among(key, query, key, keys)}

    def _key(self, row: Values) -> tuple[Any, ...]:
        return tuple(row[column] for column in self._plan.key)

    def _convert(self, rows: list[Sequence[Any]], width: int) -> list[Values]:
        """From what the driver gives to what a load would."""
        if not rows:
            return []
        dialect, described = self._driver.dialect, self._cursor.real.description[-width:]
        converters = [
            (column, column.type.dialect_impl(dialect).result_processor(dialect, each[1]))
            for column, each in zip(self._columns, described, strict=False)
        ]
        return [
            {
                column: convert(value) if convert else value
                for (column, convert), value in zip(converters, row, strict=False)
            }
            for row in rows
        ]
