"""Which replica holds a node whose hosts share a store.

A *replica* is the process that has won its host's election. Each renews a row of its own once a second, and reads the
*listing* in the same statement: the lease, and all rows. The store's clock times both. The rules:

1. A replica may claim a lease that was given up, has run out, or is that of a process on its own host.
2. Replicas stand in line, and each lets those before it try first. First come those whose rules read only names that
   all replicas record, then the preferred ones, then the youngest, which a deploy replaces last.
3. A holder that still answers gets a moment longer. So does any holder when the store is back from an outage.
4. None of this is needed for safety. The store takes commits only under the latest token.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ltlguard.protocol.search.history import NEVER

TERM_NS = 4_000_000_000
"""How long a replica's row lasts."""
STALE_NS = 2_200_000_000
"""A listing this old shows that the store is out of reach."""
PATIENCE_NS = 1_500_000_000
TURN_NS = 100_000_000
MAX_TURNS = 5


class Replica(NamedTuple):
    address: str
    names: frozenset[str]
    """Those that it records."""
    is_preferred: bool


class Listing(NamedTuple):
    asked_ns: int
    token: int
    holder: str | None
    address: str | None
    """The holder's."""
    remaining_ns: int
    """Of the lease. Negative once it has run out."""
    live: Mapping[str, Replica]
    """By member name."""
    expired: Sequence[str] = ()
    left: Sequence[str] = ()
    """Those that have ended cleanly. The holder removes their rows, and the expired ones, as it reads them."""

    def is_stale(self, now_ns: int) -> bool:
        return now_ns >= self.asked_ns + STALE_NS

    def ranks(self) -> dict[str, tuple[bool, bool]]:
        """The higher, the better the replica suits as the holder."""
        kinds = {replica.names for replica in self.live.values()}
        suited = {names for names in kinds if all(names <= others for others in kinds)}
        return {name: (each.names in suited, each.is_preferred) for name, each in self.live.items()}


class Candidate:
    """When a replica claims the lease. `neighbours` are the other processes of its host, dead or alive."""

    def __init__(self, member: str, neighbours: Collection[str], listing: Listing | None) -> None:
        self._member, self._neighbours = member, neighbours
        self.listing = listing
        self._vacancy = 0, NEVER
        """A token that was given up, and when this replica first saw that."""
        self._patient_until_ns = 0

    def hear(self, listing: Listing, now_ns: int) -> None:
        if self.listing and self.listing.is_stale(now_ns):
            self._patient_until_ns = now_ns + PATIENCE_NS
        if listing.holder is None and self._vacancy[0] != listing.token + 1:
            self._vacancy = listing.token + 1, listing.asked_ns
        self.listing = listing

    @property
    def has_holder(self) -> bool:
        """Whether the lease names a process on another host."""
        return bool(self.listing and self.listing.holder not in (None, self._member, *self._neighbours))

    def claim_ns(self, *, is_linked: bool) -> int:
        """A listing asked for at this instant or later allows a claim, if it says the same as the last."""
        if (listing := self.listing) is None:
            return NEVER
        if listing.holder is None:
            free_ns = self._vacancy[1]
        elif not self.has_holder or listing.remaining_ns > 2 * TERM_NS:  # The store's clock was set back.
            return listing.asked_ns
        else:
            free_ns = listing.asked_ns + listing.remaining_ns + (PATIENCE_NS if is_linked else 0)
            free_ns = max(free_ns, self._patient_until_ns)
        if free_ns > listing.asked_ns:
            return free_ns
        ranks = listing.ranks()
        own = ranks[self._member], self._member
        ahead = sum((rank, name) > own for name, rank in ranks.items() if name != listing.holder)
        return free_ns + TURN_NS * min(ahead, MAX_TURNS)
