"""A replica that does not hold its node. It feeds the holder, for its whole host, and stands ready to take over.

The rules:

1. It dials the address in the lease. While it has no link it reads the listing at once, and then ever more rarely.
2. It claims the lease when `lease.Candidate` says so.
3. While the store is out of reach, it tells the holder once a second that it lives. If it has no link then, it tries
   each replica that it knows of in turn. Only the holder answers.
4. To leave, its own feeder leaves. It passes on nothing after that feeder's last frame.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from ltlguard.changes import Change
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.effects import Connection
from ltlguard.protocol.workers.feeder import Departure, Feeder, Link
from ltlguard.protocol.workers.gateway import OWN, Gateway
from ltlguard.protocol.workers.lease import STALE_NS, Candidate, Listing
from ltlguard.protocol.workers.roster import RECHECK_NS

FIRST_RETRY_NS, LAST_RETRY_NS = 25_000_000, 1_000_000_000
DIAL_NS = 3_000_000_000
"""How long the holder has to answer on a new link."""
HEARTBEAT_NS = 1_000_000_000


@dataclass
class StandbyEffects:
    """They are carried out in the order of these fields."""

    hangs_up: bool = False
    dial: str | None = None
    envelopes: list[bytes] = field(default_factory=list)
    """For the holder."""
    frames: list[tuple[Connection, bytes | None]] = field(default_factory=list)
    """For the processes that feed this one. None ends a stream."""
    redials: bool = False
    """The standby's own feeder has a new connection, so its flushes must be requested anew."""
    checks_in: bool = False
    """Ask for a listing now, besides those that come once a second."""
    claims: bool = False
    wake_ns: int = NEVER


class Standby:
    """`listing` is the last that this process has read."""

    def __init__(
        self, feeder: Feeder, neighbours: Collection[str], listing: Listing | None, now_ns: int
    ) -> None:
        self.feeder = feeder
        self.gateway = Gateway(feeder.member)
        self._candidate = Candidate(feeder.member, neighbours, listing)
        self.address: str | None = None
        """Where the link leads, if there is one."""
        self.alone_ns = now_ns
        """Since when no holder has answered; NEVER while one does."""
        self._token = self._dialled_ns = self._sent_ns = self._attempts = 0
        self._retry_ns, self._backoff_ns = now_ns, FIRST_RETRY_NS
        self._turn_ns = NEVER
        self._is_news = False
        self._effects = StandbyEffects()

    @property
    def is_linked(self) -> bool:
        return self.alone_ns == NEVER

    def listed(self, listing: Listing, now_ns: int) -> None:
        self._candidate.hear(listing, now_ns)
        self._is_news = True

    def hear(self, data: bytes, now_ns: int) -> list[pb.FeedDown]:
        """Take a frame from the holder. Returns those that this process's feeder has heard."""
        try:
            envelope = parse(pb.FeedDown, data).envelope
        except MalformedError:
            envelope = pb.Envelope()
        if not envelope.parcels:
            self.hang_up(now_ns)
            return []
        self.alone_ns, self._backoff_ns, self.gateway.problem = NEVER, FIRST_RETRY_NS, ""
        heard = []
        for frame in self.gateway.hear(envelope):
            if frame is None:
                self.feeder.hang_up()
            elif self.feeder.link is not Link.NONE and (taken := self.feeder.hear(frame, now_ns)) is not None:
                heard.append(taken)
        return heard

    def hang_up(self, now_ns: int) -> None:
        """The link has ended, or is to."""
        if self.is_linked:
            self.alone_ns = self._retry_ns = now_ns
        if self.address:
            self.address, self._effects.hangs_up = None, True
            self.feeder.hang_up()
            self.gateway.unlink()

    def step(self, changes: list[Change], watermark_ns: int, now_ns: int) -> StandbyEffects:
        """After it has its watermark and before this call, the caller tells the gateway who joined or died."""
        effects, feeder, listing = self._effects, self.feeder, self._candidate.listing
        is_cut_off = listing is not None and listing.is_stale(now_ns)
        if self.address and not self.is_linked and now_ns >= self._dialled_ns + DIAL_NS:
            self.hang_up(now_ns)
        if listing and self._is_news and not is_cut_off:
            self._follow(listing, now_ns)
        self._is_news = False
        if now_ns >= self._turn_ns:
            effects.checks_in, self._turn_ns = True, NEVER
        if not self.is_linked and now_ns >= self._retry_ns:
            effects.checks_in = True
            self._retry_ns, self._backoff_ns = (
                now_ns + self._backoff_ns,
                min(2 * self._backoff_ns, LAST_RETRY_NS),
            )
            if listing and is_cut_off and not self.address:
                self._search(listing, now_ns)
        is_refused = self.address and feeder.link is Link.NONE and feeder.departure is not Departure.ACCEPTED
        if is_refused and now_ns >= feeder.retry_ns:
            self._redial(now_ns)
        for frame in feeder.step(changes, watermark_ns):
            self.gateway.pass_on(OWN, frame)
        effects.envelopes = self.gateway.take(
            even_if_empty=is_cut_off and now_ns >= self._sent_ns + HEARTBEAT_NS
        )
        if feeder.departure in (Departure.ANNOUNCED, Departure.ACCEPTED):
            self.gateway.seal()
        if effects.envelopes:
            self._sent_ns = now_ns
        effects.frames, self.gateway.frames = self.gateway.frames, []
        effects.wake_ns = min(
            self._turn_ns,
            NEVER if self.is_linked else self._retry_ns,
            now_ns + HEARTBEAT_NS if is_cut_off else listing.asked_ns + STALE_NS if listing else NEVER,
            now_ns + RECHECK_NS if self.gateway.absent else NEVER,
            feeder.retry_ns
            if self.address and feeder.link is Link.NONE and feeder.retry_ns > now_ns
            else NEVER,
        )
        self._effects = StandbyEffects()
        return effects

    def _follow(self, listing: Listing, now_ns: int) -> None:
        if listing.address != self.address or not self._candidate.has_holder:
            self.hang_up(now_ns)
        if listing.token != self._token:
            self._token, self._backoff_ns = listing.token, FIRST_RETRY_NS
            self._retry_ns = now_ns + FIRST_RETRY_NS
        claim_ns = self._candidate.claim_ns(is_linked=self.is_linked)
        self._effects.claims = claim_ns <= listing.asked_ns
        # The listings that come anyway are a second apart.
        self._turn_ns = claim_ns if listing.asked_ns < claim_ns < listing.asked_ns + HEARTBEAT_NS else NEVER
        if self._candidate.has_holder and listing.address and not self.address:
            self._dial(listing.address, now_ns)

    def _search(self, listing: Listing, now_ns: int) -> None:
        addresses = [
            each.address for name, each in sorted(listing.live.items()) if name != self.feeder.member
        ]
        if addresses:
            self._attempts += 1
            self._retry_ns = min(self._retry_ns, now_ns + LAST_RETRY_NS // len(addresses))
            self._dial(addresses[self._attempts % len(addresses)], now_ns)

    def _dial(self, address: str, now_ns: int) -> None:
        if self.feeder.departure is not Departure.ACCEPTED:
            self.address = self._effects.dial = address
            self._dialled_ns = now_ns
            self.gateway.link()
            self._redial(now_ns)

    def _redial(self, now_ns: int) -> None:
        self.feeder.dial(now_ns, remote=False, answered=True)
        self._effects.redials = True
