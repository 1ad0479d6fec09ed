"""Carries out a holder's requests in a database. Each method raises StoreError, and may then be called again.

A process *claims* the store: it takes the lease, which the database's clock times, and the next token. Each request
checks the token and the number of the last batch. So two processes never both write, and a holder notices when the
database has lost a commit.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar
from zlib import crc32

from ltlguard.protocol.checkpoint.requests import Checkpoint, Commit, Due, Reply, Request, SummaryRow
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.store import schema
from ltlguard.store.database import Database
from ltlguard.store.errors import FencedError, HeldError, RefusedError

LEASE_MS = 2500
RENEW_S = 1.0
ROWS_AT_ONCE = 240
"""In one statement. An old SQLite takes 999 parameters."""
FENCE = "token = ? AND coalesce(holder, ?) = ? AND batch BETWEEN ? AND ?"
_Item = TypeVar("_Item")


class Store:
    """`member` names this process, and `address` is where it serves the node."""

    def __init__(self, database: Database, node: str, member: str, address: str | None = None) -> None:
        self._database, self._node, self._member, self._address = database, node, member, address
        self._token = self._batch = 0
        self._was_given_up: bool | None = None
        """What the last claim found, until a commit has followed it."""

    def claim(self, dead: Collection[str] = ()) -> Checkpoint:
        """The lease of a process in `dead` need not have run out."""
        database = self._database
        with self._migrated():
            database.change("UPDATE $ltlguard_node SET token = token")  # Locks the row.
            ((token, holder, expires_ms, now_ms, batch, state),) = database.execute(
                "SELECT token, holder, expires_ms, NOW_MS, batch, state FROM $ltlguard_node"
            )
            # A lease that ends too late shows only that the clock was set back.
            if holder not in (None, self._member, *dead) and now_ms < expires_ms <= now_ms + 2 * LEASE_MS:
                raise HeldError(holder, expires_ms)
            is_retry = holder == self._member and (token, batch) == (self._token, self._batch)
            was_given_up = holder is None or (is_retry and bool(self._was_given_up))
            rows = database.execute(
                "SELECT rule, number, data FROM $ltlguard_summaries ORDER BY rule, number"
            )
            summaries = [SummaryRow(rule % 2**64, number, _unseal(data)) for rule, number, data in rows]
            checkpoint = Checkpoint(
                token + 1, b"" if state is None else _unseal(state), summaries, was_given_up
            )
            database.execute(
                "UPDATE $ltlguard_node SET token = ?, holder = ?, address = ?, expires_ms = NOW_MS + ?",
                [token + 1, self._member, self._address, LEASE_MS],
            )
            self._token, self._batch, self._was_given_up = token + 1, batch, was_given_up
        return checkpoint

    def run(self, request: Request) -> Reply:
        reply, commit = Reply(), request.commit
        with self._database.transaction(writes=commit is not None):
            if commit:
                self._commit(commit)
            else:
                self._fenced("SELECT 1 FROM $ltlguard_node WHERE FENCE")
            for rule, keys in request.keys.items():
                for some in _chunks([key.encode() for key in keys]):
                    self._load(reply, rule, f"key IN ({_marks(some)})", some)
            for due in request.due:
                self._load_due(reply, due)
        if commit:
            self._batch, self._was_given_up = self._batch + 1, None
        return reply

    def read(self, rules: Sequence[int], key: str) -> dict[int, bytes]:
        """The rows of one key, by rule."""
        reply = Reply()
        with self._database.transaction(writes=False):
            for rule in rules:
                self._load(reply, rule, "key = ?", [key.encode()])
        return {rule: rows[key] for rule, rows in reply.rows.items() if key in rows}

    def renew(self) -> None:
        with self._database.transaction(writes=True):
            self._fenced("UPDATE $ltlguard_node SET expires_ms = NOW_MS + ? WHERE FENCE", LEASE_MS)

    @contextmanager
    def _migrated(self) -> Iterator[None]:
        """A transaction on the latest schema. Nothing is written to a store that is not this node's."""
        database = self._database
        with database.transaction(writes=False):
            schema.read_version(database, self._node)
        database.prepare()
        with database.transaction(writes=True):
            schema.migrate(database, self._node)
            yield

    def _fence(self) -> tuple[object, ...]:
        """The parameters of `FENCE`. One batch more is a commit that went through although its answer was lost."""
        return self._token, self._member, self._member, self._batch, self._batch + 1

    def _fenced(self, statement: str, *parameters: object) -> None:
        run = self._database.execute if statement.startswith("SELECT") else self._database.change
        if not run(statement.replace("FENCE", FENCE), (*parameters, *self._fence())):
            raise FencedError

    def _commit(self, commit: Commit) -> None:
        execute = self._database.execute
        self._fenced(
            "UPDATE $ltlguard_node SET batch = ?, state = ?, holder = ?, expires_ms = NOW_MS + ? WHERE FENCE",
            *(self._batch + 1, _seal(commit.state), None if commit.is_last else self._member, LEASE_MS),
        )
        for rule in commit.dropped:
            execute("DELETE FROM $ltlguard_keys WHERE rule = ?", [_signed(rule)])
            execute("DELETE FROM $ltlguard_summaries WHERE rule = ?", [_signed(rule)])
        for rule in commit.revisited:
            execute(
                "UPDATE $ltlguard_keys SET due_ns = ? WHERE rule = ? AND due_ns > ?",
                [ORIGIN, _signed(rule), ORIGIN],
            )
        for rule in {rule for rule, _ in commit.deleted}:
            for keys in _chunks([key.encode() for each, key in commit.deleted if each == rule]):
                execute(
                    f"DELETE FROM $ltlguard_keys WHERE rule = ? AND key IN ({_marks(keys)})",
                    [_signed(rule), *keys],
                )
        signed = {rule: _signed(rule) for rule in {row[0] for row in commit.rows}}
        for rows in _chunks(commit.rows):
            execute(
                f"INSERT INTO $ltlguard_keys (rule, key, due_ns, data) VALUES {_marks(rows, '(?,?,?,?)')} "
                "ON CONFLICT (rule, key) DO UPDATE SET due_ns = excluded.due_ns, data = excluded.data",
                [
                    each
                    for r, key, due_ns, data in rows
                    for each in (signed[r], key.encode(), due_ns, _seal(data))
                ],
            )
        for rule, number, data in commit.summaries:
            execute("DELETE FROM $ltlguard_summaries WHERE rule = ? AND number >= ?", [_signed(rule), number])
            execute("INSERT INTO $ltlguard_summaries VALUES (?, ?, ?)", [_signed(rule), number, _seal(data)])

    def _load(self, reply: Reply, rule: int, condition: str, parameters: Sequence[object]) -> int:
        statement = f"SELECT key, data FROM $ltlguard_keys WHERE rule = ? AND {condition}"
        rows = self._database.pairs(statement, [_signed(rule), *parameters])
        reply.rows.setdefault(rule, {}).update(
            (key.decode(errors="replace"), _unseal(data)) for key, data in rows
        )
        return len(rows)

    def _load_due(self, reply: Reply, due: Due) -> None:
        rule, after_ns, until_ns, limit = due
        count = self._load(reply, rule, "due_ns > ? AND due_ns <= ? ORDER BY due_ns LIMIT ?", due[1:])
        ((next_ns,),) = self._database.execute(
            "SELECT min(due_ns) FROM $ltlguard_keys WHERE rule = ? AND due_ns > ?",
            [_signed(rule), until_ns if count < limit else after_ns],
        )
        reply.next_due_ns[rule] = NEVER if next_ns is None else next_ns


def _chunks(items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    return (items[start : start + ROWS_AT_ONCE] for start in range(0, len(items), ROWS_AT_ONCE))


def _marks(items: Sequence[object], mark: str = "?") -> str:
    return ",".join([mark] * len(items))


def _signed(fingerprint: int) -> int:
    return fingerprint - (fingerprint >> 63 << 64)


def _seal(data: bytes) -> bytes:
    """Neither database notices by default when a value's bytes have changed on the disk."""
    return crc32(data).to_bytes(4) + data


def _unseal(sealed: Any) -> bytes:
    if not isinstance(sealed, bytes) or sealed[:4] != crc32(data := sealed[4:]).to_bytes(4):
        raise RefusedError("it is corrupt (a checksum does not match)")
    return data
