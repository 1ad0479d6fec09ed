"""Connects the holder's roster to the node's other processes: their streams, and their files on this host."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

from ltlguard import realtime
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import DELIVERY_S, Context, log
from ltlguard.protocol.relay.relay import HORIZON_NS
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.effects import Connection, HolderEffects
from ltlguard.protocol.workers.forwarding import addressed
from ltlguard.protocol.workers.frames import Feed, decode_feed
from ltlguard.protocol.workers.replicas import Replicas
from ltlguard.protocol.workers.roster import RECHECK_NS, Roster
from ltlguard.transport.local import LocalStream
from ltlguard.transport.stream import Stream

FLUSH_S = 30.0
"""How long the holder works on another process's flush."""


class Feeds:
    def __init__(
        self,
        context: Context,
        roster: Roster,
        flush: Callable[[int, float, bool, Callable[[], object]], None],
    ) -> None:
        self._context = context
        self._roster = roster
        self._flush = flush
        self.replicas: Replicas | None = None

    def receive(self, stream: Stream, data: bytes | None) -> None:
        """A `Receiver`."""
        post = self._context.inbox.post
        if data is None:
            post(partial(self._disconnect, stream))
            return
        try:
            post(
                partial(
                    self._take,
                    stream,
                    decode_feed(data, self._context.setup.names, CLOCK.now_ns() + HORIZON_NS),
                )
            )
        except MalformedError as error:
            self._refuse(stream, error.reason, str(error))

    def look(self) -> None:
        """Tell the roster who has joined or died on this host, once this process has its watermark."""
        if (group := self._context.group) is None:
            return
        now_ns = CLOCK.now_ns()
        try:
            self._roster.expect(group.news(), now_ns, local=True)
        except OSError:  # The host is out of descriptors, for now.
            self._roster.expect_anyone(now_ns + RECHECK_NS)
        for name in self._roster.absent:
            if (delivery := group.reap(name)) is not None:
                self._roster.note_death(name, delivery, CLOCK.now_ns())

    def carry_out(self, effects: HolderEffects, committed_ns: int) -> None:
        context, group = self._context, self._context.group
        if group and self._roster.had_remote:
            group.note_remote_member()
        _send(effects.frames, committed_ns)
        for refusal in effects.refusals:
            self._refuse(*refusal)
        for stream, until_ns, forgiving in effects.flushes:
            self._flush(
                until_ns,
                realtime.monotonic() + FLUSH_S,
                forgiving,
                partial(self._end_flush, stream, until_ns),
            )
        for detail in effects.losses:
            context.lose("processes", context.lost["processes"] + 1, detail)
        for name in effects.stalled:
            member = self._roster.members.get(name)
            label = (group and member and member.is_local and group.process_id(name)) or name
            log.warning("process %a of this node does not answer, so verdicts wait", label)

    def _disconnect(self, stream: Stream) -> None:
        self._roster.disconnect(stream, CLOCK.now_ns())
        if self.replicas:
            self.replicas.disconnect(stream, CLOCK.now_ns())

    def _take(self, stream: Stream, feed: Feed) -> None:
        if self.replicas and feed.frame.HasField("envelope"):
            self.replicas.receive(stream, feed, CLOCK.now_ns())
            return
        if feed.frame.member:
            self.look()
            if (group := self._context.group) and feed.frame.member in group.reaped:
                return  # It has died since it spoke, and its file has told whether anything was lost.
        self._roster.receive(stream, feed, CLOCK.now_ns(), local=isinstance(stream, LocalStream))

    def _refuse(self, stream: Connection, reason: str, detail: str) -> None:
        self._context.refuse(reason, detail)
        _send([(stream, pb.FeedDown(refusal=detail).SerializeToString()), (stream, None)])

    def _end_flush(self, stream: Connection, flush_ns: int) -> None:
        self._context.reporter.flush(DELIVERY_S)
        _send([(stream, pb.FeedDown(flushed_ns=flush_ns).SerializeToString())])


def _send(frames: Iterable[tuple[Connection, bytes | None]], committed_ns: int = 0) -> None:
    for stream, frame in addressed(frames, committed_ns):
        if frame is None:
            stream.close()
        else:
            stream.send(frame)
