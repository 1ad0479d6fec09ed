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
from ltlguard.node.key_status import describe_key
from ltlguard.protocol.checkpoint.recall import answer_question
from ltlguard.protocol.relay.messages import Packet
from ltlguard.protocol.relay.pages import KeyState
from ltlguard.protocol.relay.rivals import Rivals
from ltlguard.protocol.relay.wire import MAX_KEY_LENGTH, MalformedError, parse, require
from ltlguard.protocol.v1 import node_pb2 as pb
from ltlguard.protocol.workers.holder import Holder
from ltlguard.transport.stream import CallError

if TYPE_CHECKING:
    from ltlguard.node.peers import Peer

ANSWER_S = 2.0


class Service:
    """`look_up` finds a key's state in each rule, by fingerprint."""

    def __init__(
        self,
        context: Context,
        holder: Holder,
        peers: Mapping[str, Peer],
        describe: Callable[[], dict[str, Any]],
        look_up: Callable[[str, Callable[[dict[int, KeyState]], object]], None],
    ) -> None:
        self._context = context
        self._holder, self._relay = holder, holder.relay
        self._peers = peers
        self._look_up = look_up
        self._describe = describe
        self.rivals = Rivals(self._relay.watches)
        self.methods = {
            "Exchange": self._exchange,
            "Settle": self._settle,
            "Recall": self._recall,
            "Status": self._status,
        }

    def _exchange(self, request: bytes) -> bytes:
        arrived_ns = realtime.time_ns()
        packet = self._relay.decode(request, CLOCK.now_ns())
        missing: list[str] = self._context.inbox.ask_patiently(partial(self._accept, packet), ANSWER_S)
        now_ns = realtime.time_ns()
        return pb.Receipt(
            clock_ns=now_ns,
            held_ns=now_ns - arrived_ns,
            missing=missing,
            step_ns=CLOCK.step_ns,
            has_rivals=self.rivals.are_confirmed(packet.sender, CLOCK.now_ns()),
        ).SerializeToString()

    def _accept(self, packet: Packet, reply: Callable[[list[str]], object]) -> None:
        def receipt() -> None:
            reply([name for watch in self._relay.watches.values() for name in status.missing_values(watch)])

        self._peers[packet.sender].has_spoken = True
        self._notice_rivals(packet.sender, packet.incarnation)
        if self._holder.accept(packet, receipt):
            receipt()

    def _notice_rivals(self, peer: str, incarnation: int) -> None:
        if self.rivals.hear(peer, incarnation, CLOCK.now_ns()):
            log.error(
                "several hosts claim to be node %r, and each sees only its own changes, so no verdict that rests on "
                "it is certain. Give them one PostgreSQL store in LTLGUARD_STORE, or unset LTLGUARD_LISTEN on all "
                "but the host at %s",
                *(peer, self._peers[peer].address),
            )

    def _settle(self, data: bytes) -> bytes:
        request, holder = parse(pb.SettleRequest, data), self._holder
        peer = self._peer(request.sender)

        def answer(reply: Callable[[int], object]) -> None:
            peer.has_spoken = True
            holder.want(request.until_ns, CLOCK.now_ns())
            self._context.beat.hurry(CLOCK.now_ns())
            holder.relay.hurry(min(request.until_ns, CLOCK.now_ns()))
            receipt = partial(reply, holder.unjudged_ns(peer.name, forgiving=request.forgiving))
            if holder.confirm(receipt):
                receipt()

        unjudged_ns: int = self._context.inbox.ask_patiently(answer, ANSWER_S)
        if unjudged_ns > request.until_ns:
            self._context.reporter.flush(DELIVERY_S)
        return pb.SettleReply(unjudged_ns=unjudged_ns).SerializeToString()

    def _recall(self, data: bytes) -> bytes:
        peer = self._peer(parse(pb.RecallRequest, data).sender)
        peer.has_spoken = True
        return self._context.inbox.ask(
            partial(answer_question, self._relay, peer.name), ANSWER_S
        ).SerializeToString()

    def _status(self, data: bytes) -> bytes:
        description = self._describe()
        for key in parse(pb.StatusRequest, data).key[:1]:
            require(len(key) <= MAX_KEY_LENGTH, "a key")
            try:
                description["key"] = self._context.inbox.ask_patiently(
                    partial(self._describe_key, key), ANSWER_S
                )
            except CallError:
                description["key"] = None
        return pb.StatusReply(json=json.dumps(description)).SerializeToString()

    def _describe_key(self, key: str, reply: Callable[[dict[str, Any]], object]) -> None:
        watches = [(rule, watch) for rule, watch in self._relay.watches.items() if watch.rule.per_key]
        self._look_up(
            key, lambda states: reply({w.rule.name: describe_key(w, key, states.get(f)) for f, w in watches})
        )

    def _peer(self, name: str) -> Peer:
        if name not in self._relay.links:
            raise MalformedError("unknown_node", f"{name[:64]!r} is not a peer")
        return self._peers[name]
