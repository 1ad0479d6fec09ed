"""A process that does not hold its node: it sends its changes to the one that does.

The rules:

1. Every process begins as a feeder. It keeps each change until a holder says that the change is applied.
2. On a new connection it introduces itself, states its values without a key and its votes, and sends again all
   that it kept.
3. It sends its watermark with its changes, and when the holder has asked for it and it has moved.
4. To leave it says so in a last frame. It has left once the holder answers that it needs nothing more.
5. `delivery` says what its death would lose. The process publishes that where a holder finds it afterwards.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection
from enum import Enum, IntEnum, auto
from operator import itemgetter

from ltlguard.changes import LOST, Change, Content
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.frames import as_values, as_writes
from ltlguard.protocol.workers.votes import Votes, counted

FRAME_CHANGES = 10_000
RETRY_NS = 20_000_000
SLOW_RETRY_NS = 250_000_000
DEFERENCE_NS = 1_000_000_000
"""How long the address is left to a holder that let go of it."""
_time = itemgetter(0)


class Delivery(IntEnum):
    """Where a process's latest changes are. The values are those of a member's file."""

    APPLIED = 0
    UNSENT = 1
    SENT = 2
    """Safe only as long as the holder that they were sent to stays."""


class Link(Enum):
    """The connection to the holder."""

    NONE = auto()
    NEW = auto()
    INTRODUCED = auto()
    WELCOME = auto()
    """The holder has answered."""


class Departure(Enum):
    STAYING = auto()
    WANTED = auto()
    ANNOUNCED = auto()
    ACCEPTED = auto()


class Past(Enum):
    """What a process knows of the node's earlier holders."""

    NOTHING = auto()
    HAD_HOLDER = auto()
    """There was one while this process, or the parent of its fork, lived."""
    FED = auto()
    """One has heard this process, and may have applied some of what it keeps."""


