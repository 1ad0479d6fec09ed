"""The published algorithm, as the reference that relay is measured against. It is only ever simulated.

From Dorosty, Faghih and Khamespanah, *Decentralized Runtime Verification for LTL Properties Using Global
Clock*. Each transition has one coordinator, which strikes from its `possible` range (gpsr) the instants that
its own history refutes, and delegates it to the node that updated it longest ago. Whenever a node's `checked`
set (TrC) grows it sends Aggregates; the node whose set is complete announces the next location.

Mended from the printed text: the earliest time starts at infinity and gpsr at the step; only growth of TrC
sends Aggregates; messages carry the location; ties are decided on whole nanoseconds. `X` and repeating come
with the plan. As in the paper, history is never dropped, nothing may be lost, and several nodes may report
one verdict.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from operator import sub

from ltlguard.changes import Change
from ltlguard.logic.masks import members
from ltlguard.protocol.baselines.paper_ranges import Range, restrict, set_from
from ltlguard.protocol.node import Effects, Node, Outgoing
from ltlguard.protocol.relay.wire import as_bytes, from_bytes
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import local_name
from ltlguard.protocol.search.history import NEVER, History
from ltlguard.protocol.search.location import END, Cube
from ltlguard.protocol.search.plan import INITIAL, WAITING, Plan
from ltlguard.protocol.v1.baselines_pb2 import PaperMessage, PaperPacket


def paper_nodes(plan: Plan, first_letter_ns: int | None = None) -> dict[str, Node]:
    """One monitor for each node of the plan.

    The paper assumes that every proposition gets its first value at one known instant. Pass that instant if
    it is so; otherwise the monitors search for it first.
    """
    lacks = {
        "keys": plan.rule.per_key,
        "deadlines": plan.longest_timeout_ns,
        "values": plan.rule.automaton._compared,
        "events, and no memory beside its automaton": plan.program,
    }
    if what := next((what for what, is_used in lacks.items() if is_used), None):
        raise ValueError(f"the paper's algorithm has no {what}; use relay or central")
    return {part.node: Paper(plan, part.index, first_letter_ns) for part in plan.parts}


@dataclass(slots=True)
class _Transition:
    """What one node knows of a cube that it has a part in."""

    satisfied: Range
    """The paper's sr: when this node's own literals hold."""
    possible: Range
    updated_ns: dict[int, int]
    """By node: the last instant that it has vouched for."""


class Paper:
    """See `Node`."""

    def __init__(self, plan: Plan, index: int, first_letter_ns: int | None) -> None:
        self._plan = plan
        self._part = part = plan.parts[index]
        self._masks: dict[str, int] = {}
        for bit in members(part.propositions):
            name = local_name(plan.rule.automaton.propositions[bit])
            self._masks[name] = self._masks.get(name, 0) | 1 << bit
        self._history = History.begin(part, per_key=False)
        self._entries_read = 1
        self._satisfied: dict[tuple[int, int], Range] = {
            self._literals(cube): [] for at in plan.locations for cube in at.cubes if index in cube.guards
        }
        self._inbox: list[PaperMessage] = []
        self._outbox: dict[int, list[PaperMessage]] = {}
        self._reports: list[Report] = []
        self._sent = 0
        self._now_ns = -1
        if not part.propositions:
            self._history.write(part, first_letter_ns or 0, 0, False, None)
        if first_letter_ns is None or not plan.first.cubes[0].opening:
            self._enter(0, WAITING)
        else:
            self._enter(first_letter_ns, INITIAL)

    def record(self, changes: Iterable[Change]) -> None:
        for time_ns, name, value, _, _ in changes:
            if mask := self._masks.get(name):
                if value is None:
                    raise ValueError(f"the paper's algorithm has no unknown values, but {name} becomes one")
                self._history.write(self._part, time_ns, mask, value, None)

    def receive(self, data: bytes) -> None:
        self._inbox += PaperPacket.FromString(data).messages

    def acknowledge(self, peer: str, delivered: bool) -> None:
        if not delivered:
            raise ValueError("the paper's algorithm cannot recover from a lost packet")

    def advance(self, now_ns: int) -> Effects:
        self._now_ns = now_ns
        self._read_history()
        for message in self._inbox:
            self._accept(message)
        self._inbox.clear()
        # A local change can decide nothing about a transition that is coordinated elsewhere.
        self._update(self._coordinated)
        effects = Effects([self._pack(*entry) for entry in self._outbox.items()], self._reports)
        self._outbox, self._reports = {}, []
        return effects

    @property
    def wake_ns(self) -> int:
        if self._is_over:
            return NEVER
        changed_ns, value, _ = self._history.entries[-1]
        if self._coordinated & self._location.allows[self._part.index][value]:
            return max(self._now_ns + 1, self._since_ns, changed_ns)
        return NEVER

    def _literals(self, cube: Cube) -> tuple[int, int]:
        return cube.guards[self._part.index], cube.needs & self._part.mask

    def _read_history(self) -> None:
        entries, tick = self._history.entries, self._part.tick
        for time_ns, value, _ in entries[self._entries_read :]:
            for (guard, needs), satisfied in self._satisfied.items():
                set_from(satisfied, time_ns, self._plan.bdd.holds(guard, value))
                if needs & tick:
                    set_from(satisfied, time_ns + 1, False)
        self._entries_read = len(entries)

    def _enter(self, since_ns: int, location: int) -> None:
        """Begin a step. Each transition starts out with the first of its nodes."""
        me = self._part.index
        self._since_ns, self._location, self._is_over = since_ns, self._plan.locations[location], False
        self._checked = 0
        self._earliest = (NEVER, 0)
        self._transitions = {
            index: _Transition(
                self._satisfied[self._literals(cube)],
                [since_ns],
                dict.fromkeys(sorted(cube.guards), since_ns - 1),
            )
            for index, cube in enumerate(self._location.cubes)
            if me in cube.guards
        }
        self._coordinated = sum(
            1 << i for i in self._transitions if min(self._location.cubes[i].guards) == me
        )

    def _accept(self, message: PaperMessage) -> None:
        """The paper's Algorithm 1."""
        # Waiting for first values and the step after it may begin at the same instant.
        step, own_step = (message.since_ns, message.location), (self._since_ns, self._location.index)
        if step < own_step or self._is_over:
            return
        if step > own_step:
            self._enter(*step)
        news = 0
        if message.kind == PaperMessage.DELEGATE:
            transition = self._transitions[message.cube]
            transition.possible = list(accumulate(message.possible, initial=self._since_ns))[1:]
            for node, length_ns in zip(list(transition.updated_ns), message.updated, strict=True):
                transition.updated_ns[node] = self._since_ns - 1 + length_ns
            self._coordinated |= 1 << message.cube
        elif message.kind == PaperMessage.AGGREGATE:
            news = from_bytes(message.checked)
            self._earliest = min(self._earliest, (self._since_ns + message.earliest, message.cube))
        self._update(self._location.involving[self._part.index], news)

    def _update(self, cubes: int, news: int = 0) -> None:
        """The paper's Algorithm 2, once more for each location that this node can leave by itself."""
        while (cubes or news) and not self._is_over:
            before = self._checked
            self._checked |= news
            self._check(cubes & ~self._checked)
            self._coordinated &= ~self._checked
            if self._checked != self._location.all:
                self._delegate()
                if self._checked != before:
                    self._aggregate()
                return
            self._announce()
            cubes, news = self._location.involving[self._part.index], 0

    def _check(self, cubes: int) -> None:
        me, now_ns = self._part.index, self._now_ns
        transitions = [(index, self._transitions[index]) for index in members(cubes)]
        for index, transition in transitions:
            updated_ns = transition.updated_ns
            restrict(transition.possible, transition.satisfied, updated_ns[me] + 1, now_ns + 1)
            updated_ns[me] = max(updated_ns[me], now_ns)
            if transition.possible[0] <= min(updated_ns.values()):
                self._earliest = min(self._earliest, (transition.possible[0], index))
        # That takes in the enabled ones. A tie does no harm: the automaton is deterministic.
        self._checked |= sum(1 << index for index, t in transitions if t.possible[0] >= self._earliest[0])

    def _delegate(self) -> None:
        for index in members(self._coordinated):
            possible, updated_ns = self._transitions[index].possible, self._transitions[index].updated_ns
            if possible[0] <= self._now_ns:
                self._coordinated ^= 1 << index
                message = self._message(PaperMessage.DELEGATE, [min(updated_ns, key=updated_ns.__getitem__)])
                message.cube = index
                message.possible.extend(map(sub, possible, (self._since_ns, *possible)))
                message.updated.extend(time_ns + 1 - self._since_ns for time_ns in updated_ns.values())

    def _aggregate(self) -> None:
        earliest_ns, cube = self._earliest
        nodes: set[int] = set()
        for index in members(self._location.all & ~self._checked):
            if transition := self._transitions.get(index):
                nodes.update(node for node, time_ns in transition.updated_ns.items() if time_ns < earliest_ns)
            else:
                nodes.update(self._location.cubes[index].guards)
        message = self._message(PaperMessage.AGGREGATE, nodes)
        message.cube, message.earliest = cube, earliest_ns - self._since_ns
        message.checked = as_bytes(self._checked)

    def _announce(self) -> None:
        time_ns, index = self._earliest
        cube, rule = self._location.cubes[index], self._plan.rule
        if cube.verdict is not None:
            formula = rule.automaton.formula
            self._reports.append(
                Report(rule.name, formula, cube.verdict, time_ns, self._now_ns, self._part.node)
            )
        if cube.target == END:
            self._is_over = True
            return
        self._enter(time_ns if cube.opening else time_ns + 1, cube.target)
        self._message(PaperMessage.ANNOUNCE, {min(exit.guards) for exit in self._location.cubes})

    def _message(self, kind: PaperMessage.Kind, nodes: Iterable[int]) -> PaperMessage:
        """A message of this step, queued for those nodes and still to be filled in."""
        message = PaperMessage(kind=kind, since_ns=self._since_ns, location=self._location.index)
        for node in sorted(nodes):
            if node != self._part.index:
                self._outbox.setdefault(node, []).append(message)
        return message

    def _pack(self, node: int, messages: list[PaperMessage]) -> Outgoing:
        plan = self._plan
        self._sent += 1
        packet = PaperPacket(
            sender=self._part.node,
            incarnation=1,
            sequence=self._sent,
            fingerprint=plan.fingerprint,
            messages=messages,
        )
        kinds = [(plan.rule.name, PaperMessage.Kind.Name(message.kind).lower()) for message in messages]
        return Outgoing(plan.parts[node].node, packet.SerializeToString(), kinds)
