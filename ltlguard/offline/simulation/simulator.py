"""Runs the production protocol in virtual time. The same inputs and seed give the same run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from random import Random

from ltlguard.changes import Change
from ltlguard.protocol.node import Node, Outgoing
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import local_name
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.plan import Plan


@dataclass
class Result:
    """What a run reported and cost. Greetings and liveness checks are not simulated without faults."""

    reports: list[Report] = field(default_factory=list)
    packets: int = 0
    """Sent before the first verdict was reported."""
    bytes: int = 0
    """Of those packets."""
    packets_total: int = 0
    bytes_total: int = 0
    messages: Counter[str] = field(default_factory=Counter)
    """By type, over the whole run."""
    warnings: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)


def relay_nodes(plans: Sequence[Plan], tuning: Tuning, start_ns: int = 0) -> dict[str, Node]:
    """A relay for each node of the plans, all introduced to each other."""
    names = dict.fromkeys(node for plan in plans for node in plan.rule.nodes)
    return {name: Relay(name, plans, tuning, start_ns=start_ns, introduced=True) for name in names}


class Simulator:
    """A network that delays and reorders packets, and loses none."""

    def __init__(
        self, plans: Sequence[Plan], nodes: Mapping[str, Node], delay_ns: tuple[int, int], seed: int | str
    ) -> None:
        self.nodes = dict(nodes)
        self.result = Result()
        self.now_ns = 0
        self.random = Random(seed)
        self._delay_ns = delay_ns
        self._owners = {
            name: (owner, local_name(name))
            for plan in plans
            for name, owner in zip(plan.rule.automaton.propositions, plan.rule.owners, strict=True)
        }
        self._events: list[tuple[int, int, Callable[[], object]]] = []
        self._order = count()
        self._alarms_ns = dict.fromkeys(nodes, NEVER)
        self._stirred = dict.fromkeys(nodes)

    def run(self, changes: Iterable[Change], until_ns: int) -> Result:
        """Play changes, in order of time and under the formula's names, and go on until `until_ns`.

        The run ends sooner once nothing is left to happen.
        """
        upcoming = iter(changes)
        change = next(upcoming, None)
        first_ns = min((node.wake_ns for node in self.nodes.values()), default=NEVER)
        self.at(max(first_ns, 0), lambda: None)
        while True:
            event_ns = self._events[0][0] if self._events else NEVER
            self.now_ns = min(event_ns, change[0] if change else NEVER)
            if self.now_ns > until_ns or self.now_ns == NEVER:
                return self.result
            # A node may vouch for an instant only when it has all the changes of that instant.
            while change and change[0] == self.now_ns:
                if owner := self._owners.get(change[1]):
                    self.record(owner[0], (change[0], owner[1], change[2], change[3], change[4]))
                change = next(upcoming, None)
            while self._events and self._events[0][0] == self.now_ns:
                heappop(self._events)[2]()
            while self._stirred:
                name = next(iter(self._stirred))
                del self._stirred[name]
                self.advance(name)

    def at(self, time_ns: int, event: Callable[[], object]) -> None:
        heappush(self._events, (time_ns, next(self._order), event))

    def stir(self, name: str) -> None:
        """Have the node advance within the current instant."""
        self._stirred[name] = None

    def delay_ns(self) -> int:
        low_ns, high_ns = self._delay_ns
        return self.random.randrange(low_ns, high_ns) if high_ns > low_ns else low_ns

    def clock_ns(self, name: str) -> int:
        """What that node's clock reads."""
        return self.now_ns

    def record(self, name: str, change: Change) -> None:
        self.nodes[name].record((change,))
        self.stir(name)

    def transmit(self, sender: str, packet: Outgoing) -> None:
        def arrive() -> None:
            self.nodes[packet.peer].receive(packet.data)
            self.stir(packet.peer)

        self.at(self.now_ns + self.delay_ns(), arrive)
        self.nodes[sender].acknowledge(packet.peer, True)

    def advance(self, name: str) -> None:
        node, result, clock_ns = self.nodes[name], self.result, self.clock_ns(name)
        effects = node.advance(clock_ns)
        result.reports += effects.reports
        result.warnings += effects.warnings
        result.hints += effects.hints
        for packet in effects.packets:
            result.packets_total += 1
            result.bytes_total += len(packet.data)
            result.messages.update(kind for _, kind in packet.messages)
            self.transmit(name, packet)
        if not result.reports:
            result.packets, result.bytes = result.packets_total, result.bytes_total
        if (wake_ns := node.wake_ns) < NEVER:
            alarm_ns = self.now_ns + max(wake_ns - clock_ns, 0)
            if not self.now_ns < self._alarms_ns[name] <= alarm_ns:
                self._alarms_ns[name] = alarm_ns
                self.at(alarm_ns, lambda: self.stir(name))
