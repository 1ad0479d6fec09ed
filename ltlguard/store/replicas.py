"""A PostgreSQL store that the replicas of a node share. See `protocol.workers.lease`."""

from __future__ import annotations

import _socket
import json
from collections.abc import Callable, Collection
from contextlib import suppress
from ipaddress import ip_address

from ltlguard.protocol.workers.lease import TERM_NS, Listing, Replica
from ltlguard.store.errors import FencedError, RefusedError
from ltlguard.store.postgres import Postgres
from ltlguard.store.store import FENCE, LEASE_MS, Store

_WILDCARDS = {"0.0.0.0": _socket.AF_INET, "[::]": _socket.AF_UNSPEC}
_LEFT_MS = 0
"""The expiry of a replica that has ended cleanly."""
_WRITE_ROW = """INSERT INTO $ltlguard_replicas (member, address, names, is_preferred, expires_ms)
    VALUES (?, ?, ?, ?, EXPIRY) ON CONFLICT (member) DO UPDATE SET expires_ms = excluded.expires_ms"""
# One statement, and so one transaction. Its SELECT sees the tables as they were before it.
_CHECK_IN = f"""
    WITH own AS ({_WRITE_ROW.replace("EXPIRY", f"NOW_MS + {TERM_NS // 10**6}")}),
    lease AS (UPDATE $ltlguard_node SET expires_ms = NOW_MS + {LEASE_MS} WHERE ? AND {FENCE} RETURNING 1),
    gone AS (
        DELETE FROM $ltlguard_replicas WHERE member <> ?
        AND (member = ANY(CAST(? AS TEXT[])) OR (expires_ms < NOW_MS AND EXISTS (SELECT FROM lease)))
    ),
    kinds AS (
        SELECT names, is_preferred,
            json_agg(json_build_array(member, address, expires_ms = {_LEFT_MS}, expires_ms > NOW_MS)) AS rows
        FROM $ltlguard_replicas GROUP BY names, is_preferred
    )
    SELECT token, holder, address, expires_ms - NOW_MS, EXISTS (SELECT FROM lease),
        (SELECT CAST(json_agg(json_build_array(names, is_preferred, rows)) AS TEXT) FROM kinds)
    FROM $ltlguard_node"""


class SharedStore(Store):
    """The host in the replica's address may be a wildcard. `clock` dates the listings."""

    _database: Postgres

    def __init__(
        self, database: Postgres, node: str, member: str, replica: Replica, clock: Callable[[], int]
    ) -> None:
        super().__init__(database, node, member, replica.address)
        self._replica, self._clock = replica, clock
        self._is_ready = False

    def check_in(self, dead: Collection[str] = (), *, holds: bool = False) -> Listing:
        """Renew this replica's row and, if it `holds` that, the lease. The rows of `dead` go."""
        if not self._is_ready:
            self._prepare()
        live: dict[str, Replica] = {}
        expired: list[str] = []
        left: list[str] = []
        asked_ns = self._clock()
        parameters = [*self._row(), holds, *self._fence(), self._member, list(dead)]
        try:
            ((token, holder, address, remaining_ms, is_renewed, kinds),) = self._database.execute_alone(
                _CHECK_IN, parameters
            )
            for names, is_preferred, rows in json.loads(kinds or "[]"):
                recorded = frozenset(json.loads(names))
                for member, reached_at, has_left, is_live in rows:
                    if member != self._member and member not in dead:
                        if is_live:
                            live[member] = Replica(reached_at, recorded, bool(is_preferred))
                        else:
                            (left if has_left else expired).append(member)
        except (ValueError, TypeError):
            raise RefusedError("it is corrupt (the lease or the list of replicas cannot be read)") from None
        if holds and not is_renewed:
            raise FencedError
        live[self._member] = self._replica
        return Listing(asked_ns, token, holder, address, remaining_ms * 10**6, live, expired, left)

    def sign_off(self) -> None:
        """Say that this process has ended, and lost nothing."""
        self._database.execute_alone(_WRITE_ROW.replace("EXPIRY", str(_LEFT_MS)), self._row())

    def _row(self) -> list[object]:
        address, names, is_preferred = self._replica
        return [self._member, address, json.dumps(sorted(names)), int(is_preferred)]

    def _prepare(self) -> None:
        with self._migrated():
            towards_store = self._database.local_host()
        host, _, port = self._replica.address.rpartition(":")
        if host in _WILDCARDS:
            self._address = f"{own_host(towards_store, _WILDCARDS[host])}:{port}"
            self._replica = self._replica._replace(address=self._address)
        self._is_ready = True


def own_host(towards_store: str | None, family: int) -> str:
    """The address from which this host reaches the store or, behind a local pooler, the one that its name has."""

    def usable(text: str | None) -> str | None:
        if not text or (address := ip_address(text)).is_loopback or address.is_link_local:
            return None
        return text if address.version == 4 else None if family == _socket.AF_INET else f"[{text}]"

    if host := usable(towards_store):
        return host
    with suppress(OSError, UnicodeError):
        for *_, location in _socket.getaddrinfo(_socket.gethostname(), None, family, _socket.SOCK_STREAM):
            if host := usable(str(location[0])):
                return host
    return "127.0.0.1"
