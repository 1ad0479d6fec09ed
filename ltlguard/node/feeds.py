"""The holder's side of the node's other processes: it takes their changes, and asks them to vouch."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from ltlguard import realtime
from ltlguard.changes import LOST, Change
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import DELIVERY_S, Context, log
from ltlguard.node.members import Delivery
from ltlguard.protocol.relay.relay import HORIZON_NS
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.frames import decode_feed
from ltlguard.protocol.workers.merge import Merge, Source, replay
from ltlguard.transport.local import LocalStream
from ltlguard.transport.stream import Stream

MAX_MEMBERS = 1000
LEASE_NS = 2_000_000_000
"""How long a process on another host may take to connect again before its changes count as lost."""
GRACE_NS = 600_000_000
"""How long a new holder waits for processes on other hosts that it cannot know of."""
STALL_NS = 5_000_000_000
"""How long a process may hold up the node before the log says so."""
RECHECK_NS = 20_000_000
FLUSH_S = 30.0
"""How long the holder works on another process's flush."""


@dataclass
class Member:
    source: Source
    is_local: bool
    silent_ns: int
    """Since when the holder has waited for it to connect or to vouch; NEVER while it owes nothing."""
    stream: Stream | None = None
    was_heard: bool = False
    is_reported: bool = False
    unacknowledged_ns: int = NEVER
    """The holder owes it word once this instant is applied."""


