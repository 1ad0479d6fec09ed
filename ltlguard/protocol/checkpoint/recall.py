"""Finds out whether a store has gone back in time, as after a failover or with a restored backup.

A node commits before it sends or acknowledges a packet, so no peer can know of more than its store does. The rules:

1. A restored node asks each peer how far their link has got. It exchanges no packet with a peer that has not answered.
2. It judges nothing until each peer has answered, or could not be reached once.
3. A peer that is further than the store, or has met another incarnation since, shows that the store went back.
4. A peer that answers while it waits for a receipt sends that packet once more.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from enum import Enum, auto

from ltlguard.protocol.relay.link import Link
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.v1 import node_pb2 as pb


class Question(Enum):
    FIRST = auto()
    """It is under way for the first time."""
    UNANSWERED = auto()
    REPEATED = auto()


def answer_question(relay: Relay, peer: str) -> pb.Position:
    """Tell a peer how far their link has got, and carry out rule 4."""
    link = relay.links[peer]
    link.distrusts_receipt = link.packet is not None
    return pb.Position(
        incarnation=relay.membership.incarnation,
        knows=link.incarnation,
        received=link.received,
        acknowledged=link.sent - (link.packet is not None),
    )


class Recall:
    def __init__(self, incarnation: int, links: Mapping[str, Link], peers: Iterable[str]) -> None:
        self._incarnation = incarnation
        self._stored = {peer: (link.incarnation, link.sent, link.received) for peer, link in links.items()}
        self.open = dict.fromkeys(peers, Question.FIRST)
        """The peers that have not answered."""
        self._to_ask = list(self.open)

    @property
    def holds_up(self) -> bool:
        return Question.FIRST in self.open.values()

    def ask(self, peer: str) -> None:
        if self.open[peer] is Question.UNANSWERED:
            self.open[peer] = Question.REPEATED
            self._to_ask.append(peer)

    def take_questions(self) -> list[str]:
        peers, self._to_ask = self._to_ask, []
        return peers

    def hear(self, peer: str, answer: pb.Position | None) -> bool:
        """Returns whether the store has gone back. A peer of the first release answers with no fields."""
        if peer not in self.open:
            return False
        if answer is None:
            self.open[peer] = Question.UNANSWERED
            return False
        del self.open[peer]
        if answer.knows != self._incarnation:
            return bool(answer.knows)
        incarnation, sent, received = self._stored[peer]
        return answer.received > sent or answer.acknowledged > (
            received if incarnation == answer.incarnation else 0
        )
