"""Speak to the database on the application's connection, past SQLAlchemy's events and its log."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from ltlguard.instrument.commits.ledger import MAX_STATEMENT_ROWS
from ltlguard.instrument.libraries import mysql
from ltlguard.instrument.libraries.sqlalchemy_commits.hierarchy import Values

T = TypeVar("T")
DIALECTS = ("postgresql", "sqlite", "mysql", "mariadb")
KEYS_PER_QUERY = 500
MAX_PROVEN = 10_000
_SAVEPOINT = "ltlguard_attempt"
_IN_ERROR = 3
"""libpq's PQTRANS_INERROR."""
TOO_MANY = f"the statement writes over {MAX_STATEMENT_ROWS:,} rows"

_proven: WeakKeyDictionary[Any, set[object]] = WeakKeyDictionary()
"""By dialect, of which each engine has its own: the kinds of request that the database has granted."""
_secured: WeakKeyDictionary[Any, dict[str, bool]] = WeakKeyDictionary()
"""By dialect and name: whether a table has row security."""
_CLASSES = sa.table("pg_class", sa.column("relname"), sa.column("relrowsecurity"), schema="pg_catalog")


class CannotFollowError(Exception):
    """Rows are written that cannot be told. The argument says why."""


class Driver:
    def __init__(self, connection: Any, options: Any = None) -> None:
        self.connection = connection
        self.dialect = connection.dialect
        self.is_sqlite = self.dialect.name == "sqlite"
        self.is_postgres = self.dialect.name == "postgresql"
        self.is_mysql = self.dialect.name in ("mysql", "mariadb")
        self._options = options
        self._pooled = connection.connection

    def run(self, sql: str) -> list[Any]:
        cursor = self._pooled.cursor()
        try:
            cursor.execute(sql)
            return list(cursor.fetchall()) if cursor.description else []
        finally:
            cursor.close()

    def is_in_transaction(self) -> bool:
        """Whether the database itself has one open. SQLAlchemy and the driver each have their own idea."""
        native = self._pooled.driver_connection
        if self.is_sqlite:
            return bool(getattr(native, "in_transaction", True))
        if self.is_mysql:
            return mysql.is_in_transaction(self.run)
        if hasattr(native, "is_in_transaction"):  # asyncpg
            return bool(native.is_in_transaction())
        return bool(getattr(getattr(native, "info", None), "transaction_status", False))

    def commits_at_once(self, has_with: bool) -> bool:
        """Whether a write would be a transaction of its own."""
        native = self._pooled.driver_connection
        if self.is_sqlite:  # Its driver begins no transaction for a statement that starts with WITH.
            is_on = (
                getattr(native, "isolation_level", "") is None
                or getattr(native, "autocommit", None) is True
                or has_with
            )
        elif self.is_mysql and hasattr(native, "get_autocommit"):
            is_on = native.get_autocommit()
        else:
            is_on = getattr(self._pooled.dbapi_connection, "autocommit", None) is True
            is_on = is_on or getattr(self.connection, "_is_autocommit_isolation", bool)()
        return bool(is_on) and not self.is_in_transaction()

    def lock(self) -> None:
        """Take SQLite's write lock, as the application's statement is about to. It has no FOR UPDATE."""
        if self.is_sqlite and not self.is_in_transaction():
            self.run("BEGIN IMMEDIATE")

    def is_aborted(self, has_failed: bool) -> bool:
        """Whether PostgreSQL would answer COMMIT by rolling back, which it does without an error."""
        status = getattr(getattr(self._pooled.driver_connection, "info", None), "transaction_status", None)
        if status is not None or not has_failed:
            return status == _IN_ERROR
        try:
            self.run("SELECT 1")
        except self.dialect.loaded_dbapi.Error:
            return True
        return False

    def has_rolled_back(self, error: BaseException) -> bool:
        """Whether the database has ended the transaction over this error."""
        if self.is_mysql:
            return mysql.has_rolled_back(error, self.run)
        return self.is_sqlite and not self.is_in_transaction()

    def has_row_security(self, table: Any) -> bool:
        """Whether a table of this name has it in any schema. The answer is kept."""
        if not self.is_postgres:
            return False
        secured = _secured.setdefault(self.dialect, {})
        if table.name not in secured:
            name, is_secured = _CLASSES.columns
            secured[table.name] = bool(
                self.select([name], sa.select().where(name == str(table.name), is_secured))
            )
        return secured[table.name]

    def attempt(self, kind: object, action: Callable[[], T]) -> T:
        """Do what the database may refuse, for lack of a privilege or a column, and leave the transaction whole.

        On PostgreSQL that takes a savepoint, until a request of this `kind` has been granted once.
        """
        proven = _proven.setdefault(self.dialect, set())
        is_guarded = self.is_postgres and kind not in proven
        if is_guarded:
            self.run(f"SAVEPOINT {_SAVEPOINT}")
        try:
            result = action()
        except self.dialect.loaded_dbapi.Error as error:
            if not self._is_refusal(error):
                raise
            proven.discard(kind)
            if is_guarded:
                self.run(f"ROLLBACK TO {_SAVEPOINT}")
                self.run(f"RELEASE {_SAVEPOINT}")
            elif self.is_postgres:
                raise
            raise CannotFollowError(
                f"the database would not show the rows ({type(error).__name__})"
            ) from None
        if is_guarded:
            self.run(f"RELEASE {_SAVEPOINT}")
            if kind is not None and len(proven) < MAX_PROVEN:
                proven.add(kind)
        return result

    def select(self, columns: Collection[Any], query: Any, parameters: Any = None) -> list[Values]:
        """The given columns of a query's rows."""
        columns = list(columns)
        query = query.with_only_columns(*columns)
        if self.is_mysql:  # It would otherwise read an older snapshot.
            query = query.with_for_update()
        translate = self._options.get("schema_translate_map")

        def ask() -> list[Values]:
            compiled = query.compile(dialect=self.dialect, schema_translate_map=translate)
            options = sa.util.immutabledict({"schema_translate_map": translate})
            context = self.dialect.execution_ctx_cls._init_compiled(
                self.dialect,
                self.connection,
                self._pooled,
                options,
                compiled,
                parameters and [parameters],
                query,
                None,
            )
            context.cursor.execute(context.statement, context.parameters[0])
            return [dict(zip(columns, row, strict=True)) for row in context._setup_result_proxy().all()]

        return self.attempt(("select", *map(id, columns)), ask)

    def select_among(
        self, columns: Collection[Any], query: Any, key: Sequence[Any], keys: Collection[tuple[Any, ...]]
    ) -> list[Values]:
        """The same, for the rows whose `key` columns hold one of the `keys`."""
        subject, wanted = (
            (key[0], [each[0] for each in keys]) if len(key) == 1 else (sa.tuple_(*key), [*keys])
        )
        return [
            row
            for start in range(0, len(wanted), KEYS_PER_QUERY)
            for row in self.select(columns, query.where(subject.in_(wanted[start : start + KEYS_PER_QUERY])))
        ]

    def _is_refusal(self, error: Exception) -> bool:
        if self.is_sqlite:
            return getattr(error, "sqlite_errorname", "") in ("SQLITE_ERROR", "SQLITE_AUTH")
        return mysql.is_refusal(error) if self.is_mysql else sqlstate(error).startswith(("42", "0A"))


def sqlstate(error: object) -> str:
    return str(getattr(error, "sqlstate", None) or getattr(error, "pgcode", None) or "")
