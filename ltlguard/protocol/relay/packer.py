"""Bundles what a node's rules have to tell each peer into packets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.relay.bundle import Bundle
from ltlguard.protocol.relay.codec import Codec
from ltlguard.protocol.relay.membership import Membership
from ltlguard.protocol.relay.messages import Kind, Message, Packet, Table, keys_of
from ltlguard.protocol.relay.watch import Watch
from ltlguard.protocol.search.history import NEVER, ORIGIN

PACKET_ENTRIES = 50_000
"""A packet takes no further message once its size, in window entries, has reached this."""
_KIND_NAMES = {kind: kind.name.lower() for kind in Kind}


class Packer:
    def __init__(self, node: str, watches: Mapping[int, Watch], membership: Membership, codec: Codec) -> None:
        self._node, self._watches, self._membership, self._codec = node, watches, membership, codec
        self._links = membership.links
        self._farewells: set[str] = set()

    def take(self, now_ns: int) -> list[Outgoing]:
        """The packets that are due, new or to be sent again."""
        packets = []
        for peer in dict.fromkeys(peer for peer, due_ns in self.sends() if due_ns <= now_ns):
            link = self._links[peer]
            packets.append(
                link.send(link.packet, link.oldest_ns, now_ns) if link.packet else self._pack(peer, now_ns)
            )
        return packets

    def give_up_short_forms(self, peer: str) -> None:
        """A packet has failed, perhaps because a process of an earlier release holds that node now."""
        link = self._links[peer]
        link.takes_short_forms = False
        if link.packet:
            link.packet = link.packet._replace(data=self._codec.without_short_forms(link.packet.data))

    def say_farewell(self) -> None:
        self._farewells = {
            peer for peer, link in self._links.items() if link.is_greeted and not link.has_left
        }

    @property
    def has_said_farewell(self) -> bool:
        """Whether every peer that can be reached has all that this node had for it."""
        unsent = {peer for peer, due_ns in self.sends() if due_ns == ORIGIN}
        return all(
            link.backoff_ns or link.has_left or not (link.packet or peer in unsent)
            for peer, link in self._links.items()
        )

    def sends(self) -> Iterator[tuple[str, int]]:
        """Peers, each with an instant at which there is something to send to it."""
        for peer, link in self._links.items():
            if not link.packet and (link.owes_hello or peer in self._farewells):
                yield peer, ORIGIN
            elif link.due_ns < NEVER:
                yield peer, link.due_ns
        for fingerprint, watch in self._watches.items():
            for peer, due_ns in watch.composer.sends(is_open=watch.is_open):
                link = self._links[peer]
                if not link.packet and fingerprint in link.agreed:
                    yield peer, due_ns

    def _pack(self, peer: str, now_ns: int) -> Outgoing:
        link = self._links[peer]
        is_leaving = peer in self._farewells
        is_check = not link.owes_hello and link.due_ns <= now_ns
        if link.owes_hello:
            link.handed.clear()
        bundles: dict[int, list[Message | Table]] = {}
        room, oldest_ns = PACKET_ENTRIES, NEVER
        shared = list(self._membership.shared_with(peer))
        turn = link.sent % len(shared)  # No rule may fill every packet.
        for fingerprint, watch in shared[turn:] + shared[:turn]:
            part = watch.rule.nodes.index(peer)
            messages = watch.introduction() if link.owes_hello or is_check else []
            steps = [
                message.facts and (message.facts.step.order, message.facts.bounds) for message in messages
            ]
            if is_check and link.told.get(fingerprint, []) == steps:
                messages = []
            elif is_check:
                link.told[fingerprint] = steps
            bundle = Bundle([*messages], room)
            if fingerprint in link.agreed and room > 0:
                watch.composer.write(part, bundle, is_open=watch.is_open)
                room, oldest_ns = bundle.room, min(oldest_ns, bundle.oldest_ns)
                if link.takes_short_forms and not watch.rule.per_key:
                    bundle.messages = [
                        each._replace(facts=link.news(fingerprint, each.facts))
                        if isinstance(each, Message) and each.facts and each.facts.duty
                        else each
                        for each in bundle.messages
                    ]
            if is_leaving and fingerprint in link.agreed:
                bundle.messages += watch.composer.handover(part)
            if bundle.messages:
                bundles[fingerprint] = bundle.messages
        link.sent += 1
        hello = self._membership.hello(peer) if link.owes_hello else None
        link.owes_hello = False
        self._farewells.discard(peer)
        packet = Packet(
            self._node,
            self._membership.incarnation,
            link.sent,
            bundles,
            hello,
            is_leaving,
            takes_short_forms=True,
        )
        data = self._codec.encode(packet, in_short_forms=link.takes_short_forms)
        kinds: list[tuple[str, str]] = []
        for fingerprint, sent in bundles.items():
            for each in sent:
                kinds += [(self._watches[fingerprint].rule.name, _KIND_NAMES[each.kind])] * len(keys_of(each))
        return link.send(Outgoing(peer, data, kinds), oldest_ns, now_ns)
