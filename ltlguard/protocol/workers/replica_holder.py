"""A holder whose node has replicas on other hosts. The rules of `stored_holder` hold, with these:

1. Its commits list it as a member too, and it keeps its changes until they are committed. So a holder that was only
   paused or cut off loses nothing, if it feeds its successor in time.
2. It passes the lease on to a replica that ranks higher, once it has held it for `TENURE_NS`. First it commits what
   members that have left gave it to keep.
"""

from __future__ import annotations

from collections.abc import Iterable

from ltlguard.changes import Change
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.effects import HolderEffects
from ltlguard.protocol.workers.feeder import Feeder
from ltlguard.protocol.workers.holder import Phase
from ltlguard.protocol.workers.lease import Listing
from ltlguard.protocol.workers.replicas import Replicas
from ltlguard.protocol.workers.stored_holder import Claim, StoredHolder
from ltlguard.protocol.workers.takeover import NodeSetup, Start

TENURE_NS = 2_000_000_000
DRAIN_NS = 1_000_000_000


class ReplicaHolder(StoredHolder):
    """`deaths` are those on this host that the process saw as a standby."""

    def __init__(
        self,
        setup: NodeSetup,
        start: Start,
        feeder: Feeder,
        now_ns: int,
        claim: Claim,
        listing: Listing,
        deaths: Iterable[pb.Death],
    ) -> None:
        self.is_yielding = False
        """It gives up the store, and its process lives on."""
        super().__init__(setup, start, feeder, now_ns, claim)
        self.roster.vacant_ns = None  # Other hosts may have run the node all the while.
        self.replicas = Replicas(self.roster, feeder.member, listing, now_ns)
        self.replicas.note_deaths(deaths, now_ns)
        # Now: their files are gone, which a holder takes for a clean exit.
        self.replicas.count_deaths(now_ns)
        self._tenure_ns = now_ns + TENURE_NS
        self._yield_by_ns = NEVER

    def listed(self, listing: Listing, now_ns: int) -> None:
        self.replicas.listed(listing, now_ns)
        ranks = self.replicas.listing.ranks()
        if now_ns < self._tenure_ns or ranks[self.member] == max(ranks.values()):
            self._yield_by_ns = NEVER
        else:
            self._yield_by_ns = min(self._yield_by_ns, now_ns + DRAIN_NS)

    def must_step_down(self, now_ns: int) -> bool:
        return (self.is_yielding and self.has_given_up) or self.replicas.is_isolated(now_ns)

    def step(self, changes: list[Change], watermark_ns: int, now_ns: int) -> HolderEffects:
        wake_ns = self.replicas.review(now_ns)
        if self._yield_by_ns < NEVER and self.phase is Phase.RUNNING:
            if self.roster.ended_ns <= self.committed_ns or now_ns >= self._yield_by_ns:
                self.is_yielding = True
                self._stop_listening()
            else:
                wake_ns = min(wake_ns, self._yield_by_ns)
        effects = super().step(changes, watermark_ns, now_ns)
        effects.wake_ns = min(effects.wake_ns, wake_ns)
        return effects

    def leave(self, *, has_successor: bool) -> bool:
        return not self.is_yielding and super().leave(has_successor=has_successor)

    def _lists_itself(self) -> bool:
        return self.is_listening or self.is_yielding
