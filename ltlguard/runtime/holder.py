"""The process that holds a node's monitor: it runs the protocol and carries out its effects."""

from __future__ import annotations

import json
import os
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ltlguard.protocol.history import NEVER
from ltlguard.protocol.merge import replay
from ltlguard.protocol.messages import Packet
from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.rule import Change
from ltlguard.protocol.v1 import node_pb2 as pb
from ltlguard.protocol.wire import MalformedError, parse
from ltlguard.runtime import host, status
from ltlguard.runtime.clock import CLOCK
from ltlguard.runtime.context import Context, log
from ltlguard.runtime.feeder import Feeder
from ltlguard.runtime.feeds import Feeds
from ltlguard.runtime.record_file import RecordFile
from ltlguard.runtime.settler import Settler
from ltlguard.runtime.succession import bequeath, inherit
from ltlguard.telemetry.health import Health
from ltlguard.transport.local import LocalListener

if TYPE_CHECKING:
    from ltlguard.runtime.peers import Network, Peer, Reply

ANSWER_S = 2.0
REBIND_NS = 200_000_000
FIRST_REMINDER_NS = 5_000_000_000
"""When the log first says what a property waits for. Each later reminder takes four times as long."""


class Holder:
    """A `Role`. It takes over the changes that this process kept while it was a feeder."""

    def __init__(self, context: Context, feeder: Feeder) -> None:
        settings = context.settings
        self._context = context
        self.relay, self._merge, remote_members = inherit(context, feeder)
        self._settler = Settler(self.relay, self._call)
        self.feeds = Feeds(context, self._merge, self.flush)
        self.feeds.expect(remote_members, local=False)
        self._own = self._merge.join()
        self._own.add(replay(feeder.first_values(), feeder.kept, self._merge.vouched_ns), feeder.vouched_ns)
        feeder.hand_flushes_to(self.flush)
        self._listener = (
            LocalListener(context.family.socket_path, self.feeds.receive) if context.family else None
        )
        self._record = settings.record_file and RecordFile(
            settings.record_file, settings.node, settings.rules
        )
        self._network: Network | None = None
        self.peers: dict[str, Peer] = {}
        if settings.listen:
            from ltlguard.runtime.peers import Peer

            self.peers = {name: Peer(name, settings.peers[name]) for name in self.relay.links}
        self.changes = self.packets_sent = self.bytes_sent = 0
        self.messages_sent: Counter[tuple[str, str]] = Counter()
        self._wanted_ns = self._rebind_ns = 0
        self._patience_ns = FIRST_REMINDER_NS
        self._reminder_ns = CLOCK.now_ns() + FIRST_REMINDER_NS
        self._last_ns: int | None = None
        self._has_heir = self._is_parting = False

    @property
    def backlog(self) -> int:
        return len(self._own.queue)

    def step(self, changes: list[Change], vouched_ns: int) -> int:
        relay, merge = self.relay, self._merge
        if self._last_ns is None:
            self._own.add(changes, vouched_ns)
        wake_ns = min(self.feeds.review(vouched_ns), self._listen(vouched_ns), self._remind(vouched_ns))
        changes = merge.take()
        self.changes += len(changes)
        relay.record(changes)
        effects = relay.advance(merge.vouched_ns, vouched_ns)
        if self._record:
            self._record.append(changes, merge.vouched_ns if effects.reports else None)
        for report in effects.reports:
            self._context.reporter.report(report)
        for warning in effects.warnings:
            log.error("%s", warning)
        for packet in effects.packets:
            self._call(packet.peer, "Exchange", packet.data, partial(self._acknowledge, packet))
        self._count_losses()
        if self._settler.step():
            wake_ns = vouched_ns
        due_ns = relay.wake_ns
        if due_ns <= vouched_ns:
            self._wanted_ns = max(self._wanted_ns, vouched_ns if due_ns > merge.vouched_ns else 0)
        wanted_ns = max(self._wanted_ns, merge.latest_ns)
        self.feeds.poll(wanted_ns)
        # What is due but not vouched for waits for the other processes' answers, which wake the thread.
        is_blocked = merge.vouched_ns < due_ns <= vouched_ns
        return min(wake_ns, NEVER if is_blocked else due_ns, wanted_ns if wanted_ns > vouched_ns else NEVER)

    def flush(self, until_ns: int, deadline_s: float, forgiving: bool, done: Callable[[], object]) -> None:
        self._want(until_ns)
        self._settler.add(until_ns, deadline_s, forgiving, done)

    def suspend(self) -> None:
        if self._network:
            self._network.close()
        self._network = None

    def leave(self) -> bool:
        merge, family = self._merge, self._context.family
        if self._last_ns is None:
            self._last_ns = max(merge.latest_ns, self._own.vouched_ns)
            self._has_heir = bool(family and (family.living() or host.is_web_worker()))
        # Processes that have left keep nothing, so their changes must be applied before the legacy is written.
        self._last_ns = max(self._last_ns, merge.ended_ns)
        self._own.add([], self._last_ns)
        self._wanted_ns = self._last_ns
        if merge.vouched_ns < self._last_ns:
            return False
        if not self._has_heir and not self._is_parting:
            self._is_parting = True
            self.relay.leave()
        return self.relay.has_said_farewell

    def close(self) -> None:
        if self._network:
            self._network.close()
        if self._record:
            self._record.append([], self._merge.vouched_ns)
        if family := self._context.family:
            remote = [name for name, member in self.feeds.members.items() if not member.is_local]
            has_heir = self._last_ns is not None and (self._has_heir or family.living())
            legacy = bequeath(self.relay, self._merge, remote) if has_heir else None
            if self._listener:
                self._listener.close()
            family.end_holding(legacy)

    def disown(self) -> None:
        if self._listener:
            self._listener.disown()

    def describe(self) -> dict[str, Any]:
        """The answer to `ltlguard status`."""
        relay = self.relay
        return {
            "node": relay.node,
            "pid": os.getpid(),
            "processes": 1 + len(self.feeds.members),
            "max_clock_skew_ns": relay.tuning.skew_ns,
            "peers": {name: status.describe_peer(relay, peer) for name, peer in self.peers.items()},
            "properties": {
                watch.plan.rule.name: status.describe_property(relay, watch, self.peers)
                for watch in relay.watches.values()
            },
            "changes": self.changes,
            "packets_sent": self.packets_sent,
            "refused": dict(self._context.refused),
            "lost": {what: count for what, count in dict(self._context.lost).items() if count},
        }

    def health(self, own: Health) -> Health:
        """This process's own figures, with the node's added."""
        description = self.describe()
        peers, properties = description["peers"], description["properties"].values()
        return replace(
            own,
            changes=self.changes,
            packets_sent=self.packets_sent,
            bytes_sent=self.bytes_sent,
            messages_sent=dict(self.messages_sent),
            peers_connected=sum(peer["connected"] for peer in peers.values()),
            peers_expected=len(peers),
            history_size=sum(each["history"] for each in properties),
            keys_active=sum(each["keys"] for each in properties),
            properties_waiting=sum(each["state"] == "waiting" for each in properties),
            properties_paused=sum(each["state"] == "paused" for each in properties),
            clock_offsets_ns={name: p.offset_ns for name, p in self.peers.items() if p.offset_ns is not None},
        )

    def _want(self, until_ns: int) -> None:
        """Have every process of the node vouch for enough to judge this instant."""
        self._wanted_ns = max(self._wanted_ns, min(until_ns, CLOCK.now_ns()) + self.relay.tuning.skew_ns + 1)

    def _listen(self, now_ns: int) -> int:
        if self._network or not self._context.settings.listen:
            return NEVER
        if now_ns >= self._rebind_ns:
            from ltlguard.runtime.peers import Network

            methods = {"Exchange": self._exchange, "Settle": self._settle, "Status": self._status}
            try:
                self._network = Network(self._context, self.peers, methods, self.feeds.receive)
            except OSError as error:
                if not self._rebind_ns:
                    log.error("%s; trying again", error)
                self._rebind_ns = now_ns + REBIND_NS
        return NEVER if self._network else self._rebind_ns

    def _call(self, peer: str, method: str, request: bytes, reply: Reply) -> None:
        if self._network:
            self._network.callers[peer].call(method, request, reply)
        else:
            self._context.inbox.post(partial(reply, None))

    def _acknowledge(self, packet: Outgoing, answer: bytes | None) -> None:
        self.relay.acknowledge(packet.peer, answer is not None)
        if answer is not None:
            self.packets_sent += 1
            self.bytes_sent += len(packet.data)
            self.messages_sent.update(packet.messages)

    def _count_losses(self) -> None:
        watches, lose = self.relay.watches.values(), self._context.lose
        lose("history", sum(w.lost["history"] for w in watches), "entries fell off the history limit")
        lose("notes", sum(w.outbox.dropped for w in watches), "notes for an unreachable peer were dropped")

    def _remind(self, now_ns: int) -> int:
        if now_ns >= self._reminder_ns:
            for name, description in self.describe()["properties"].items():
                if description["state"] == "waiting" and (causes := status.waiting_for(description)):
                    log.warning("property %r is waiting for %s", name, causes)
            self._patience_ns = min(4 * self._patience_ns, 3600 * 10**9)
            self._reminder_ns = now_ns + self._patience_ns
        return self._reminder_ns

    # The rest runs on the server's threads.

    def _exchange(self, request: bytes) -> bytes:
        arrived_ns = time.time_ns()
        packet = self.relay.decode(request, CLOCK.now_ns())
        missing = self._context.inbox.ask(partial(self._accept, packet), ANSWER_S)
        now_ns = time.time_ns()
        return pb.Receipt(clock_ns=now_ns, held_ns=now_ns - arrived_ns, missing=missing).SerializeToString()

    def _accept(self, packet: Packet) -> list[str]:
        if self._network:
            self._network.callers[packet.sender].has_spoken = True
        self.relay.accept(packet)
        return [name for watch in self.relay.watches.values() for name in status.missing_values(watch)]

    def _settle(self, data: bytes) -> bytes:
        request = parse(pb.SettleRequest, data)
        if request.sender not in self.relay.links:
            raise MalformedError("unknown_node", f"{request.sender[:64]!r} is not a peer")

        def answer() -> int:
            self._want(request.until_ns)
            self.relay.hurry(min(request.until_ns, CLOCK.now_ns()))
            return self.relay.unjudged_ns(request.sender, forgiving=request.forgiving)

        unjudged_ns = self._context.inbox.ask(answer, ANSWER_S)
        if unjudged_ns > request.until_ns:
            self._context.reporter.flush(0.05)
        return pb.SettleReply(unjudged_ns=unjudged_ns).SerializeToString()

    def _status(self, _: bytes) -> bytes:
        return pb.StatusReply(json=json.dumps(self.describe())).SerializeToString()
