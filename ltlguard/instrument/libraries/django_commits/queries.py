"""ltlguard's own SQL. It goes straight to the driver, so the host's query log and wrappers do not see it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from django.core.exceptions import EmptyResultSet
from django.db import Error
from django.db.models import QuerySet
from django.db.models.sql import Query

from ltlguard.instrument.commits import ledger
from ltlguard.instrument.libraries import mysql
from ltlguard.instrument.libraries.django_commits.values import Pk

CHUNK_ROWS = 500
"""SQLite may allow as few as 999 parameters in a statement."""

_has_rules: dict[tuple[str, str], bool] = {}


class CannotFollowError(Exception):
    """The rows that a statement wrote cannot be told. The message says why."""


def too_many() -> CannotFollowError:
    return CannotFollowError(f"it writes over {ledger.MAX_STATEMENT_ROWS:,} rows")


def run(connection: Any, sql: str, params: Sequence[object] | None = None) -> list[Any]:
    with connection.wrap_database_errors, closing(connection.create_cursor()) as cursor:
        cursor.execute(sql) if params is None else cursor.execute(sql, params)
        return list(cursor.fetchall()) if cursor.description else []


def can_return(connection: Any, model: Any) -> bool:
    """Whether RETURNING may be added to a statement on this table. PostgreSQL's rules and policies may refuse it."""
    if connection.vendor != "postgresql":
        return bool(connection.vendor == "sqlite" and connection.features.can_return_rows_from_bulk_insert)
    table = connection.ops.quote_name(model._meta.db_table)
    if (connection.alias, table) not in _has_rules:
        sql = "SELECT relhasrules OR relrowsecurity FROM pg_class WHERE oid = to_regclass(%s)"
        rows = run(connection, sql, [table])
        _has_rules[connection.alias, table] = any(row[0] for row in rows)
    return not _has_rules[connection.alias, table]


def select(connection: Any, queryset: Any, names: Sequence[str], *, lock: bool = False) -> list[Any]:
    """These columns of the rows, at most one more than a statement may write."""
    queryset = queryset.order_by().values_list(*names)[: ledger.MAX_STATEMENT_ROWS + 1]
    compiler = queryset.query.get_compiler(connection=connection, using=connection.alias)
    try:
        sql, params = compiler.as_sql()
    except EmptyResultSet:
        return []
    if connection.vendor == "sqlite":
        # A transaction that reads first is refused the write lock at once, where a writer waits for it.
        if lock:
            run(connection, f"DELETE FROM {connection.ops.quote_name(queryset.model._meta.db_table)} WHERE 0")
    elif connection.vendor == "mysql":  # It would otherwise read an older snapshot.
        if "(SELECT " in sql and connection.isolation_level != "read committed":  # A subquery still does.
            raise CannotFollowError(
                "its condition reads other rows, and the isolation is not `read committed`"
            )
        sql += " FOR UPDATE"
    elif lock:
        sql += " FOR NO KEY UPDATE"
    return list(compiler.results_iter([run(connection, sql, params)]))


def matching(connection: Any, query: Any, names: Sequence[str]) -> list[Any]:
    """Lock the rows that an UPDATE or DELETE is about to write, and return these columns of them."""
    queryset = QuerySet(query.model, query.chain(Query))
    queryset.query.select_for_update = False
    if queryset.query.count_active_tables() > 1:
        queryset = QuerySet(query.model).filter(pk__in=queryset.values("pk"))
    with _harmless(connection):
        return select(connection, queryset, names, lock=True)


def ask(
    connection: Any, model: Any, lookup: str, pks: Sequence[Pk], names: Sequence[str], **computed: object
) -> list[dict[str, Any]]:
    """These columns of the rows whose `lookup` is among the keys. The statement has locked them."""
    if not pks:
        return []
    keys = [pk[0] if len(pk) == 1 else pk for pk in pks]
    names, rows = [*names, *computed], []
    with _harmless(connection):
        for start in range(0, len(keys), CHUNK_ROWS):
            chunk = QuerySet(model).filter(**{f"{lookup}__in": keys[start : start + CHUNK_ROWS]})
            rows += select(connection, chunk.annotate(**computed), names)
    return [dict(zip(names, row, strict=True)) for row in rows]


@contextmanager
def _harmless(connection: Any) -> Iterator[None]:
    """On PostgreSQL, a query that fails would take the host's transaction with it."""
    is_postgres = connection.vendor == "postgresql"
    if is_postgres:
        run(connection, "SAVEPOINT ltlguard")
    try:
        yield
    except Error as error:
        if is_postgres:
            run(connection, "ROLLBACK TO SAVEPOINT ltlguard")
            run(connection, "RELEASE SAVEPOINT ltlguard")
        elif not mysql.is_refusal(error):
            raise
        raise CannotFollowError(f"asking for its rows raised {type(error).__name__}") from None
    if is_postgres:
        run(connection, "RELEASE SAVEPOINT ltlguard")