class Feeder:
    def __init__(self, node: str, member: str, names: Collection[str], joined_ns: int, past: Past) -> None:
        self._node, self._names = node, sorted(names)
        self._counts = frozenset(counted(names).values())
        self.member = member
        self.past = past
        self.link = Link.NONE
        self.departure = Departure.STAYING
        self.values: dict[str, Content] = {}
        """This process's unkeyed propositions before the first of `kept`."""
        self.votes = Votes()
        self.values_ns = 0
        """Since when they have stood so."""
        self.kept: list[Change] = []
        self.entrusted_ns = 0
        """The stamp of the last change that a holder has taken off its hands, or that it took as one."""
        self.joined_ns = self.watermark_ns = joined_ns
        self.is_remote = False
        """The latest connection leads to the node's address, not to a process of this host."""
        self.retry_ns = self.defers_until_ns = 0
        """Without a connection: when to stand for election, and until when to leave the address alone."""
        self.problem = ""
        """Why the last attempt failed."""
        self._sent = 0
        self._owes_watermark = False
        self._told_ns = 0
        """The last watermark that was sent. During a COMMIT of the application's it stands still."""
        self._flushes: list[tuple[int, bool]] = []

    @property
    def delivery(self) -> Delivery:
        if not self.kept:
            return Delivery.APPLIED
        is_sent = self.link is not Link.NONE and self._sent == len(self.kept)
        return Delivery.SENT if is_sent else Delivery.UNSENT

    def first_values(self) -> list[Change]:
        values: list[Change] = [
            (self.values_ns, name, value, None, None) for name, value in self.values.items()
        ]
        return values + self.votes.restated(self.values_ns)

    def forget(self, applied_ns: int, limit: int) -> int:
        """Keep only the values that the changes up to this instant leave, of at most `limit`. Returns how many went."""
        count = min(bisect_right(self.kept, applied_ns, key=_time), limit)
        for change in self.kept[:count]:
            time_ns, name, value, key, _ = change
            if name == LOST:
                self.votes.apply(change)
            elif name in self._counts:
                self.votes.apply(change)
                self.values_ns = time_ns
            elif key is None:
                self.values[name], self.values_ns = value, time_ns
        if count:
            self.entrusted_ns = max(self.entrusted_ns, self.kept[count - 1][0])
        del self.kept[:count]
        return count

    def dial(self, now_ns: int, *, remote: bool, answered: bool) -> None:
        """The process has tried to connect. Flushes must be requested anew."""
        self.retry_ns = now_ns + (SLOW_RETRY_NS if remote or self.problem else RETRY_NS)
        self.link, self.is_remote = Link.NEW if answered else Link.NONE, remote
        self._sent, self._flushes = 0, []

    def postpone(self, now_ns: int, problem: str) -> None:
        """The process can neither hold the node nor connect to it just now."""
        self.problem, self.retry_ns = problem, now_ns + SLOW_RETRY_NS

    def hang_up(self) -> None:
        self.link = Link.NONE
        if self.departure is not Departure.ACCEPTED:
            self.departure = Departure.STAYING

    def flush(self, until_ns: int, forgiving: bool) -> None:
        self._flushes.append((until_ns, forgiving))

    def leave(self) -> bool:
        """Work towards a clean end. True once the holder needs nothing more."""
        if self.link is not Link.NONE and self.departure is Departure.STAYING:
            self.departure = Departure.WANTED
        return self.departure is Departure.ACCEPTED

    def step(self, changes: list[Change], watermark_ns: int) -> list[bytes]:
        """Take this process's changes. Returns the frames to send."""
        self.kept += changes
        self.watermark_ns = watermark_ns
        frames = []
        while self.link is not Link.NONE and (
            self.link is Link.NEW
            or self.departure is Departure.WANTED
            or (self._owes_watermark and self._told_ns < watermark_ns)
            or self._sent < len(self.kept)
            or self._flushes
        ):
            frames.append(self._frame().SerializeToString())
        return frames

    def hear(self, data: bytes, now_ns: int) -> pb.FeedDown | None:
        """Take a frame. The caller moves its clock past `poll_ns`, or closes the connection if this returns None."""
        try:
            frame = parse(pb.FeedDown, data)
        except MalformedError as error:
            frame = pb.FeedDown(refusal=str(error))
        if frame.refusal:
            self.lose_connection(now_ns, ascii(frame.refusal[:300]))
            return None
        self.past, self.link, self.problem = Past.FED, Link.WELCOME, ""
        if frame.applied_ns == NEVER:
            self.departure = Departure.ACCEPTED
        self._sent -= self.forget(frame.applied_ns, self._sent)
        self._owes_watermark |= bool(frame.poll_ns)
        return frame

    def lose_connection(self, now_ns: int, problem: str) -> None:
        if self.is_remote and self.link is Link.WELCOME:
            self.defers_until_ns = now_ns + DEFERENCE_NS
        self.problem = problem
        self.hang_up()

    def _frame(self) -> pb.FeedUp:
        end = self._frame_end()
        is_last = end == len(self.kept)
        frame = pb.FeedUp(
            changes=as_writes(self.kept[self._sent : end]),
            vouched_ns=self.watermark_ns if is_last else self.kept[end - 1][0],
        )
        if self.link is Link.NEW:
            self.link = Link.INTRODUCED
            frame.node, frame.member, frame.resumes = self._node, self.member, self.past is Past.FED
            frame.names.extend(self._names)
            frame.values.extend(as_values(self.values))
            frame.votes.extend(as_writes(self.votes.restated(0)))
            frame.values_ns, frame.entrusted_ns = self.values_ns, self.entrusted_ns
        if self._flushes:
            frame.flush_ns, frame.forgiving = self._flushes.pop(0)
        if is_last and self.departure is Departure.WANTED:
            self.departure, frame.leaving = Departure.ANNOUNCED, True
        self._sent, self._owes_watermark, self._told_ns = end, False, frame.vouched_ns
        return frame

    def _frame_end(self) -> int:
        """Changes with one stamp stay together, and so do the two ends of a loss."""
        kept, last = self.kept, self._sent + FRAME_CHANGES
        if last >= len(kept):
            return len(kept)
        if sum(change[1] == LOST for change in kept[self._sent : last + 1]) % 2:
            last = next((index for index in range(last + 1, len(kept)) if kept[index][1] == LOST), last)
        return bisect_right(kept, kept[last][0], key=_time)
