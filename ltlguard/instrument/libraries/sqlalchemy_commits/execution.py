"""Run one statement of the application, and learn which rows it wrote.

The parameters tell, where they name a row and give its values. Otherwise the statement gets a RETURNING clause. Unlike
a query beforehand, that takes no lock of its own, and cannot be overtaken by another transaction.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import sqlalchemy as sa

from ltlguard.instrument import state
from ltlguard.instrument.commits.ledger import MAX_STATEMENT_ROWS
from ltlguard.instrument.libraries.sqlalchemy_commits.cascades import Cascades
from ltlguard.instrument.libraries.sqlalchemy_commits.cursor import Cursor
from ltlguard.instrument.libraries.sqlalchemy_commits.driver import TOO_MANY, CannotFollowError, Driver
from ltlguard.instrument.libraries.sqlalchemy_commits.hierarchy import Values
from ltlguard.instrument.libraries.sqlalchemy_commits.plan import Plan
from ltlguard.instrument.libraries.sqlalchemy_commits.returning import Returning
from ltlguard.instrument.libraries.sqlalchemy_commits.transaction import Recorder, Transaction, caller

MAX_TRIES = 5
_SAVEPOINT = "ltlguard_delete"
_UNNAMED = "the statement does not name its rows, and the database has no RETURNING"
_ATOMIC_EXECUTEMANY = ("psycopg", "asyncpg")


class Execution:
    def __init__(self, transaction: Transaction, context: Any, plan: Plan) -> None:
        self._transaction, self._context, self._plan = transaction, context, plan
        events = [plan.event, "update"] if plan.event == "insert" and plan.written else [plan.event]
        recorders = (
            Recorder(transaction, hierarchy, plan.table, event, plan.written)
            for hierarchy in plan.hierarchies
            for event in events
        )
        self._recorders = [each for each in recorders if each]
        self._cascades = Cascades(transaction, plan)
        self._columns = list(dict.fromkeys(column for each in self._recorders for column in each.columns()))
        if self:
            self._driver = Driver(context.root_connection, context.execution_options)
            self._place = caller()
            self._cursor = Cursor(
                context.cursor, context.statement, self._handle, returns_count=self._driver.is_mysql
            )
            self._returning = Returning(self._driver, self._cursor, plan, self._columns, context.executemany)

    def __bool__(self) -> bool:
        return bool(self._recorders or self._cascades)

    def run(self, execute: Callable[[], Any]) -> Any:
        """Have SQLAlchemy execute the statement on a cursor of ours."""
        self._context.cursor = cursor = self._cursor
        try:
            result = execute()
        finally:
            cursor.handle = None
        if not cursor.was_used:
            self._gap("an event listener or the driver has rewritten the statement")
            if self._driver.commits_at_once(self._plan.has_with):
                self._transaction.commit(lambda: None, self._driver.dialect)
        return result

    def _handle(self, sql: str, parameters: Any, is_many: bool) -> None:
        driver, context = self._driver, self._context
        sets = list(parameters) if is_many else [parameters]
        # SQLAlchemy may have merged the sets into one statement, and a listener may have changed them.
        is_original = len(sets) == len(context.parameters) and all(
            map(operator.is_, sets, context.parameters)
        )
        given = context.compiled_parameters if is_original else [{}] * len(sets)
        if not driver.commits_at_once(self._plan.has_with):
            self._write(sql, sets, given, is_many)
        elif is_many and driver.dialect.driver not in _ATOMIC_EXECUTEMANY:
            self._in_turn(sets, given, lambda one, known: self._commit(sql, [one], [known], False))
        else:
            self._commit(sql, sets, given, is_many)

    def _commit(self, *write: Any) -> None:
        """Under autocommit, give the write a transaction, so that it is stamped while it holds its locks."""
        driver, transaction = self._driver, self._transaction
        driver.run("BEGIN IMMEDIATE" if driver.is_sqlite else "BEGIN")
        try:
            self._write(*write)
            transaction.commit(partial(driver.run, "COMMIT"), driver.dialect)
        except Exception:  # After any other, SQLAlchemy closes the connection.
            with suppress(Exception):
                driver.run("ROLLBACK")
            raise
        finally:
            transaction.ledger.rollback()

    def _write(self, sql: str, sets: list[Any], given: Sequence[Any], is_many: bool) -> None:
        driver, cascades, ledger = self._driver, self._cascades, self._transaction.ledger
        # Another transaction may commit a row that matches between the query for cascades and the DELETE.
        may_be_overtaken = bool(cascades) and driver.is_postgres and not self._plan.is_by_key
        for tries_left in reversed(range(MAX_TRIES)):
            if may_be_overtaken:
                driver.run(f"SAVEPOINT {_SAVEPOINT}")
                ledger.savepoint(_SAVEPOINT)
            self._deleted: list[Values] = []
            with self._following():
                cascades.before(driver, self._context, given)
            if is_many:
                self._write_many(sql, sets, given)
            else:
                self._write_one(sql, sets[0], given[0])
            is_overtaken = self._cursor.rowcount > cascades.foreseen
            if may_be_overtaken:
                if is_overtaken and tries_left:
                    driver.run(f"ROLLBACK TO {_SAVEPOINT}")
                    ledger.rollback_to(_SAVEPOINT)
                driver.run(f"RELEASE {_SAVEPOINT}")
                ledger.release(_SAVEPOINT)
            if not (is_overtaken and may_be_overtaken):
                break
        with self._following():
            if is_overtaken:
                raise CannotFollowError("other transactions kept changing which rows it deletes")
            cascades.after(driver, self._deleted, self._place)

    def _write_one(self, sql: str, parameters: Any, given: Any) -> None:
        plan, cursor = self._plan, self._cursor
        shown = plan.shown(given)
        if not self._recorders or self._is_whole(shown):
            cursor.run(sql, parameters)
            if self._recorders and (plan.event == "insert" or cursor.rowcount > 0):
                self._record(plan.event, [shown])
        elif self._returning.is_possible:
            try:
                written = self._returning.run(sql, parameters)
            except CannotFollowError as refusal:
                cursor.run(sql, parameters)
                return self._gap(refusal.args[0])
            with self._following():
                for event, rows in written():
                    self._record(event, rows)
        else:
            self._ask(lambda: cursor.run(sql, parameters), [given])
        return None

    def _write_many(self, sql: str, sets: list[Any], given: Sequence[Any]) -> None:
        plan, driver, real = self._plan, self._driver, self._cursor.real
        shown = [plan.shown(each) for each in given]
        is_whole = all(map(self._is_whole, shown))
        is_named = not plan.is_conditional and all(map(self._key, given))
        if not self._recorders:
            real.executemany(sql, sets)
        elif len(sets) > MAX_STATEMENT_ROWS and not (is_whole and is_named):
            self._gap(TOO_MANY)
            real.executemany(sql, sets)
        elif driver.is_mysql and not (is_named or self._returning.is_possible):
            self._gap(_UNNAMED)
            real.executemany(sql, sets)
        elif driver.is_sqlite or not is_named or (driver.is_mysql and plan.event != "insert"):
            # Their drivers send the sets one by one too, and the rows before one that fails stay.
            self._in_turn(sets, given, partial(self._write_one, sql))
        else:
            self._ask(partial(self._execute_many, sql, sets), given, shown if is_whole else None)

    def _execute_many(self, sql: str, sets: list[Any]) -> None:
        try:
            self._cursor.real.executemany(sql, sets)
        except Exception:
            if self._driver.is_mysql:
                self._gap("it failed, and the driver may have sent it in parts")
            raise

    def _in_turn(self, sets: list[Any], given: Sequence[Any], write: Callable[[Any, Any], None]) -> None:
        count = 0
        for one, known in zip(sets, given, strict=True):
            write(one, known)
            count += self._cursor.rowcount
        self._cursor.count = count if self._driver.dialect.supports_sane_multi_rowcount else -1

    def _ask(
        self, write: Callable[[], object], given: Sequence[Any], shown: list[Values] | None = None
    ) -> None:
        """Write as the application would, and query the rows by their keys unless the parameters tell all."""
        plan, rows = self._plan, []
        query = sa.select().select_from(plan.table)
        keys = [self._key(each) for each in given]
        if plan.event == "delete":
            with self._following():
                rows = self._select(query.with_for_update(), keys)
        write()
        count = self._cursor.rowcount
        with self._following():
            if (
                shown is not None
                and plan.event != "delete"
                and (plan.event == "insert" or count == len(keys))
            ):
                rows = shown
            elif count == 0:
                rows = []
            elif plan.event != "delete":
                if keys == [()] and plan.event == "insert" and self._context.compiled.postfetch_lastrowid:
                    keys = [(self._cursor.real.lastrowid,)] if len(plan.key) == 1 else keys
                rows = self._select(query, keys)
            self._record(plan.event, rows)

    def _select(self, query: Any, keys: list[tuple[Any, ...]]) -> list[Values]:
        if not all(keys) or (self._plan.event == "insert" and self._plan.is_conditional):
            raise CannotFollowError(_UNNAMED)
        if len(keys) > MAX_STATEMENT_ROWS:
            raise CannotFollowError(TOO_MANY)
        return self._driver.select_among(self._columns, query, self._plan.key, keys)

    def _key(self, given: Any) -> tuple[Any, ...]:
        """The primary key that a set of parameters names, or else nothing."""
        key = tuple(given.get(self._plan.bound[column]) for column in self._plan.key if self._plan.is_by_key)
        return () if any(part is None for part in key) else key

    def _is_whole(self, shown: Values) -> bool:
        return self._plan.is_by_key and all(column in shown for column in self._columns)

    def _record(self, event: str, rows: list[Values]) -> None:
        if event == "delete":
            self._deleted += rows
        with self._following():
            for recorder in self._recorders:
                if recorder.event == event:
                    recorder.record(self._driver, rows, self._place)

    @contextmanager
    def _following(self) -> Iterator[None]:
        """What goes wrong here is a gap, and no error of the application's."""
        try:
            yield
        except CannotFollowError as error:
            self._gap(error.args[0])
        except Exception as error:
            if isinstance(error, self._driver.dialect.loaded_dbapi.Error) and not self._driver.is_sqlite:
                if not self._driver.is_postgres:
                    self._gap("a query for its rows failed")
                raise  # The transaction may be lost with it, as in a deadlock. The application must know.
            self._gap(state.describe(error))

    def _gap(self, reason: str) -> None:
        for recorder in (*self._recorders, *self._cascades.recorders):
            recorder.gap(reason)
