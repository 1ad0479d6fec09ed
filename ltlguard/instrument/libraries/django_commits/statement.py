"""Run one INSERT, UPDATE or DELETE of watched rows: inside a transaction, and so that its rows can be told."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from django.db import Error

from ltlguard.instrument import state
from ltlguard.instrument.commits import ledger as ledgers
from ltlguard.instrument.commits.places import caller
from ltlguard.instrument.libraries.django_commits import queries, transactions
from ltlguard.instrument.libraries.django_commits.queries import CannotFollowError
from ltlguard.instrument.libraries.django_commits.tables import ModelTable

VENDORS = ("postgresql", "sqlite", "mysql")

_own_transactions: set[int] = set()
"""The ids of the connections on which a statement has opened a transaction of its own."""


class Statement:
    """A subclass says what to find out before the statement runs, and what to tell the ledger after it."""

    def __init__(self, compiler: Any, tables: Sequence[ModelTable]) -> None:
        self.compiler = compiler
        self.connection = compiler.connection
        self.query = compiler.query
        self.model = compiler.query.model._meta.concrete_model
        self.tables = tables
        self.ledger = transactions.ledger_of(self.connection)
        self.place = caller()
        self.count = 0
        """How many rows the database says were written."""
        self._wanted: Sequence[Any] = ()
        self._returns = False
        self._rows: list[Any] = []
        self._sql = ""
        self._before = self._after = ""
        """What is put around the SQL."""
        self._has_run = self._has_begun = self._is_unmanaged = False
        self._problem: Exception | None = None

    def prepare(self) -> None:
        """Called inside the transaction, just before the statement is sent."""

    def record(self, result: Any) -> None:
        raise NotImplementedError

    def want(self, fields: Sequence[Any], *, may_return: bool = True) -> None:
        """Have `rows` give these columns of each row that the statement writes."""
        self._wanted = fields
        self._returns = may_return and queries.can_return(self.connection, self.model)
        if not self._returns:
            self._rows = queries.matching(self.connection, self.query, [field.attname for field in fields])

    def rows(self) -> list[tuple[Any, ...]]:
        if max(self.count, len(self._rows)) > ledgers.MAX_STATEMENT_ROWS:
            raise queries.too_many()
        if self.count != len(self._rows):
            raise CannotFollowError("it wrote other rows than those that matched just before")
        rows: Any = self._rows
        if self._returns:
            columns = [field.get_col(self.model._meta.db_table) for field in self._wanted]
            rows = self.compiler.apply_converters(rows, self.compiler.get_converters(columns))
        return [tuple(row) for row in rows]

    def run(self, execute: Callable[[], Any]) -> Any:
        """Return or raise what `execute` does, which is the compiler's own method."""
        connection = self.connection
        try:
            result = self._watch(execute)
            self._note(result)
            if self._has_begun:
                transactions.commit(connection, partial(queries.run, connection, "COMMIT"))
            elif self._is_unmanaged:
                if flight := transactions.stamp(self.ledger):
                    flight.unknown()
                self.ledger.rollback()
            elif self._sql and transactions.is_test_level(connection):
                transactions.commit(connection, tuple)
            return result
        except BaseException:
            if self._has_begun:
                self.ledger.rollback()
                with suppress(Error):
                    queries.run(connection, "ROLLBACK")
            elif self._has_run and not connection.autocommit and not transactions.is_test_level(connection):
                self._gap("it was interrupted")
            raise
        finally:
            if self._has_begun:
                _own_transactions.discard(id(connection))

    def _watch(self, execute: Callable[[], Any]) -> Any:
        # Building the SQL runs the host's code, which may query. So the statement is known by its text.
        compiler, as_sql = self.compiler, self.compiler.as_sql

        def noting(*args: Any, **kwargs: Any) -> Any:
            built = as_sql(*args, **kwargs)
            self._sql = built[0][0] if isinstance(built, list) else built[0]
            return built

        compiler.as_sql = noting
        wrappers = self.connection.execute_wrappers
        wrappers.append(self._intercept)
        try:
            return execute()
        finally:
            wrappers.remove(self._intercept)  # Connecting may have added the host's own after it.
            del compiler.as_sql
            if self._before and self.connection.queries_logged:
                self._restore_log()

    def _restore_log(self) -> None:
        """On PostgreSQL, Django logs what the driver has sent. Updates of the parents' tables may have followed."""
        for entry in islice(
            reversed(self.connection.queries_log), 1 + len(self.model._meta.get_parent_list())
        ):
            if self._after in (entry["sql"] or ""):
                entry["sql"] = entry["sql"].replace(self._before, "", 1).replace(self._after, "", 1)

    def _intercept(self, execute: Any, sql: str, params: Any, many: bool, context: dict[str, Any]) -> Any:
        connection, cursor = self.connection, context["cursor"]
        if self._has_run or not self._sql or self._sql not in sql or connection.needs_rollback:
            return execute(sql, params, many, context)
        self._begin()
        try:
            if connection.vendor not in VENDORS:
                raise CannotFollowError(f"{connection.display_name} is not supported")
            self.prepare()
        except Error:  # The statement would have met the same deadlock, timeout or broken connection.
            raise
        except Exception as error:
            self._problem, self._returns = error, False
        result = execute(self._with_returning(sql) if self._returns else sql, params, many, context)
        self._has_run = True
        if self._returns:
            with connection.wrap_database_errors:
                self._fetch(cursor)
        else:
            self.count = cursor.rowcount
        return result

    def _begin(self) -> None:
        """In autocommit, the stamp must come after any wait for a row's lock, and before others can see the row."""
        connection = self.connection
        if not connection.autocommit or connection.in_atomic_block or id(connection) in _own_transactions:
            return
        if connection.vendor not in VENDORS:
            self._is_unmanaged = True
        elif transactions.is_in_transaction(connection):
            self._is_unmanaged = True
            state.warn("raw", "cannot watch a transaction that was begun in raw SQL; its truths are unknown")
        else:
            self._has_begun = True
            _own_transactions.add(id(connection))
            queries.run(connection, "BEGIN")

    def _with_returning(self, sql: str) -> str:
        quote = self.connection.ops.quote_name
        self._after = f" RETURNING {', '.join(quote(field.column) for field in self._wanted)}"
        if self.connection.vendor == "postgresql":  # Its drivers would hold every row in memory.
            self._before = "WITH ltlguard AS ("
            self._after += (
                ") SELECT *, (SELECT count(*) FROM ltlguard) FROM ltlguard "
                f"LIMIT {ledgers.MAX_STATEMENT_ROWS + 1}"
            )
        return sql.replace(self._sql, self._before + self._sql + self._after, 1)

    def _fetch(self, cursor: Any) -> None:
        driver = cursor.cursor
        if self.connection.vendor == "postgresql":
            while hasattr(driver, "pgresult") and driver.nextset():  # A wrapper has put statements before it.
                pass
            rows = driver.fetchall()
            self._rows, self.count = [row[:-1] for row in rows], rows[0][-1] if rows else 0
        else:
            self._rows = list(islice(driver, ledgers.MAX_STATEMENT_ROWS + 1))
            self.count = len(self._rows) + sum(1 for _ in driver)
        cursor.rowcount = self.count

    def _note(self, result: Any) -> None:
        try:
            if self._problem:
                raise self._problem
            if self._has_run:
                self.record(result)
            elif self._sql:
                self._is_unmanaged = self.connection.autocommit and not self.connection.in_atomic_block
                raise CannotFollowError("an execute wrapper has rewritten the statement")
        except CannotFollowError as error:
            self._gap(str(error))
        except Exception as error:
            if self.connection.vendor == "mysql" and isinstance(error, Error):
                self._gap("a query for its rows failed")
                raise  # The transaction may be lost with it, as in a deadlock. The application must know.
            self._gap(state.describe(error))

    def _gap(self, reason: str) -> None:
        for table in self.tables:
            self.ledger.gap(table, reason, self.place)
