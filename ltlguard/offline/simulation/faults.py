"""The simulator with everything that can go wrong beneath the production core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from ltlguard.changes import Change, Content
from ltlguard.offline.simulation.simulator import Simulator
from ltlguard.protocol.node import Outgoing
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.snapshot import restore, take_snapshot
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.search.plan import Plan

LATE_FACTOR = 30
"""A late packet takes this many times the usual delay."""


class Trouble(Enum):
    PARTITION = auto()
    """No packet reaches or leaves the node."""
    PAUSE = auto()
    """Its monitor does nothing, and then catches up."""
    CRASH = auto()
    """It loses its memory, and sees no change until it is back."""
    LEAVE = auto()
    """The same, but it hands over what it knows first."""
    TAKEOVER = auto()
    """Another process of the node goes on from a snapshot."""


class Outage(NamedTuple):
    trouble: Trouble
    node: str
    start_ns: int
    end_ns: int


@dataclass(frozen=True)
class Faults:
    """The rates are per packet, and hold until `heal_ns`. The outages of one node must not overlap."""

    heal_ns: int = 0
    loss: float = 0.0
    duplication: float = 0.0
    lateness: float = 0.0
    outages: Sequence[Outage] = ()
    offsets_ns: Mapping[str, int] = field(default_factory=dict)
    """How far ahead each node's clock is."""


class FaultySimulator(Simulator):
    """The nodes start as strangers, and packets are acknowledged and sent again as they are live."""

    def __init__(
        self,
        plans: Sequence[Plan],
        tuning: Tuning,
        faults: Faults,
        delay_ns: tuple[int, int],
        seed: int | str,
    ) -> None:
        self._plans, self._tuning, self.faults = plans, tuning, faults
        names = dict.fromkeys(node for plan in plans for node in plan.rule.nodes)
        self.relays = {name: Relay(name, plans, tuning) for name in names}
        super().__init__(plans, self.relays, delay_ns, seed)
        self._troubles: dict[str, Trouble] = {}
        self._values: dict[str, dict[str, Content]] = {name: {} for name in names}
        for outage in faults.outages:
            self.at(outage.start_ns, partial(self._begin, outage))
            self.at(outage.end_ns, partial(self._end, outage))

    def clock_ns(self, name: str) -> int:
        return self.now_ns + self.faults.offsets_ns.get(name, 0)

    def record(self, name: str, change: Change) -> None:
        _, proposition, value, key, origin = change
        if key is None:
            self._values[name][proposition] = value
        if self._troubles.get(name) not in (Trouble.CRASH, Trouble.LEAVE):
            super().record(name, (self.clock_ns(name), proposition, value, key, origin))

    def advance(self, name: str) -> None:
        if self._troubles.get(name) in (None, Trouble.PARTITION):
            super().advance(name)

    def transmit(self, sender: str, packet: Outgoing) -> None:
        relay = self.relays[sender]

        def acknowledge(delivered: bool) -> None:
            if self.relays[sender] is relay:
                relay.acknowledge(packet.peer, delivered)
                self.stir(sender)

        def deliver() -> bool:
            if packet.peer in self._troubles or self._troubles.get(sender) is Trouble.PARTITION:
                return False
            self.relays[packet.peer].receive(packet.data)
            self.stir(packet.peer)
            return True

        def attempt() -> None:
            answered = (
                not self._strikes(self.faults.loss) and deliver() and not self._strikes(self.faults.loss)
            )
            self.at(self.now_ns + self.delay_ns(), partial(acknowledge, answered))

        self.at(self.now_ns + self._travel_ns(), attempt)
        if self._strikes(self.faults.duplication):
            self.at(self.now_ns + self._travel_ns(), deliver)

    def _strikes(self, rate: float) -> bool:
        return self.now_ns < self.faults.heal_ns and self.random.random() < rate

    def _travel_ns(self) -> int:
        return self.delay_ns() * (LATE_FACTOR if self._strikes(self.faults.lateness) else 1)

    def _begin(self, outage: Outage) -> None:
        if outage.trouble is Trouble.LEAVE:
            self.relays[outage.node].leave()
            self.advance(outage.node)
        self._troubles[outage.node] = outage.trouble

    def _end(self, outage: Outage) -> None:
        name = outage.node
        del self._troubles[name]
        self.stir(name)
        if outage.trouble in (Trouble.PARTITION, Trouble.PAUSE):
            return
        old, now_ns = self.relays[name], self.clock_ns(name)
        new = Relay(
            name, self._plans, self._tuning, incarnation=old.membership.incarnation + 1, start_ns=now_ns - 1
        )
        self.relays[name] = self.nodes[name] = new
        if outage.trouble is Trouble.TAKEOVER:
            self.result.reports += old.take_reports()  # A holder reports after every change that it takes.
            restore(new, take_snapshot(old))
        else:
            new.record((now_ns, known, value, None, None) for known, value in self._values[name].items())
