"""The baseline: every node sends its changes to one further monitor. It is only ever simulated.

That monitor may judge an instant only once no earlier change can still arrive. It is told the longest delay
of the network and waits that long, so it needs no heartbeats: the cheapest that a central monitor can be.
"""

from __future__ import annotations

from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import accumulate, count
from operator import sub

from ltlguard.changes import Change, Content
from ltlguard.protocol.node import Effects, Node, Outgoing
from ltlguard.protocol.rule import local_name
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.search.observer import Observer
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.v1.baselines_pb2 import CentralPacket
from ltlguard.values import Value, decode, encode

MONITOR = "(central)"
"""No formula can name this node."""
_VALUES = (False, True, None)
_COMPARED = len(_VALUES)


def central_nodes(plan: Plan, max_delay_ns: int, pace_ns: int = 0, start_ns: int = 0) -> dict[str, Node]:
    """The monitor, and a sender for each node of the plan. With a pace, the senders batch.

    A formula without names is judged at `start_ns`.
    """
    senders: dict[str, Node] = {part.node: Sender(plan, part.node, pace_ns) for part in plan.parts}
    return {**senders, MONITOR: CentralMonitor(plan, max_delay_ns + pace_ns + 1, start_ns)}


class Sender:
    """See `Node`. Sends each change at once, unless its last packet left less than `pace_ns` ago."""

    def __init__(self, plan: Plan, node: str, pace_ns: int) -> None:
        self._plan = plan
        self._node = node
        self._pace_ns = pace_ns
        self._indices: dict[str, list[int]] = {}
        for index, name in enumerate(plan.rule.automaton.propositions):
            if plan.rule.owners[index] == node:
                self._indices.setdefault(local_name(name), []).append(index)
        self._latest: dict[tuple[int, str | None], Content] = {}
        self._pending: list[tuple[int, int, str | None]] = []
        self._values: list[bytes] = []
        self._free_ns = 0
        self._sent = 0

    def record(self, changes: Iterable[Change]) -> None:
        for time_ns, name, value, key, _ in changes:
            for index in self._indices.get(name, ()):
                if (index, key) not in self._latest or self._latest[index, key] != value:
                    self._latest[index, key] = value
                    code = _COMPARED if isinstance(value, Value) else _VALUES.index(value)
                    self._pending.append((time_ns, 4 * index + code, key))
                    self._values += [encode(value)] if isinstance(value, Value) else []

    def receive(self, data: bytes) -> None:
        raise ValueError("a central monitor sends nothing to its nodes")

    def acknowledge(self, peer: str, delivered: bool) -> None:
        if not delivered:
            raise ValueError("the central baseline cannot recover from a lost packet")

    def advance(self, now_ns: int) -> Effects:
        if now_ns < self.wake_ns:
            return Effects()
        times, writes, keys = zip(*self._pending, strict=True)
        self._pending.clear()
        self._free_ns = now_ns + self._pace_ns
        self._sent += 1
        spelt = len(writes)
        while spelt > 1 and writes[spelt - 1] == writes[spelt - 2] ^ 1:
            spelt -= 1
        packet = CentralPacket(
            sender=self._node,
            incarnation=1,
            sequence=self._sent,
            fingerprint=self._plan.fingerprint,
            gaps=map(sub, times, (0, *times)),
            writes=writes[:spelt],
            keys=keys if self._plan.rule.per_key else (),
            values=self._values,
        )
        self._values = []
        return Effects([Outgoing(MONITOR, packet.SerializeToString(), [(self._plan.rule.name, "changes")])])

    @property
    def wake_ns(self) -> int:
        return self._free_ns if self._pending else NEVER


class CentralMonitor:
    """See `Node`. Judges `lag_ns` behind the clock, by when every change must have arrived."""

    def __init__(self, plan: Plan, lag_ns: int, start_ns: int) -> None:
        self._names = plan.rule.automaton.propositions
        self._observer = Observer(plan.rule, node=MONITOR)
        self._lag_ns = lag_ns
        self._arrived: list[tuple[int, int, Change]] = []
        self._order = count()
        self._judged_ns = ORIGIN
        if not self._names:
            self._observer.record([(start_ns, "", False, None, None)])

    def record(self, changes: Iterable[Change]) -> None:
        raise ValueError("a central monitor has no propositions of its own")

    def receive(self, data: bytes) -> None:
        packet = CentralPacket.FromString(data)
        writes, keys, values, write = packet.writes, packet.keys, map(decode, packet.values), 0
        for i, time_ns in enumerate(accumulate(packet.gaps)):
            if time_ns <= self._judged_ns:
                raise ValueError(f"a change of {packet.sender} took longer than the central monitor waits")
            write = writes[i] if i < len(writes) else write ^ 1
            value = next(values) if write % 4 == _COMPARED else _VALUES[write % 4]
            change = (time_ns, self._names[write // 4], value, keys[i] if keys else None, None)
            heappush(self._arrived, (time_ns, next(self._order), change))

    def acknowledge(self, peer: str, delivered: bool) -> None:
        raise ValueError("a central monitor sends nothing to its nodes")

    def advance(self, now_ns: int) -> Effects:
        if now_ns < self.wake_ns:
            return Effects()
        self._judged_ns = now_ns - self._lag_ns
        due = []
        while self._arrived and self._arrived[0][0] <= self._judged_ns:
            due.append(heappop(self._arrived)[2])
        self._observer.record(due)
        return Effects(reports=self._observer.advance(self._judged_ns, now_ns))

    @property
    def wake_ns(self) -> int:
        next_ns = min(self._arrived[0][0] if self._arrived else NEVER, self._observer.wake_ns)
        return min(next_ns + self._lag_ns, NEVER)
