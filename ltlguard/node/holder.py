"""Runs `protocol.workers.holder`, and carries out its effects."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ltlguard.changes import Change
from ltlguard.instrument.native import speedups
from ltlguard.node import status
from ltlguard.node.barrier import FlushBarrier
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.node.feeder import FeederRole
from ltlguard.node.feeds import Feeds
from ltlguard.node.record_file import RecordFile
from ltlguard.node.reminders import Reminders
from ltlguard.node.service import Service
from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.relay.pages import KeyState
from ltlguard.protocol.report import Report, doubted
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.workers.effects import HolderEffects
from ltlguard.protocol.workers.feeder import Delivery
from ltlguard.protocol.workers.holder import Holder
from ltlguard.telemetry.health import Health
from ltlguard.transport.descriptors import check_headroom
from ltlguard.transport.local import LocalListener
from ltlguard.transport.ports import check_free
from ltlguard.transport.readers import can_start_threads

if TYPE_CHECKING:
    from ltlguard.node.peers import Network, Peer, Reply

REBIND_NS = 200_000_000
WAITING_PING_NS = 1_000_000_000


class HolderRole:
    """A `Role`."""

    delivery = Delivery.APPLIED
    has_joined = has_served = is_connected = True

    def __init__(self, context: Context, core: Holder, feeder: FeederRole, network: Network | None) -> None:
        settings, now_ns = context.settings, CLOCK.now_ns()
        self._context = context
        self.core, self.relay = core, core.relay
        self._barrier = FlushBarrier(core, self._call)
        self._feeds = Feeds(context, self.core.roster, self.flush)
        self._reminders = Reminders(settings, self.relay, self.describe, now_ns)
        self._listener: LocalListener | None = None
        if context.group:
            self._listener = LocalListener(context.group.socket_path, self._feeds.receive)
        self._record = settings.record_file and RecordFile(
            settings.record_file, settings.node, settings.rules
        )
        if self._record and not core.has_past:
            self._record.begin(self.core.watermark_ns)
        self._network: Network | None = None
        self.peers: dict[str, Peer] = {}
        if settings.listen:
            from ltlguard.node.peers import Peer

            self.peers = {name: Peer(name, settings.peers[name]) for name in self.relay.links}
        self.packets_sent = self.bytes_sent = 0
        self.messages_sent: Counter[tuple[str, str]] = Counter()
        self._rebind_ns = 0
        self._offsets_ns: dict[str, tuple[int, int]] = {}
        self._service = Service(context, core, self.peers, self.describe, self.look_up)
        for wait in feeder.waits:
            self.flush(*wait)
        if network:
            self._serve(network)

    @property
    def backlog(self) -> int:
        return self.core.backlog

    @property
    def is_saving(self) -> bool:
        return False

    def step(self, changes: list[Change], watermark_ns: int) -> int:
        self._feeds.look()
        wake_ns = min(self._listen(watermark_ns), self._reminders.step(watermark_ns))
        wake_ns = min(wake_ns, self._service.rivals.review(watermark_ns))
        self.relay.explain(satisfied=self._context.reporter.shows_satisfied or bool(CLOCK.jump))
        effects = self.core.step(changes, watermark_ns, CLOCK.now_ns())
        self._carry_out(effects)
        return watermark_ns if self._barrier.step() or effects.flushes else min(wake_ns, effects.wake_ns)

    def flush(self, until_ns: int, deadline_s: float, forgiving: bool, done: Callable[[], object]) -> None:
        self.core.want(until_ns, now_ns := CLOCK.now_ns())
        self._context.beat.hurry(now_ns)
        self._barrier.add(until_ns, deadline_s, forgiving, done)

    def suspend(self) -> None:
        if self._network:
            self._network.close()
        self._network = None

    def leave(self) -> bool:
        group = self._context.group
        return self.core.leave(has_successor=bool(group and (self._context.server_id or group.living())))

    def close(self) -> None:
        self._end_holding()
        if group := self._context.group:
            group.release()

    def _end_holding(self) -> None:
        context, group = self._context, self._context.group
        self.suspend()
        self._reminders.suspect_spelling()
        if self._record:
            self._record.append([], self.core.committed_ns)
        ending = self.core.close(
            context.settings.exit_timeout_ns // 2, has_company=bool(group and group.living())
        )
        context.reporter.report(*ending.reports)
        if self._listener:
            self._listener.close()
        if group:
            group.end_holding(ending.snapshot, CLOCK.now_ns())

    def disown(self) -> None:
        if self._listener:
            self._listener.disown()

    def describe(self) -> dict[str, Any]:
        """The answer to `ltlguard status`."""
        relay = self.relay
        return {
            "node": relay.node,
            "pid": os.getpid(),
            "c_extension": bool(speedups),
            "processes": 1 + len(self.core.roster.members),
            "max_clock_skew_ns": relay.tuning.skew_ns,
            "peers": {name: status.describe_peer(relay, peer) for name, peer in self.peers.items()},
            "properties": {
                watch.plan.rule.name: status.describe_property(relay, watch, self.peers)
                for watch in relay.watches.values()
            },
            "store": self._context.store and self._context.store.describe(),
            "changes": relay.changes,
            "packets_sent": self.packets_sent,
            "refused": dict(self._context.refused),
            "lost": {what: count for what, count in dict(self._context.lost).items() if count},
        }

    def health(self, own: Health) -> Health:
        """This process's own figures, with the node's added."""
        return replace(
            status.with_gauges(own, self.describe()),
            changes=self.relay.changes,
            packets_sent=self.packets_sent,
            bytes_sent=self.bytes_sent,
            messages_sent=dict(self.messages_sent),
        )

    def look_up(self, key: str, reply: Callable[[dict[int, KeyState]], object]) -> None:
        reply({rule: watch.pages.save(key) for rule, watch in self.relay.watches.items()})

    def _carry_out(self, effects: HolderEffects) -> None:
        if self._record:
            has_vouched = (
                effects.reports or effects.unread or any(packet.messages for packet in effects.packets)
            )
            self._record.append(effects.applied, self.core.committed_ns if has_vouched else None)
        for hint in effects.hints:
            log.warning("%s", hint)
        if effects.reports:
            self._context.reporter.report(*map(self._doubt_jump, effects.reports))
        for unread in effects.unread:
            self._context.reporter.count(unread)
        for warning in effects.warnings:
            log.error("%s", warning)
        for packet in effects.packets:
            self._call(packet.peer, "Exchange", packet.data, partial(self._acknowledge, packet))
        self._feeds.carry_out(effects, self.core.committed_ns)
        for receipt in effects.receipts:
            receipt()
        self._count_losses()

    def _doubt_jump(self, report: Report) -> Report:
        """Processes notice a jump of the system clock at different times, and it cuts deadlines short."""
        if report.certain and (jump := CLOCK.jump):
            plans = self._context.setup.plans
            timeout_ns = sum(plan.longest_timeout_ns for plan in plans if plan.rule.name == report.property)
            unsure_ns = timeout_ns + (
                (self.relay.tuning.ping_ns or 0) if self.peers or self.core.roster.members else 0
            )
            if unsure_ns and jump.start_ns <= report.time_ns <= jump.end_ns + unsure_ns:
                return doubted(report, f"the system clock jumped {jump.direction} around that time")
        return report

    def _listen(self, now_ns: int) -> int:
        """Take the address again after a fork. Returns when to try next."""
        if self._network or not (listen := self._context.settings.listen):
            return NEVER
        if now_ns >= self._rebind_ns and not can_start_threads():
            self._rebind_ns = now_ns + REBIND_NS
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
            network.start(self.peers, self._service.methods, self._feeds.receive)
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
        if answer is not None:
            self._allow_for_clocks()
            if self.peers[packet.peer].sees_rivals:
                self._service.rivals.doubt(self.relay.node, CLOCK.now_ns())
        self.relay.acknowledge(packet.peer, answer is not None, ping_ns)
        if answer is not None:
            self.packets_sent += 1
            self.bytes_sent += len(packet.data)
            self.messages_sent.update(packet.messages)

    def _allow_for_clocks(self) -> None:
        offsets_ns = {name: peer.offset_range_ns for name, peer in self.peers.items()}
        offsets_ns[self.relay.node] = (-CLOCK.step_ns, CLOCK.step_ns)
        if offsets_ns != self._offsets_ns:
            self._offsets_ns = offsets_ns
            self.relay.allow_for_clocks(offsets_ns)

    def _count_losses(self) -> None:
        watches, lose = self.relay.watches.values(), self._context.lose
        lose("history", sum(w.budget.lost for w in watches), "entries fell off the history limit")
        lose("notes", sum(w.outbox.dropped for w in watches), "notes for an unreachable peer were dropped")
