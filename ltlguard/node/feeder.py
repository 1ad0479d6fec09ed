"""Runs `protocol.workers.feeder` on a stream to the process that holds the node."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ltlguard import realtime
from ltlguard.changes import Change
from ltlguard.node.barrier import Wait
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.node.lobby import Lobby
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.feeder import Delivery, Feeder, Link, Past
from ltlguard.telemetry.untraced import original
from ltlguard.transport.local import LocalStream
from ltlguard.transport.stream import Stream

GRACE_S = 3.0
"""How long a process that has fed before may be alone before the log says so."""


class FeederRole:
    """A `Role`."""

    def __init__(self, context: Context, joined_ns: int, *, had_holder: bool) -> None:
        self._context = context
        member = context.group.member if context.group else os.urandom(16).hex()
        past = Past.HAD_HOLDER if had_holder else Past.NOTHING
        self.core = Feeder(context.setup.node, member, context.setup.names, joined_ns, past)
        self.waits: list[Wait] = []
        self.is_replica = False
        """This process has had to reach its node over the network."""
        self.lobby = Lobby(context)
        self._stream: Stream | None = None
        self._alone_s: float | None = None
        self._is_reported = False

    @property
    def backlog(self) -> int:
        return len(self.core.kept)

    @property
    def delivery(self) -> Delivery:
        return self.core.delivery

    @property
    def has_joined(self) -> bool:
        store = self._context.store
        # Nothing listens while another process waits for the store, and that one will find this one's file.
        is_expected = self.core.link is Link.NONE and self.core.retry_ns and store and store.is_idle
        is_expected = is_expected and not self._context.settings.advertise  # The holder may be on any host.
        return bool(
            self.core.link is Link.WELCOME or self.core.problem or is_expected or (store and store.error)
        )

    @property
    def is_connected(self) -> bool:
        return self.core.link is Link.WELCOME

    @property
    def is_saving(self) -> bool:
        return False

    @property
    def has_served(self) -> bool:
        return self.lobby.has_served

    @property
    def is_candidate(self) -> bool:
        """Whether it is time for an election."""
        return self.core.link is Link.NONE and self.core.retry_ns <= CLOCK.now_ns()

    def feed_here(self) -> None:
        assert self._context.group
        self._stream = LocalStream.connect(self._context.group.socket_path, self._receive)
        self._dialled("cannot feed the process that holds this node", remote=False)
        if not (self._stream or self._context.may_hold):
            self.postpone(
                "this process cannot hold it, and no other does: run `ltlguard serve` on this host, "
                "with the same user and variables"
            )

    def feed_address(self, cannot_listen: str) -> None:
        from ltlguard.transport.client import RemoteStream

        settings = self._context.settings
        self.is_replica = True
        address = settings.peers.get(settings.node, settings.listen or "")
        with suppress(RuntimeError):  # No new threads while the interpreter exits.
            self._stream = RemoteStream(address, settings.security, original, self._receive)
        self._dialled(
            f"cannot listen on {settings.listen} ({cannot_listen}), nor feed the node at {address}",
            remote=True,
        )

    def postpone(self, problem: str) -> None:
        self.core.postpone(CLOCK.now_ns(), problem)
        self.complain("cannot join this node")

    def await_store(self) -> None:
        """This process has won the election, but for the store."""
        self.core.postpone(CLOCK.now_ns(), "")
        if self._context.store and self._context.store.is_reported:
            self.lobby.open()

    def stand_again(self) -> None:
        self.core.retry_ns = 0

    def step(self, changes: list[Change], watermark_ns: int) -> int:
        for frame in self.core.step(changes, watermark_ns):
            assert self._stream
            self._stream.send(frame)
        return NEVER if self._stream else self.core.retry_ns

    def flush(self, until_ns: int, deadline_s: float, forgiving: bool, done: Callable[[], object]) -> None:
        self.waits = [wait for wait in self.waits if wait.deadline_s > realtime.monotonic()]
        self.waits.append(Wait(until_ns, deadline_s, forgiving, done))
        self.core.flush(until_ns, forgiving)

    def request_flushes(self) -> None:
        """On a new connection."""
        for wait in self.waits:
            self.core.flush(wait.until_ns, wait.forgiving)

    def note(self, frame: pb.FeedDown) -> None:
        """Act on a frame that `core` has heard."""
        if self._is_reported:
            log.warning("this process now feeds its node's monitor")
        self._alone_s, self._is_reported = None, False
        if frame.poll_ns:
            CLOCK.observe(frame.poll_ns, trusted=not self.core.is_remote)
        if frame.hurries:
            self._context.beat.hurry(CLOCK.now_ns())
        for wait in [wait for wait in self.waits if wait.until_ns == frame.flushed_ns]:
            self.waits.remove(wait)
            wait.done()

    def suspend(self) -> None:
        self.lobby.close()
        if self.core.is_remote:
            self.close()

    def leave(self) -> bool:
        store = self._context.store
        if store and store.is_reported and self.core.kept:
            log.error(
                "this process ends before it could use the store %s, so its changes are lost",
                store.address.label,
            )
        return self.core.leave() or self._is_reported or bool(store and store.is_reported)

    def close(self) -> None:
        self.lobby.close()
        if self._stream:
            self._stream.close()
        self._stream = None
        self.core.hang_up()

    def disown(self) -> None:
        if isinstance(self._stream, LocalStream):
            self._stream.socket.close()

    def _dialled(self, failure: str, *, remote: bool) -> None:
        self.core.dial(CLOCK.now_ns(), remote=remote, answered=self._stream is not None)
        self.request_flushes()
        self.complain(failure)

    def _receive(self, stream: Stream, data: bytes | None) -> None:
        self._context.inbox.post(partial(self._hear, stream, data))

    def _hear(self, stream: Stream, data: bytes | None) -> None:
        if stream is not self._stream:
            return
        if data is None:
            self.core.lose_connection(CLOCK.now_ns(), getattr(stream, "error", ""))
        if data is None or (frame := self.core.hear(data, CLOCK.now_ns())) is None:
            self.close()
        else:
            self.note(frame)

    def complain(self, text: str) -> None:
        self._alone_s = self._alone_s or realtime.monotonic()
        is_overdue = self.core.past is not Past.FED or realtime.monotonic() - self._alone_s > GRACE_S
        if self.core.problem and is_overdue and not self._is_reported:
            self._is_reported = True
            log.error("%s: %s. This process keeps its changes and keeps trying", text, self.core.problem)
