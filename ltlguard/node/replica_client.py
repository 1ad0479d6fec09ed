"""One process's dealings with a store that it shares with replicas on other hosts."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial

from ltlguard import realtime
from ltlguard.config.settings import Settings
from ltlguard.hosts import host
from ltlguard.node.clock import CLOCK
from ltlguard.node.inbox import Inbox
from ltlguard.node.store_client import State, StoreClient
from ltlguard.node.store_thread import Job
from ltlguard.protocol.workers.lease import Listing, Replica
from ltlguard.store.address import StoreAddress
from ltlguard.store.database import Database
from ltlguard.store.errors import HeldError, StoreError
from ltlguard.store.postgres import Postgres
from ltlguard.store.replicas import SharedStore

SIGN_OFF_S = 1.0


def store_client(settings: Settings, names: frozenset[str], inbox: Inbox) -> StoreClient | None:
    """`names` are those that this process records."""
    if settings.store and settings.advertise:
        return ReplicaClient(
            settings.store, settings, inbox, Replica(settings.advertise, names, host.is_sidecar())
        )
    return StoreClient(settings.store, settings, inbox) if settings.store else None


class ReplicaClient(StoreClient):
    """All of it runs on the monitor thread."""

    _store: SharedStore | None

    def __init__(self, address: StoreAddress, settings: Settings, inbox: Inbox, replica: Replica) -> None:
        super().__init__(address, settings, inbox)
        self._replica = replica
        self.listing: Listing | None = None
        self.on_listing: Callable[[Listing], object] = lambda _: None
        self.neighbours: Collection[str] = ()
        """The other processes of this host when this one became its replica. None of them is that now."""
        self._is_checking = False
        self._sign_off_by_s: float | None = None

    def stand_by(self, member: str, neighbours: Collection[str]) -> None:
        """Be listed as this host's replica, from now until `let_go`."""
        self.neighbours, self._is_checking = neighbours, False
        if self._open(member):
            self.state = State.WAITING
            self.thread.renewal = self._check_in(holds=False)

    def check_in(self) -> None:
        """Now, unless that is under way."""
        if self.thread.renewal and not self._is_checking:
            self._is_checking = True
            self.thread.submit(self.thread.renewal)

    def stand(self, member: str) -> None:
        """Claim the store, unless that is under way."""
        if self.state is State.WAITING:
            self.vacant_ns = CLOCK.now_ns()
            self._submit_claim(member, self.neighbours)

    def sign_off(self) -> bool:
        """Say in the store that this process has ended cleanly. True once that is done, or not worth waiting for."""

        def finish(_: object) -> None:
            self._sign_off_by_s = 0.0

        if self._store and self._sign_off_by_s is None:
            self.thread.renewal, self._sign_off_by_s = None, realtime.monotonic() + SIGN_OFF_S
            self.thread.submit(Job(self._store.sign_off, finish, finish))
        return realtime.monotonic() >= (self._sign_off_by_s or 0)

    def _new_store(self, database: Database, member: str) -> SharedStore:
        assert isinstance(database, Postgres)
        return SharedStore(database, self._settings.node, member, self._replica, CLOCK.now_ns)

    def _renewal(self) -> Job:
        return self._check_in(holds=True)

    def _check_in(self, *, holds: bool) -> Job:
        assert self._store
        return self._job(partial(self._store.check_in, self.neighbours, holds=holds), self._listed)

    def _listed(self, listing: Listing) -> None:
        self.listing, self._is_checking = listing, False
        self.on_listing(listing)

    def _fail(self, error: StoreError) -> None:
        self._is_checking = False
        if isinstance(error, HeldError):  # Another replica was quicker.
            self.state = State.WAITING
            self.check_in()
        else:
            super()._fail(error)
