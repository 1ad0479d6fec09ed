"""A holder's answers to calls from the network. They run on the server's threads, and ask the monitor's."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from ltlguard import realtime
from ltlguard.node import status
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import DELIVERY_S, Context, log
from ltlguard.protocol.relay.messages import Packet
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.rivals import Rivals
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.v1 import node_pb2 as pb

if TYPE_CHECKING:
    from ltlguard.node.peers import Peer

ANSWER_S = 2.0


class Service:
    """`want` has the node's processes vouch for an instant."""

    def __init__(
        self,
        context: Context,
        relay: Relay,
        peers: Mapping[str, Peer],
        want: Callable[[int], object],
        describe: Callable[[], dict[str, Any]],
    ) -> None:
        self._context = context
        self._relay = relay
        self._peers = peers
        self._want = want
        self._describe = describe
        self.rivals = Rivals(relay.watches)
        self.methods = {"Exchange": self._exchange, "Settle": self._settle, "Status": self._status}

    def _exchange(self, request: bytes) -> bytes:
        arrived_ns = realtime.time_ns()
        packet = self._relay.decode(request, CLOCK.now_ns())
        missing = self._context.inbox.ask(partial(self._accept, packet), ANSWER_S)
        now_ns = realtime.time_ns()
        return pb.Receipt(
            clock_ns=now_ns, held_ns=now_ns - arrived_ns, missing=missing, step_ns=CLOCK.step_ns
        ).SerializeToString()

    def _accept(self, packet: Packet) -> list[str]:
        self._peers[packet.sender].has_spoken = True
        self._notice_rivals(packet.sender, packet.incarnation)
        self._relay.accept(packet)
        return [name for watch in self._relay.watches.values() for name in status.missing_values(watch)]

    def _notice_rivals(self, peer: str, incarnation: int) -> None:
        if self.rivals.hear(peer, incarnation, CLOCK.now_ns()):
            log.error(
                "several hosts claim to be node %r, and each sees only its own changes, so no verdict that rests on "
                "it is certain. Only the host at %s may hold it: unset LTLGUARD_LISTEN on the others, and they feed it",
                *(peer, self._peers[peer].address),
            )

    def _settle(self, data: bytes) -> bytes:
        request, relay = parse(pb.SettleRequest, data), self._relay
        if request.sender not in relay.links:
            raise MalformedError("unknown_node", f"{request.sender[:64]!r} is not a peer")

        def answer() -> int:
            self._peers[request.sender].has_spoken = True
            self._want(request.until_ns)
            relay.hurry(min(request.until_ns, CLOCK.now_ns()))
            return relay.unjudged_ns(request.sender, forgiving=request.forgiving)

        unjudged_ns = self._context.inbox.ask(answer, ANSWER_S)
        if unjudged_ns > request.until_ns:
            self._context.reporter.flush(DELIVERY_S)
        return pb.SettleReply(unjudged_ns=unjudged_ns).SerializeToString()

    def _status(self, _: bytes) -> bytes:
        return pb.StatusReply(json=json.dumps(self._describe())).SerializeToString()
