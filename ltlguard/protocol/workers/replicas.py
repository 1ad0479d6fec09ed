"""The holder's view of the other replicas, and through them of the processes on their hosts.

The rules:

1. Every replica in the listing is a member, so the node vouches for nothing without it.
2. A process that a linked replica has told of is waited for until it is seen to die, as one on this host is.
3. While a replica's row lives and it has no link, nobody is given up. Nor is anybody while the store is out of reach,
   or for `TERM_NS` after that.
4. A replica whose row has run out, and which has been silent for `TERM_NS`, loses its link.
5. A holder that can reach neither the store nor a replica, and knows of one, has been replaced or will be.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.effects import Connection
from ltlguard.protocol.workers.feeder import Delivery
from ltlguard.protocol.workers.forwarding import Channel
from ltlguard.protocol.workers.frames import Feed
from ltlguard.protocol.workers.lease import STALE_NS, TERM_NS, Listing
from ltlguard.protocol.workers.roster import MAX_MEMBERS, Roster, Standing

REJOIN_NS = 3_000_000_000
"""How long a host has to find the holder again. Its next replica may have to import gRPC first."""


@dataclass
class _Link:
    replica: str
    heard_ns: int
    channels: set[int] = field(default_factory=set)


class Replicas:
    def __init__(self, roster: Roster, member: str, listing: Listing, now_ns: int) -> None:
        self._roster, self._member = roster, member
        roster.lease_ns = REJOIN_NS
        self._links: dict[Connection, _Link] = {}
        self._deaths: dict[str, pb.Death] = {}
        """Of members whose last frames may still come."""
        self._patient_until_ns = 0
        self.listing = listing
        self.listed(listing, now_ns)

    @property
    def unreachable(self) -> list[str]:
        """The replicas whose rows live, and which have no link."""
        linked = {link.replica for link in self._links.values()}
        return [name for name in self.listing.live if name not in linked and name in self._roster.members]

    def is_isolated(self, now_ns: int) -> bool:
        is_heard = any(now_ns < link.heard_ns + TERM_NS for link in self._links.values())
        return now_ns >= self.listing.asked_ns + TERM_NS and len(self.listing.live) > 1 and not is_heard

    def listed(self, listing: Listing, now_ns: int) -> None:
        roster = self._roster
        if self.listing.is_stale(now_ns):
            self._patient_until_ns = now_ns + TERM_NS
        live = {name: each for name, each in listing.live.items() if name not in roster.departed}
        self.listing = listing._replace(live=live)
        self._expect([*live, *listing.expired], now_ns)
        self.note_deaths((pb.Death(member=name, time_ns=now_ns) for name in listing.left), now_ns)

    def note_deaths(self, deaths: Iterable[pb.Death], now_ns: int) -> None:
        roster = self._roster
        for death in deaths:
            if death.member in roster.members:
                self._deaths[death.member] = death
            elif death.member not in roster.departed:
                roster.note_unknown_death(
                    death.member, Delivery(death.delivery), min(death.time_ns, now_ns), death.is_repeated
                )

    def receive(self, connection: Connection, feed: Feed, now_ns: int) -> None:
        """Take an envelope."""
        roster, envelope = self._roster, feed.frame.envelope
        if envelope.replica:
            for stale in [c for c, link in self._links.items() if link.replica == envelope.replica]:
                self._hang_up(stale, now_ns)
            self._links[connection] = _Link(envelope.replica, now_ns)
        if (link := self._links.get(connection)) is None:
            return
        link.heard_ns = now_ns
        if names := [*filter(None, [envelope.replica]), *envelope.joined]:
            self._expect(names, now_ns)
            for name in filter(roster.members.__contains__, names):
                roster.members[name].watcher = link.replica
        for number, parcel in feed.parcels:
            if parcel is None:
                link.channels.discard(number)
                roster.disconnect(Channel(connection, number), now_ns)
            elif parcel.frame.member and parcel.frame.member in roster.departed:
                # It has died since it spoke, or missed the answer to its last frame.
                answer = pb.FeedDown(applied_ns=NEVER).SerializeToString()
                roster.effects.frames.append((Channel(connection, number), answer))
            elif parcel.frame.member not in self._deaths and len(link.channels) <= MAX_MEMBERS:
                link.channels.add(number)
                roster.receive(Channel(connection, number), parcel, now_ns, local=False)
        self.note_deaths(envelope.deaths, now_ns)

    def disconnect(self, connection: Connection, now_ns: int) -> None:
        if (link := self._links.pop(connection, None)) is None:
            return
        for number in link.channels:
            self._roster.disconnect(Channel(connection, number), now_ns, is_whole=False)
        for member in self._roster.members.values():
            if member.watcher == link.replica:
                member.watcher = None
                member.await_word(now_ns)

    def count_deaths(self, now_ns: int) -> None:
        """Pass on to the roster those whose last frames have arrived."""
        roster = self._roster
        for name, death in list(self._deaths.items()):
            if name not in roster.members or roster.members[name].standing is not Standing.CONNECTED:
                del self._deaths[name]
                if name in roster.members:
                    roster.note_death(name, Delivery(death.delivery), min(death.time_ns, now_ns))

    def review(self, now_ns: int) -> int:
        """Call this before the roster's. Returns when to look again."""
        self.count_deaths(now_ns)
        roster, listing = self._roster, self.listing
        is_patient = listing.is_stale(now_ns) or now_ns < self._patient_until_ns
        for connection, link in [] if is_patient else list(self._links.items()):
            if link.replica not in listing.live and now_ns >= link.heard_ns + TERM_NS:
                self._hang_up(connection, now_ns, is_dead=True)
        roster.spares_all = is_patient or bool(self.unreachable)
        # Each listing makes the caller step.
        return max(listing.asked_ns + STALE_NS, now_ns + STALE_NS // 4) if len(listing.live) > 1 else NEVER

    def _expect(self, names: Iterable[str], now_ns: int) -> None:
        roster = self._roster
        news = [
            n for n in names if n not in roster.members and n != self._member and n not in roster.departed
        ]
        roster.expect(news[: max(MAX_MEMBERS - len(roster.members), 0)], now_ns, local=False)

    def _hang_up(self, connection: Connection, now_ns: int, *, is_dead: bool = False) -> None:
        self._roster.effects.frames.append((connection, None))
        self.disconnect(connection, now_ns - REJOIN_NS - 1 if is_dead else now_ns)
