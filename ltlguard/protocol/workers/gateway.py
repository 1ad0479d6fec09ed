"""A standby passes on the streams of its host's processes, and tells the holder what their files show.

The rules:

1. A stream is passed on from its first frame, or not at all. So when the link to the holder begins or ends, the
   processes' streams end, and they introduce themselves again.
2. The holder hears of a process that has joined before it hears the standby's watermark. So it vouches for no
   instant at which an unknown process of this host could have written.
3. A death is told again on each new link, until the holder has committed its instant.
4. While the standby has a `problem`, it gives that to the processes as a refusal, so that none waits to start.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import count

from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.effects import Connection
from ltlguard.protocol.workers.feeder import Delivery
from ltlguard.protocol.workers.forwarding import envelopes
from ltlguard.protocol.workers.roster import MAX_MEMBERS

OWN = 0
"""The channel of the standby's own feeder."""


class Gateway:
    """What it has to say to the processes collects in `frames`, where None ends a stream."""

    def __init__(self, member: str) -> None:
        self._member = member
        self.frames: list[tuple[Connection, bytes | None]] = []
        self.deaths: deque[pb.Death] = deque(maxlen=MAX_MEMBERS)
        self.problem = ""
        self._living: set[str] = set()
        self._numbers = count(OWN + 1)
        self._streams: dict[Connection, tuple[int, str]] = {}
        """The channel and the member of each."""
        self._channels: dict[int, Connection] = {}
        self._news: pb.Envelope | None = None
        """None while there is no link."""
        self._parcels: list[tuple[int, bytes | None]] = []

    @property
    def absent(self) -> list[str]:
        """The processes of this host that have no stream. The caller finds out whether they live."""
        return sorted(self._living.difference(member for _, member in self._streams.values()))

    def knows(self, connection: Connection) -> bool:
        return connection in self._streams

    def expect(self, names: Iterable[str]) -> None:
        news = [name for name in names if name not in self._living]
        self._living.update(news)
        if self._news is not None:
            self._news.joined.extend(news)

    def note_death(self, name: str, delivery: Delivery, now_ns: int) -> None:
        self._living.discard(name)
        self.deaths.append(death := pb.Death(member=name, delivery=delivery, time_ns=now_ns + 1))
        if self._news is not None:
            self._tell(self._news, death)

    def receive(self, connection: Connection, data: bytes | None) -> None:
        """Take a frame from a process, or the end of its stream."""
        if connection not in self._streams:
            if data is None or not (member := _introduced(data)) or len(self._streams) >= MAX_MEMBERS:
                self.frames.append((connection, None))
                return
            self._streams[connection] = (number := next(self._numbers)), member
            self._channels[number] = connection
        number = self._streams[connection][0]
        if data is None:
            del self._streams[connection], self._channels[number]
        self.pass_on(number, data)

    def pass_on(self, number: int, data: bytes | None) -> None:
        if self._news is not None:
            self._parcels.append((number, data))

    def link(self) -> None:
        self.unlink()
        self._news = pb.Envelope(replica=self._member, joined=sorted(self._living))
        for death in self.deaths:
            self._tell(self._news, death)

    def unlink(self) -> None:
        self._news, self._parcels = None, []
        self._end_streams()

    def seal(self) -> None:
        """Pass on nothing more. The answers to what has been passed on still reach the processes."""
        self._news = None

    def take(self, *, even_if_empty: bool) -> list[bytes]:
        """The frames for the holder."""
        if self.problem:
            refusal = pb.FeedDown(refusal=self.problem).SerializeToString()
            self.frames += ((connection, refusal) for connection in self._streams)
            self._end_streams()
        if (news := self._news) is None or not (news.ByteSize() or self._parcels or even_if_empty):
            return []
        parcels, self._news, self._parcels = self._parcels, pb.Envelope(), []
        return [pb.FeedUp(envelope=each).SerializeToString() for each in envelopes(news, parcels)]

    def hear(self, envelope: pb.Envelope) -> list[bytes | None]:
        """Take the holder's word. Returns what is for the standby's own feeder."""
        while self.deaths and self.deaths[0].is_repeated and self.deaths[0].time_ns <= envelope.applied_ns:
            self.deaths.popleft()
        for parcel in envelope.parcels:
            if (connection := self._channels.get(parcel.channel)) is not None:
                self.frames.append((connection, None if parcel.ends else parcel.frame))
        return [None if each.ends else each.frame for each in envelope.parcels if each.channel == OWN]

    def _tell(self, news: pb.Envelope, death: pb.Death) -> None:
        news.deaths.append(death)
        death.is_repeated = True

    def _end_streams(self) -> None:
        for connection, (number, _) in self._streams.items():
            self.frames.append((connection, None))
            self.pass_on(number, None)
        self._streams, self._channels = {}, {}


def _introduced(data: bytes) -> str:
    """The member whose first frame this is. Empty for any other, such as that of another standby."""
    with suppress(MalformedError):
        return parse(pb.FeedUp, data).member
    return ""
