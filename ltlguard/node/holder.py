"""The process that holds a node's monitor: it runs the protocol and carries out its effects."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ltlguard.changes import Change
from ltlguard.config.addresses import is_loopback
from ltlguard.hosts import host
from ltlguard.node import spelling, status
from ltlguard.node.barrier import FlushBarrier
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.node.feeder import Feeder
from ltlguard.node.feeds import Feeds
from ltlguard.node.members import Delivery
from ltlguard.node.record_file import RecordFile
from ltlguard.node.service import Service
from ltlguard.node.takeover import snapshot_for_successor, take_over
from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.report import Report
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.workers.merge import replay
from ltlguard.telemetry.health import Health
from ltlguard.transport.descriptors import check_headroom
from ltlguard.transport.local import LocalListener
from ltlguard.transport.ports import check_free

if TYPE_CHECKING:
    from ltlguard.node.peers import Network, Peer, Reply

REBIND_NS = 200_000_000
WAITING_PING_NS = 1_000_000_000
FIRST_REMINDER_NS = 5_000_000_000
"""When the log first says what a property waits for. Each later reminder takes four times as long."""


class Holder:
    """A `Role`. It takes over the changes that this process kept while it was a feeder."""

    delivery = Delivery.APPLIED

    def __init__(self, context: Context, feeder: Feeder, network: Network | None) -> None:
        settings = context.settings
        self._context = context
        self.relay, self._merge, remote_members = take_over(context, feeder)
        self._barrier = FlushBarrier(self.relay, self._call)
        self.feeds = Feeds(context, self._merge, self.flush)
        is_successor = remote_members is not None
        self.feeds.expect(remote_members or (), local=False)
        self._own = self._merge.join()
        applied_ns = self._merge.watermark_ns if feeder.has_fed else 0
        self._own.add(replay(feeder.first_values(), feeder.kept, applied_ns), feeder.watermark_ns)
        self._grace_ns = ORIGIN
        """While the node vouches for no more than this, a replica may yet bring changes from before."""
        if settings.listen and not is_successor and (host.is_sidecar() or not is_loopback(settings.listen)):
            self.feeds.await_replicas()
            self._grace_ns = self._merge.watermark_ns
        self._listener: LocalListener | None = None
        if context.group:
            with suppress(RuntimeError):  # No new threads while the interpreter exits.
                self._listener = LocalListener(context.group.socket_path, self.feeds.receive)
        self._record = settings.record_file and RecordFile(
            settings.record_file, settings.node, settings.rules
        )
        if self._record and not is_successor:
            self._record.begin(self._merge.watermark_ns)
        self._network: Network | None = None
        self.peers: dict[str, Peer] = {}
        if settings.listen:
            from ltlguard.node.peers import Peer

            self.peers = {name: Peer(name, settings.peers[name]) for name in self.relay.links}
        self.changes = self.packets_sent = self.bytes_sent = 0
        self.messages_sent: Counter[tuple[str, str]] = Counter()
        self._wanted_ns = self._rebind_ns = 0
        self._patience_ns = FIRST_REMINDER_NS
        self._reminder_ns = CLOCK.now_ns() + FIRST_REMINDER_NS
        self._suspicions: set[str] = set()
        self._last_ns: int | None = None
        self._has_successor = self._is_parting = False
        self._service = Service(context, self.relay, self.peers, self._want, self.describe)
        feeder.hand_flushes_to(self.flush)
        if network:
            self._serve(network)

    @property
    def backlog(self) -> int:
        return len(self._own.queue)

    def step(self, changes: list[Change], watermark_ns: int) -> int:
        relay, merge = self.relay, self._merge
        if self._last_ns is None:
            self._own.add(changes, watermark_ns)
        wake_ns = min(self.feeds.review(watermark_ns), self._listen(watermark_ns), self._remind(watermark_ns))
        changes = merge.take()
        if merge.watermark_ns <= self._grace_ns:
            return min(wake_ns, self.feeds.poll(self._grace_ns + 1))
        self.changes += len(changes)
        relay.record(changes)
        effects = relay.advance(merge.watermark_ns, watermark_ns)
        if self._record:
            has_vouched = effects.reports or any(packet.messages for packet in effects.packets)
            self._record.append(changes, merge.watermark_ns if has_vouched else None)
        for report in effects.reports:
            self._context.reporter.report(self._doubt_jump(report))
        for warning in effects.warnings:
            log.error("%s", warning)
        for packet in effects.packets:
            self._call(packet.peer, "Exchange", packet.data, partial(self._acknowledge, packet))
        self._count_losses()
        if self._barrier.step():
            wake_ns = watermark_ns
        due_ns = relay.wake_ns
        if due_ns <= watermark_ns:
            self._wanted_ns = max(self._wanted_ns, watermark_ns if due_ns > merge.watermark_ns else 0)
        wanted_ns = max(self._wanted_ns, merge.latest_ns)
        wake_ns = min(wake_ns, self.feeds.poll(min(wanted_ns, watermark_ns)))
        # What is due but not vouched for waits for the other processes' answers, which wake the thread.
        is_blocked = merge.watermark_ns < due_ns <= watermark_ns
        return min(wake_ns, NEVER if is_blocked else due_ns, wanted_ns if wanted_ns > watermark_ns else NEVER)

    def flush(self, until_ns: int, deadline_s: float, forgiving: bool, done: Callable[[], object]) -> None:
        self._want(until_ns)
        self._barrier.add(until_ns, deadline_s, forgiving, done)

    def suspend(self) -> None:
        if self._network:
            self._network.close()
        self._network = None

    def leave(self) -> bool:
        merge, group = self._merge, self._context.group
        if self._last_ns is None:
            self._last_ns = max(merge.latest_ns, self._own.watermark_ns)
            self._has_successor = bool(group and (group.living() or self._context.server_id))
        # Processes that have left keep nothing, so their changes must be applied before the snapshot is written.
        self._last_ns = max(self._last_ns, merge.ended_ns)
        self._own.add([], self._last_ns)
        self._wanted_ns = self._last_ns
        if merge.watermark_ns < self._last_ns:
            return False
        if not self._has_successor and not self._is_parting:
            self._is_parting = True
            self.relay.leave()
        return self.relay.has_said_farewell

    def close(self) -> None:
        merge = self._merge
        self.suspend()
        self._suspect_spelling(only_likely=True)
        if self._record:
            self._record.append([], merge.watermark_ns)
        group, snapshot = self._context.group, None
        # Changes that only this process still has would be missing from the snapshot, without a trace.
        is_whole = self._last_ns is not None and max(self._last_ns, merge.ended_ns) <= merge.watermark_ns
        has_company = bool(group and group.living())
        if group and is_whole and (self._has_successor or has_company):
            remote = [name for name, member in self.feeds.members.items() if not member.is_local]
            snapshot = snapshot_for_successor(self.relay, merge, remote)
        if snapshot is None or not has_company:
            # A server that is stopping starts no successor, so what the wait at the exit left unjudged may be lost.
            patience_ns = 0 if snapshot is None else self._context.settings.exit_timeout_ns // 2
            for report in self.relay.abandon(patience_ns):
                self._context.reporter.report(report)
        if self._listener:
            self._listener.close()
        if group:
            group.end_holding(snapshot, CLOCK.now_ns())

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
        return replace(
            status.with_gauges(own, self.describe()),
            changes=self.changes,
            packets_sent=self.packets_sent,
            bytes_sent=self.bytes_sent,
            messages_sent=dict(self.messages_sent),
        )

    def _doubt_jump(self, report: Report) -> Report:
        """Processes notice a jump of the system clock at different times, and it cuts deadlines short."""
        if report.certain and (jump_ns := CLOCK.jump_ns):
            timeout_ns = next(
                p.longest_timeout_ns for p in self._context.plans if p.rule.name == report.property
            )
            unsure_ns = timeout_ns + (
                (self.relay.tuning.ping_ns or 0) if self.peers or self.feeds.members else 0
            )
            if unsure_ns and jump_ns[0] <= report.time_ns <= jump_ns[1] + unsure_ns:
                return replace(report, certain=False)
        return report

    def _want(self, until_ns: int) -> None:
        """Have every process of the node vouch for enough to judge this instant."""
        self._wanted_ns = max(self._wanted_ns, min(until_ns, CLOCK.now_ns()) + self.relay.tuning.skew_ns + 1)

    def _listen(self, now_ns: int) -> int:
        """Take the address again after a fork. Returns when to try next."""
        if self._network or not (listen := self._context.settings.listen):
            return NEVER
        if now_ns >= self._rebind_ns:
            from ltlguard.node.peers import Network

            try:
                check_headroom()
                check_free(listen)
                self._serve(Network(self._context))
            except OSError as error:
                if not self._rebind_ns:
                    log.error("cannot listen on %s again (%s); this process keeps trying", listen, error)
                self._rebind_ns = now_ns + REBIND_NS
        return NEVER if self._network else self._rebind_ns

    def _serve(self, network: Network) -> None:
        try:
            network.start(self.peers, self._service.methods, self.feeds.receive)
        except RuntimeError:  # No new threads while the interpreter exits.
            self._rebind_ns = CLOCK.now_ns() + REBIND_NS
        else:
            self._network = network

    def _call(self, peer: str, method: str, request: bytes, reply: Reply) -> None:
        if self._network:
            self._network.callers[peer].call(method, request, reply)
        else:
            self._context.inbox.post(partial(reply, None))

    def _acknowledge(self, packet: Outgoing, answer: bytes | None) -> None:
        # What a peer still waits for is worth knowing sooner than that it is alive.
        ping_ns = WAITING_PING_NS if self.peers[packet.peer].missing else None
        self.relay.acknowledge(packet.peer, answer is not None, ping_ns)
        if answer is not None:
            self.packets_sent += 1
            self.bytes_sent += len(packet.data)
            self.messages_sent.update(packet.messages)

    def _count_losses(self) -> None:
        watches, lose = self.relay.watches.values(), self._context.lose
        lose("history", sum(w.budget.lost for w in watches), "entries fell off the history limit")
        lose("notes", sum(w.outbox.dropped for w in watches), "notes for an unreachable peer were dropped")

    def _remind(self, now_ns: int) -> int:
        if now_ns >= self._reminder_ns:
            for name, description in self.describe()["properties"].items():
                if description["state"] == "waiting" and (causes := status.waiting_for(description)):
                    log.warning("property %r is waiting for %s", name, causes)
            self._suspect_spelling(only_likely=False)
            self._patience_ns = min(4 * self._patience_ns, 3600 * 10**9)
            self._reminder_ns = now_ns + self._patience_ns
        return self._reminder_ns

    def _suspect_spelling(self, *, only_likely: bool) -> None:
        for watch in self.relay.watches.values():
            for warning in spelling.suspicions(watch, self._context.settings, only_likely=only_likely):
                if warning not in self._suspicions:
                    self._suspicions.add(warning)
                    log.warning("%s", warning)
