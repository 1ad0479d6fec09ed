"""One process's dealings with its node's store: it claims it, passes on requests, and tells the log of trouble."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from enum import StrEnum
from functools import partial
from typing import Any

from ltlguard import realtime
from ltlguard.config.settings import Settings
from ltlguard.log import log
from ltlguard.node.clock import CLOCK
from ltlguard.node.inbox import Inbox
from ltlguard.node.store_thread import Job, StoreThread
from ltlguard.protocol.checkpoint.requests import Checkpoint, Reply, Request
from ltlguard.protocol.search.history import NEVER
from ltlguard.store.address import StoreAddress
from ltlguard.store.database import Database, database_at
from ltlguard.store.errors import FencedError, HeldError, RefusedError, StoreError
from ltlguard.store.store import RENEW_S, Store

QUIET_S = 0.5
"""How long the store may fail before the log says so."""
SILENCE_NS = 5_000_000_000
"""How long a request may go without an answer before that counts as failing."""


class State(StrEnum):
    UNCLAIMED = "unclaimed"
    CLAIMING = "claiming"
    WAITING = "waiting"
    """A claim has failed, and will be made again."""
    CLAIMED = "claimed"
    REFUSED = "refused"
    """This process will not use the store again."""


class StoreClient:
    """All of it runs on the monitor thread."""

    def __init__(self, address: StoreAddress, settings: Settings, inbox: Inbox) -> None:
        self.address, self._settings = address, settings
        self.thread = StoreThread(inbox)
        self.state = State.UNCLAIMED
        self.error: str | None = None
        """Why the last attempt failed."""
        self.is_reported = False
        """The log has said so."""
        self.vacant_ns = 0
        """An instant by which the last holder had ceased to write."""
        self.commits = 0
        self._store: Store | None = None
        self._checkpoint: Checkpoint | None = None
        self._term = 0
        """Answers to the jobs of an earlier claim are ignored."""
        self._wake: Callable[[], object] = lambda: None
        self._overdue_ns = NEVER
        self._failing_s: float | None = None
        self._expires_ms: int | None = None

    @property
    def is_idle(self) -> bool:
        return self.state is State.UNCLAIMED

    @property
    def is_refused(self) -> bool:
        return self.state is State.REFUSED

    def claim(self, member: str, dead: Collection[str], wake: Callable[[], object]) -> Checkpoint | None:
        """Make an attempt, unless one is under way or has succeeded. `wake` is called when that is worth asking."""
        if self.state is State.UNCLAIMED:
            self.vacant_ns, self._expires_ms = CLOCK.now_ns(), None
        if self.state in (State.UNCLAIMED, State.WAITING):
            self._wake = wake
            self._submit_claim(member, dead)
        checkpoint, self._checkpoint = self._checkpoint, None
        return checkpoint

    def run(
        self, request: Request, prepare: Callable[[], object] | None, done: Callable[[Reply], object]
    ) -> None:
        """`prepare` runs first, on the store's thread."""
        store, term = self._store, self._term
        assert store
        self.commits += request.commit is not None
        if request.commit and request.commit.is_last:
            self.thread.renewal = None

        def work() -> Reply:
            if prepare:
                prepare()
            return store.run(request)

        def finish(reply: Reply) -> None:
            self._overdue_ns = NEVER
            done(reply)

        self._overdue_ns = CLOCK.now_ns() + SILENCE_NS
        self.thread.submit(self._job(work, finish)._replace(is_wanted=lambda: term == self._term))

    def review(self) -> int:
        """Notice a store that neither answers nor fails, as on a stuck disk. Returns when to look again."""
        if self._overdue_ns <= CLOCK.now_ns():
            self._overdue_ns, self._failing_s = NEVER, realtime.monotonic() - QUIET_S
            self._fail(StoreError(self.error or f"it has not answered for {SILENCE_NS // 10**9} s"))
        return self._overdue_ns

    def read(self, rules: Sequence[int], key: str, done: Callable[[dict[int, bytes]], object]) -> None:
        assert self._store
        self.thread.submit(self._job(partial(self._store.read, rules, key), done))

    def let_go(self) -> None:
        """Stop renewing the lease, and forget what is under way."""
        self._term, self._overdue_ns = self._term + 1, NEVER
        self.thread.renewal = self._checkpoint = None
        if self.state is not State.REFUSED:
            self.state = State.UNCLAIMED

    def refuse(self, reason: str) -> None:
        log.error(
            "cannot use the store %s: %s. It is left as it is, and this node keeps its state in memory",
            *(self.address.label, reason),
        )
        self.state, self.error, self.is_reported = State.REFUSED, reason, False
        self.let_go()
        self._wake()

    def describe(self) -> dict[str, Any]:
        """`state` is one of `working`, `waiting` and `refused`."""
        state = "refused" if self.state is State.REFUSED else "waiting" if self.error else "working"
        return {"location": self.address.label, "state": state, "error": self.error, "commits": self.commits}

    def _open(self, member: str) -> Store | None:
        try:
            # The driver is imported here, where no fork can fall in the middle of it.
            self.thread.database = self.thread.database or database_at(self.address)
        except RefusedError as error:
            self.refuse(str(error))
            return None
        self._store = self._store or self._new_store(self.thread.database, member)
        return self._store

    def _new_store(self, database: Database, member: str) -> Store:
        return Store(database, self._settings.node, member, self._settings.listen)

    def _submit_claim(self, member: str, dead: Collection[str]) -> None:
        if store := self._open(member):
            self.state = State.CLAIMING
            self.thread.submit(self._job(partial(store.claim, dead), self._claimed))

    def _renewal(self) -> Job:
        assert self._store
        return self._job(self._store.renew, lambda _: None)

    def _job(self, work: Callable[[], Any], done: Callable[[Any], object]) -> Job:
        term = self._term

        def succeed(result: object) -> None:
            if term == self._term:
                if self.is_reported:
                    log.warning("the store %s works again", self.address.label)
                self.error, self.is_reported, self._failing_s = None, False, None
                done(result)

        return Job(work, succeed, lambda error: self._fail(error) if term == self._term else None)

    def _claimed(self, checkpoint: Checkpoint) -> None:
        self.state, self._checkpoint = State.CLAIMED, checkpoint
        self.vacant_ns = min(self.vacant_ns, CLOCK.now_ns())
        self.thread.renewal = self._renewal()
        self._wake()

    def _fail(self, error: StoreError) -> None:
        if isinstance(error, RefusedError):
            self.refuse(str(error))
            return
        if isinstance(error, FencedError):
            log.error("this process has lost the store %s: %s", self.address.label, error)
            self.let_go()
            return
        self.error, self._failing_s = str(error), self._failing_s or realtime.monotonic()
        is_news = realtime.monotonic() - self._failing_s >= QUIET_S
        if self.state is State.CLAIMING:
            self.state = State.WAITING
            if isinstance(error, HeldError):  # The lease of a holder that has died runs out without a word.
                is_news = self._expires_ms not in (None, error.expires_ms)
                self._expires_ms = error.expires_ms
            if is_news or not isinstance(error, HeldError):
                self.vacant_ns = CLOCK.now_ns() + int(RENEW_S * 10**9)
        if is_news and not self.is_reported:
            self.is_reported = True
            log.error(
                "cannot use the store %s: %s. Verdicts wait while this process keeps trying",
                self.address.label,
                error,
            )
