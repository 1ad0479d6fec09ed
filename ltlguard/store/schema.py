"""The tables of a store, and the migrations that lead to them.

ltlguard_node       one row: the schema's version, whose store it is, the lease, and all state but the keys
ltlguard_keys       one row for each key of each rule
ltlguard_summaries  what each rule remembers of its expired keys
ltlguard_replicas   one row for each host that runs the node; only in PostgreSQL does it have any
"""

from __future__ import annotations

from ltlguard.store.database import Database
from ltlguard.store.errors import RefusedError

MIGRATIONS = (
    (
        """CREATE TABLE $ltlguard_node (
            version INTEGER NOT NULL,
            node TEXT NOT NULL,
            token BIGINT NOT NULL DEFAULT 0,
            holder TEXT,
            address TEXT,
            expires_ms BIGINT NOT NULL DEFAULT 0,
            batch BIGINT NOT NULL DEFAULT 0,
            state BYTEA
        )""",
        """CREATE TABLE $ltlguard_keys (
            rule BIGINT NOT NULL,
            key BYTEA NOT NULL,
            due_ns BIGINT NOT NULL,
            data BYTEA NOT NULL,
            PRIMARY KEY (rule, key)
        ) CLUSTERED""",
        "CREATE INDEX ltlguard_keys_due ON $ltlguard_keys (rule, due_ns)",
        """CREATE TABLE $ltlguard_summaries (
            rule BIGINT NOT NULL,
            number BIGINT NOT NULL,
            data BYTEA NOT NULL,
            PRIMARY KEY (rule, number)
        )""",
        """CREATE TABLE $ltlguard_replicas (
            member TEXT NOT NULL PRIMARY KEY,
            address TEXT NOT NULL,
            names TEXT NOT NULL,
            is_preferred INTEGER NOT NULL,
            expires_ms BIGINT NOT NULL
        )""",
    ),
)
"""The statements that lead from each version to the next. Those of a release never change."""


def read_version(database: Database, node: str) -> int:
    """0 for an empty database. Writes nothing. Raises RefusedError if the store is not for this node to use."""
    if not database.has_tables():
        return 0
    versions = database.execute("SELECT version FROM $ltlguard_node")
    if len(versions) != 1 or not isinstance(version := versions[0][0], int) or version < 1:
        raise RefusedError("it is corrupt (the table ltlguard_node must have one row, with a version)")
    if version > len(MIGRATIONS):
        raise RefusedError(
            f"a later ltlguard has written it (its version is {version}, and this one reads up to {len(MIGRATIONS)})"
        )
    ((owner,),) = database.execute("SELECT node FROM $ltlguard_node")
    if owner != node:
        raise RefusedError(
            f"it belongs to node {str(owner)[:64]!a}, not {node!r}; each node needs a file, a database or a "
            "?schema= of its own"
        )
    return version


def migrate(database: Database, node: str) -> None:
    """Bring the store to the latest version, within the caller's transaction."""
    if (version := read_version(database, node)) == len(MIGRATIONS):
        return
    for statements in MIGRATIONS[version:]:
        for statement in statements:
            database.execute(statement.replace("CLUSTERED", database.clustered))
    if not version:
        database.execute("INSERT INTO $ltlguard_node (version, node) VALUES (0, ?)", [node])
    database.execute("UPDATE $ltlguard_node SET version = ?", [len(MIGRATIONS)])
