"""Notices that several hosts hold one peer. Each of them sees only its own changes, so its word is worth little.

The rules:

1. A peer speaks as one incarnation at a time. If one that has been replaced speaks again, it is a *return*.
2. From the first return on, no verdict of a rule that the peer takes part in is certain.
3. One late packet makes two returns: its own, and that of the present incarnation. A third confirms the rivals.
4. The doubt ends after `QUIET_NS` without a return. Confirmed rivals may each have taken writes to keys with them, so a
   rule with keys then waits for its `key_expiry` too.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from ltlguard.protocol.relay.watch import Watch
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.run import Caveat

QUIET_NS = 60_000_000_000
CONFIRMING_RETURNS = 3


@dataclass
class _Peer:
    incarnations: deque[int] = field(default_factory=lambda: deque(maxlen=64))
    """In the order in which they last spoke."""
    returns: int = 0
    returned_ns: int = 0


class Rivals:
    def __init__(self, watches: Mapping[int, Watch]) -> None:
        self._watches = watches
        self._peers: dict[str, _Peer] = {}
        self._doubts: dict[tuple[Watch, str], int] = {}
        """By rule and node: when the doubt ends."""

    def hear(self, peer: str, incarnation: int, now_ns: int) -> bool:
        """Take note of a packet. Returns whether it has confirmed that the peer has rivals."""
        known = self._peers.setdefault(peer, _Peer())
        if known.incarnations and known.incarnations[-1] == incarnation:
            return False
        is_return = incarnation in known.incarnations
        if is_return:
            known.incarnations.remove(incarnation)
            known.returns = known.returns + 1 if now_ns < known.returned_ns + QUIET_NS else 1
            known.returned_ns = now_ns
            self.doubt(peer, now_ns, is_confirmed=self.are_confirmed(peer, now_ns))
        known.incarnations.append(incarnation)
        return is_return and known.returns == CONFIRMING_RETURNS

    def are_confirmed(self, peer: str, now_ns: int) -> bool:
        known = self._peers.get(peer)
        return bool(known and known.returns >= CONFIRMING_RETURNS and now_ns < known.returned_ns + QUIET_NS)

    def doubt(self, node: str, now_ns: int, *, is_confirmed: bool = True) -> None:
        """Several hosts hold that node. It may be this one, if a peer has said so."""
        caveat = Caveat(f"several hosts hold node {node!r}, and each sees only its own changes")
        for watch in self._watches.values():
            if node in watch.rule.nodes:
                lasts_ns = QUIET_NS + (watch.rule.key_expiry_ns if is_confirmed and watch.rule.per_key else 0)
                self._doubts[watch, node] = max(self._doubts.get((watch, node), 0), now_ns + lasts_ns)
                watch.set_caveats(f"rivals {node}", [caveat])

    def review(self, now_ns: int) -> int:
        """End the doubts whose time is up. Returns when to look again."""
        for watch, node in [place for place, until_ns in self._doubts.items() if until_ns <= now_ns]:
            del self._doubts[watch, node]
            watch.set_caveats(f"rivals {node}", [])
        return min(self._doubts.values(), default=NEVER)
