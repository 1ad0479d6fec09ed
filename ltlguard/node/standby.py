"""Runs `protocol.workers.standby`, and carries out its effects."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from ltlguard.changes import Change
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.node.feeder import FeederRole
from ltlguard.node.forwarder import Forwarder, certified_host
from ltlguard.node.replica_client import ReplicaClient
from ltlguard.node.store_client import State
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.workers.feeder import Delivery, Departure, Link
from ltlguard.protocol.workers.standby import Standby, StandbyEffects
from ltlguard.telemetry.untraced import original
from ltlguard.transport.local import LocalListener
from ltlguard.transport.readers import can_start_threads
from ltlguard.transport.stream import Stream

if TYPE_CHECKING:
    from ltlguard.transport.client import RemoteStream

LISTED_NS = 1_500_000_000
"""A holder that can reach the store has read a replica's row this long after it was written."""
GRACE_NS = 6_000_000_000
"""How long a standby may be without a holder before the log says so. A takeover takes less."""


class StandbyRole:
    """A `Role`. Its process has its host's lock. `feeder` is the role that it had, and will have again."""

    def __init__(self, context: Context, feeder: FeederRole, store: ReplicaClient) -> None:
        self._context, self.feeder, self._store = context, feeder, store
        group = context.group
        neighbours = group.others() if group else []
        self.core = Standby(feeder.core, neighbours, store.listing, CLOCK.now_ns())
        self.core.gateway.expect(neighbours)
        self._listener = LocalListener(group.socket_path, self._receive) if group else None
        self._forwarder = Forwarder(context, self._receive)
        self._stream: RemoteStream | None = None
        self._listed_ns = NEVER
        self._problem = "no replica has claimed it"
        self._is_reported = False
        store.on_listing = lambda listing: self.core.listed(listing, CLOCK.now_ns())
        store.stand_by(feeder.core.member, neighbours)

    @property
    def backlog(self) -> int:
        return self.feeder.backlog

    @property
    def delivery(self) -> Delivery:
        return self.feeder.delivery

    @property
    def has_joined(self) -> bool:
        core = self.feeder.core
        return core.link is Link.WELCOME or bool(core.problem or self.core.gateway.problem)

    @property
    def is_connected(self) -> bool:
        return self.feeder.is_connected

    @property
    def is_saving(self) -> bool:
        return not (self._is_reported or self._store.is_reported)

    @property
    def has_served(self) -> bool:
        return self._forwarder.has_served

    @property
    def is_over(self) -> bool:
        """Whether it has claimed the store, or cannot use it."""
        return self._store.state in (State.CLAIMED, State.REFUSED)

    def step(self, changes: list[Change], watermark_ns: int) -> int:
        self._look()
        self._review(now_ns := CLOCK.now_ns())
        effects = self.core.step(changes, watermark_ns, now_ns)
        self._carry_out(effects)
        if self.core.is_linked or self._store.is_reported or self._is_reported:
            self._forwarder.open()
        return effects.wake_ns

    def flush(self, until_ns: int, deadline_s: float, forgiving: bool, done: Callable[[], object]) -> None:
        self.feeder.flush(until_ns, deadline_s, forgiving, done)

    def suspend(self) -> None:
        self.core.hang_up(CLOCK.now_ns())
        self._hang_up()
        self._forwarder.close()

    def leave(self) -> bool:
        core, store = self.feeder.core, self._store
        if store.state is State.CLAIMING:  # The lease may be this process's by now.
            return store.is_reported
        is_stuck = bool(core.problem) if self.core.is_linked else not (self.is_saving and can_start_threads())
        if core.leave() or (is_stuck and not core.kept):
            return store.is_reported or store.sign_off()
        if is_stuck:
            log.error(
                "this process ends before it could reach its node's holder, so its last changes are lost: %s",
                core.problem or self._problem,
            )
        return is_stuck

    def close(self) -> None:
        self.hand_over()
        if self._context.group:
            self._context.group.release()

    def hand_over(self) -> FeederRole:
        """Close all but the lock and the store."""
        self.suspend()
        if self._listener:
            self._listener.close()
        self.feeder.stand_again()
        return self.feeder

    def disown(self) -> None:
        if self._listener:
            self._listener.disown()

    def _look(self) -> None:
        if (group := self._context.group) is None:
            return
        gateway = self.core.gateway
        try:
            gateway.expect(group.news())
        except OSError:  # The host is out of descriptors, for now. It must not be vouched for.
            self.core.hang_up(CLOCK.now_ns())
        for name in gateway.absent:
            if (delivery := group.reap(name)) is not None:
                gateway.note_death(name, delivery, CLOCK.now_ns())

    def _review(self, now_ns: int) -> None:
        core, store = self.core, self._store
        if core.is_linked:
            if self._is_reported:
                log.warning("this replica has reached its node's holder again")
            self._is_reported = False
            if self.feeder.core.problem:
                self.feeder.complain("cannot feed the replica that holds this node")
            return
        if store.listing:
            self._listed_ns = min(self._listed_ns, now_ns)
        if store.is_reported or now_ns - LISTED_NS >= max(self._listed_ns, core.alone_ns):
            core.gateway.problem = store.error or "its host has no link to the node's holder"
        if now_ns >= core.alone_ns + GRACE_NS and not (self._is_reported or store.is_reported):
            self._is_reported = True
            log.error(
                "cannot reach the holder of this node: %s. This replica keeps its changes and keeps trying. "
                "Replicas must reach each other at LTLGUARD_ADVERTISE",
                self._problem,
            )

    def _carry_out(self, effects: StandbyEffects) -> None:
        if effects.hangs_up:
            self._hang_up()
        if effects.dial:
            self._dial(effects.dial)
        for envelope in effects.envelopes if self._stream else ():
            assert self._stream
            self._stream.send(envelope)
        for stream, frame in effects.frames:
            stream.close() if frame is None else stream.send(frame)
        if effects.redials:
            self.feeder.request_flushes()
            self._context.inbox.post(None)
        if effects.checks_in:
            self._store.check_in()
        if effects.claims and self._may_hold():
            self._store.stand(self.feeder.core.member)

    def _may_hold(self) -> bool:
        """While the interpreter exits, a process may have no threads to serve other replicas with."""
        is_alone = self._store.listing is not None and len(self._store.listing.live) == 1
        return self.feeder.core.departure is not Departure.ACCEPTED and (is_alone or can_start_threads())

    def _dial(self, address: str) -> None:
        from ltlguard.transport.client import RemoteStream

        settings = self._context.settings
        self._problem = "it can start no thread, as at exit on Python 3.12.0 to 3.12.2"
        with suppress(RuntimeError):
            if can_start_threads():
                self._stream = RemoteStream(
                    address, settings.security, original, self._receive_from_holder, certified_host(settings)
                )
                self._problem = f"{address} does not answer"
        self._forwarder.holder = self._stream

    def _hang_up(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = self._forwarder.holder = None

    def _receive(self, stream: Stream, data: bytes | None) -> None:
        self._context.inbox.post(partial(self._take, stream, data))

    def _take(self, stream: Stream, data: bytes | None) -> None:
        if not self.core.gateway.knows(stream):  # The holder is to hear of its file first.
            self._look()
        self.core.gateway.receive(stream, data)

    def _receive_from_holder(self, stream: Stream, data: bytes | None) -> None:
        self._context.inbox.post(partial(self._hear, stream, data))

    def _hear(self, stream: Stream, data: bytes | None) -> None:
        if stream is not self._stream or self._stream is None:
            return
        if data is None:
            self._problem = f"{self.core.address}: {self._stream.error or 'it does not hold the node'}"
            self.core.hang_up(CLOCK.now_ns())
        for frame in self.core.hear(data, CLOCK.now_ns()) if data is not None else ():
            self.feeder.note(frame)
