"""A process that does not hold its node's monitor: it sends its changes to the one that does."""

from __future__ import annotations

import os
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import itemgetter

from ltlguard import realtime
from ltlguard.changes import Change
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.node.members import Delivery
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.frames import as_writes
from ltlguard.telemetry.untraced import original
from ltlguard.transport.local import LocalStream
from ltlguard.transport.stream import Stream

FRAME_CHANGES = 10_000
RETRY_NS = 20_000_000
SLOW_RETRY_NS = 250_000_000
GRACE_S = 3.0
DEFERENCE_NS = 1_000_000_000
"""How long the address is left to a holder that let go of it, as each does while it forks."""
_time = itemgetter(0)


class Feeder:
    """A `Role`. Every process begins as one, and keeps each change until a holder has applied it."""

    def __init__(self, context: Context, joined_ns: int, *, had_holder: bool) -> None:
        self._context = context
        self.member = context.group.member if context.group else os.urandom(16).hex()
        self.stream: Stream | None = None
        self.values: dict[str, bool | None] = {}
        """This process's unkeyed propositions before the first of `kept`."""
        self.kept: list[Change] = []
        self.joined_ns = self.watermark_ns = joined_ns
        self.had_holder = had_holder
        """The node had a monitor while this process, or the parent of its fork, lived."""
        self.has_fed = self.is_replica = False
        self.is_welcome = False
        """The holder at the end of `stream` has answered."""
        self.retry_ns = self.defers_until_ns = 0
        self._sent = 0
        self._is_polled = self._is_new = self._is_leaving = self._has_left = False
        self._flushes: list[tuple[int, float, bool, Callable[[], object]]] = []
        self._flushes_sent = 0
        self.problem = ""
        self._alone_s: float | None = None
        self._is_reported = False

    @property
    def backlog(self) -> int:
        return len(self.kept)

    @property
    def delivery(self) -> Delivery:
        if not self.kept:
            return Delivery.APPLIED
        return Delivery.SENT if self.stream and self._sent == len(self.kept) else Delivery.UNSENT

    @property
    def is_remote(self) -> bool:
        return self.stream is not None and not isinstance(self.stream, LocalStream)

    def connect(self, cannot_listen: str | None) -> None:
        """To the holder on this host, or else, if this host cannot hold the node, to the node's address."""
        context, settings = self._context, self._context.settings
        self.retry_ns = CLOCK.now_ns() + (SLOW_RETRY_NS if cannot_listen or self.problem else RETRY_NS)
        if cannot_listen:
            from ltlguard.transport.client import RemoteStream

            self.is_replica = True
            address = settings.peers.get(settings.node, settings.listen or "")
            with suppress(RuntimeError):  # No new threads while the interpreter exits.
                self.stream = RemoteStream(address, settings.security, original, self._receive)
            self._complain(
                f"cannot listen on {settings.listen} ({cannot_listen}), nor feed the node at {address}"
            )
        elif context.group:
            self.stream = LocalStream.connect(context.group.socket_path, self._receive)
            self._complain("cannot feed the process that holds this node")
        self._sent, self._flushes_sent, self._is_new, self.is_welcome = 0, 0, True, False

    def postpone(self, problem: str) -> None:
        """This process can neither hold the node nor connect to it just now."""
        self.problem, self.retry_ns = problem, CLOCK.now_ns() + SLOW_RETRY_NS
        self._complain("cannot join this node")

    def step(self, changes: list[Change], watermark_ns: int) -> int:
        self.kept += changes
        self.watermark_ns = watermark_ns
        if self.stream is None:
            return self.retry_ns
        while (
            self._is_new
            or self._is_polled
            or self._sent < len(self.kept)
            or self._flushes[self._flushes_sent :]
        ):
            self.stream.send(self._frame().SerializeToString())
        return NEVER

    def flush(self, until_ns: int, deadline_s: float, forgiving: bool, done: Callable[[], object]) -> None:
        self._flushes.append((until_ns, deadline_s, forgiving, done))

    def suspend(self) -> None:
        if self.is_remote:
            self.close()

    def leave(self) -> bool:
        if self.stream and not self._is_leaving:
            self._is_leaving = self._is_polled = True
        return self._has_left or self._is_reported

    def close(self) -> None:
        if self.stream:
            self.stream.close()
        self.stream, self._is_leaving = None, False

    def disown(self) -> None:
        if isinstance(self.stream, LocalStream):
            self.stream.socket.close()

    def first_values(self) -> list[Change]:
        return [(0, name, value, None, None) for name, value in self.values.items()]

    def _frame(self) -> pb.FeedUp:
        end = len(self.kept)
        if end - self._sent > FRAME_CHANGES:  # Changes with one stamp stay together.
            end = bisect_right(self.kept, self.kept[self._sent + FRAME_CHANGES][0], key=_time)
        is_last = end == len(self.kept)
        frame = pb.FeedUp(
            changes=as_writes(self.kept[self._sent : end]),
            vouched_ns=self.watermark_ns if is_last else self.kept[end - 1][0],
            leaving=self._is_leaving and is_last,
        )
        if self._is_new:
            frame.node, frame.member = self._context.settings.node, self.member
            frame.resumes = self.has_fed
            frame.names.extend(self._context.plain_names | self._context.keyed_names)
            frame.values.extend(as_writes(self.first_values()))
        if self._flushes_sent < len(self._flushes):
            frame.flush_ns, _, frame.forgiving, _ = self._flushes[self._flushes_sent]
            self._flushes_sent += 1
        self._sent, self._is_new, self._is_polled = end, False, False
        return frame

    def _receive(self, stream: Stream, data: bytes | None) -> None:
        self._context.inbox.post(partial(self._hear, stream, data))

    def _hear(self, stream: Stream, data: bytes | None) -> None:
        if stream is not self.stream:
            return
        try:
            frame = None if data is None else parse(pb.FeedDown, data)
        except MalformedError as error:
            frame = pb.FeedDown(refusal=str(error))
        if frame is None or frame.refusal:
            self.problem = ascii(frame.refusal[:300]) if frame else getattr(stream, "error", "")
            if self.is_remote and self.is_welcome:
                self.defers_until_ns = CLOCK.now_ns() + DEFERENCE_NS
            self.close()
            return
        if self._is_reported:
            log.warning("this process now feeds its node's monitor")
        self.had_holder = self.has_fed = self.is_welcome = True
        self._alone_s, self._is_reported, self.problem = None, False, ""
        self._has_left = frame.applied_ns == NEVER
        applied = min(bisect_right(self.kept, frame.applied_ns, key=_time), self._sent)
        self.values |= {name: value for _, name, value, key, _ in self.kept[:applied] if key is None and name}
        del self.kept[:applied]
        self._sent -= applied
        if frame.poll_ns:
            CLOCK.observe(frame.poll_ns, trusted=not self.is_remote)
            self._is_polled = True
        for flush in self._flushes[: self._flushes_sent]:
            if flush[0] == frame.flushed_ns or flush[1] < realtime.monotonic():
                self._flushes.remove(flush)
                self._flushes_sent -= 1
                if flush[0] == frame.flushed_ns:
                    flush[3]()

    def hand_flushes_to(self, flush: Callable[[int, float, bool, Callable[[], object]], None]) -> None:
        for waiting in self._flushes:
            flush(*waiting)

    def _complain(self, text: str) -> None:
        self._alone_s = self._alone_s or realtime.monotonic()
        if (
            self.problem
            and not self._is_reported
            and (not self.has_fed or realtime.monotonic() - self._alone_s > GRACE_S)
        ):
            self._is_reported = True
            log.error("%s: %s. This process keeps its changes and keeps trying", text, self.problem)