class Feeds:
    def __init__(
        self, context: Context, merge: Merge, flush: Callable[[int, float, bool, Callable[[], object]], None]
    ) -> None:
        self._context = context
        self._merge = merge
        self._flush = flush
        self._names = context.plain_names | context.keyed_names | {LOST}
        self.members: dict[str, Member] = {}
        self._by_stream: dict[Stream, str] = {}
        self._grace: tuple[Source, int] | None = None

    def await_replicas(self) -> None:
        """Vouch for nothing until processes that were already running elsewhere have had time to connect."""
        self._grace = self._merge.join(), CLOCK.now_ns() + GRACE_NS

    def expect(self, members: Iterable[str], *, local: bool) -> None:
        """Vouch for nothing more until these processes have, or are gone."""
        for member in members:
            if member not in self.members:
                self.members[member] = Member(self._merge.join(), local, CLOCK.now_ns())

    def receive(self, stream: Stream, data: bytes | None) -> None:
        """A `Receiver`."""
        if data is None:
            self._context.inbox.post(partial(self._drop, stream))
            return
        try:
            decoded = decode_feed(data, self._names, CLOCK.now_ns() + HORIZON_NS)
        except MalformedError as error:
            self._refuse(stream, error.reason, str(error))
        else:
            self._context.inbox.post(partial(self._take, stream, *decoded))

    def review(self, now_ns: int) -> int:
        """Notice processes that came or went. The clock was read before. Returns when to look again."""
        group = self._context.group
        try:
            self.expect(group.news() if group else (), local=True)
        except OSError:  # The host is out of descriptors, for now.
            source, until_ns = self._grace or (self._merge.join(), 0)
            self._grace = source, max(until_ns, now_ns + RECHECK_NS)
        if self._grace and self._grace[1] <= now_ns:
            self._merge.end(self._grace[0], 0)
            self._grace = None
        wake_ns = self._grace[1] if self._grace else NEVER
        for name, member in list(self.members.items()):
            if now_ns - member.silent_ns > STALL_NS and not member.is_reported:
                member.is_reported = True
                label = (group and member.is_local and group.process_id(name)) or name
                log.warning("process %a of this node does not answer, so verdicts wait", label)
            if member.stream:
                continue
            if (lost := self._has_lost(name, member, now_ns)) is None:
                wake_ns = min(wake_ns, now_ns + RECHECK_NS)
                continue
            del self.members[name]
            self._merge.end(member.source, now_ns, lost=lost)
            if lost:
                self._lose("a process of this node ended with unsent changes")
        return wake_ns

    def poll(self, wanted_ns: int) -> int:
        """Ask those that have not vouched for the instant to do so, and say what has been applied.

        The instant must have passed, because their clocks follow it. Returns when one would count as stalled.
        """
        applied_ns = self._merge.watermark_ns
        for member in self.members.values():
            is_behind = member.source.watermark_ns < wanted_ns and member.silent_ns == NEVER
            if member.stream and (is_behind or member.unacknowledged_ns <= applied_ns):
                if is_behind:
                    member.silent_ns = CLOCK.now_ns()
                if member.unacknowledged_ns <= applied_ns:
                    member.unacknowledged_ns = member.source.queue[-1][0] if member.source.queue else NEVER
                reply = pb.FeedDown(poll_ns=wanted_ns if is_behind else 0, applied_ns=applied_ns)
                member.stream.send(reply.SerializeToString())
        return min([NEVER, *(m.silent_ns + STALL_NS + 1 for m in self.members.values() if not m.is_reported)])

    def _has_lost(self, name: str, member: Member, now_ns: int) -> bool | None:
        """Of a process without a stream: None if it may come back, otherwise whether changes went with it."""
        if not (member.is_local and (group := self._context.group)):
            return now_ns > member.silent_ns + LEASE_NS or None
        if (delivery := group.reap(name)) is None:
            return None
        return delivery is Delivery.UNSENT or (delivery is Delivery.SENT and not member.was_heard)

    def _lose(self, detail: str) -> None:
        self._context.lose("processes", self._context.lost["processes"] + 1, detail)

    def _refuse(self, stream: Stream, reason: str, detail: str) -> None:
        self._context.refuse(reason, detail)
        stream.send(pb.FeedDown(refusal=detail).SerializeToString())
        stream.close()

    def _drop(self, stream: Stream) -> None:
        if (member := self.members.get(self._by_stream.pop(stream, ""))) and member.stream is stream:
            member.stream, member.silent_ns = None, CLOCK.now_ns()

    def _take(self, stream: Stream, frame: pb.FeedUp, values: list[Change], changes: list[Change]) -> None:
        if frame.member:
            changes = self._greet(stream, frame, values, changes)
        member = self.members.get(self._by_stream.get(stream, ""))
        if member is None or member.stream is not stream:
            return
        member.silent_ns, member.was_heard, member.is_reported = NEVER, True, False
        member.source.add(changes, frame.vouched_ns)
        if changes or frame.member:
            member.unacknowledged_ns = min(member.unacknowledged_ns, changes[-1][0] if changes else 0)
        if frame.flush_ns:
            done = partial(self._end_flush, stream, frame.flush_ns)
            self._flush(frame.flush_ns, realtime.monotonic() + FLUSH_S, frame.forgiving, done)
        if frame.leaving:
            # From here its changes are the holder's to keep: it hands over only once all is applied.
            self._merge.end(self.members.pop(self._by_stream.pop(stream)).source, frame.vouched_ns + 1)
            stream.send(pb.FeedDown(applied_ns=NEVER).SerializeToString())

    def _end_flush(self, stream: Stream, flush_ns: int) -> None:
        self._context.reporter.flush(DELIVERY_S)
        stream.send(pb.FeedDown(flushed_ns=flush_ns).SerializeToString())

    def _greet(
        self, stream: Stream, frame: pb.FeedUp, values: list[Change], changes: list[Change]
    ) -> list[Change]:
        """Returns the changes of a first frame that are news."""
        node = self._context.settings.node
        if frame.node != node:
            self._refuse(stream, "unknown_node", f"this address is node {node!r}, not {frame.node[:64]!r}")
            return []
        if missing := sorted(self._names - {LOST, *frame.names}):
            detail = (
                f"a process with other properties does not record {missing[0]!r}, which this holder needs"
            )
            self._refuse(stream, "other_properties", detail)
            return []
        if len(self.members) >= MAX_MEMBERS and frame.member not in self.members:
            self._refuse(stream, "out_of_range", f"node {node!r} already has {MAX_MEMBERS} processes")
            return []
        self.review(CLOCK.now_ns())
        is_stranger, is_local = frame.member not in self.members, isinstance(stream, LocalStream)
        self.expect([frame.member], local=is_local)
        member = self.members[frame.member]
        member.stream, self._by_stream[stream] = stream, frame.member
        known_ns = member.source.watermark_ns
        # A stranger on this host has ended since it spoke, and its file has told whether anything was lost.
        was_cut_off = frame.resumes and not is_local
        if is_stranger and (was_cut_off or (changes and changes[0][0] <= known_ns)):
            # The node has vouched for instants at which this process wrote, without knowing of it.
            self._lose("a process of this node wrote while it could not reach the monitor")
            values = [(0, LOST, None, None, None), *values]
        # A newcomer's early stamps show only that its clock is behind the holder's.
        return replay(values, changes, known_ns if is_stranger or frame.resumes or member.was_heard else 0)
