"""The relay protocol at one node: it hands changes and messages to its rules, and packs what they have to say."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ltlguard.changes import ANY_EVENT, DECLARED, LOST, UNSEEN, Change
from ltlguard.logic.masks import members
from ltlguard.protocol.node import Effects
from ltlguard.protocol.relay.codec import Codec
from ltlguard.protocol.relay.membership import Membership, MembershipState
from ltlguard.protocol.relay.messages import Message, Packet, Table
from ltlguard.protocol.relay.names import Names
from ltlguard.protocol.relay.packer import Packer
from ltlguard.protocol.relay.watch import Tuning, Watch, WatchState
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.report import Report, Unread
from ltlguard.protocol.rule import local_name
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.search.run import Caveat, Run

HORIZON_NS = 86_400 * 10**9
"""A packet that speaks of a time this far ahead of ours is refused."""
BUSY_PING_NS = 3_000_000_000
"""How often, at least, a peer is checked while this node changes and could judge something without that peer."""
ASSUMING_PING_NS = 1_000_000_000
"""How often, at least, if a rule will assume something of the peer from the instant that it was last heard."""
MAX_MEASURED_SKEW_NS = 10**9
"""Verdicts wait for as long as the skew. Clocks that are further apart than this make all of them uncertain instead."""


class RelayState(NamedTuple):
    """All that it takes to go on with a node."""

    now_ns: int
    membership: MembershipState
    known_names: Sequence[str]
    watches: Mapping[int, WatchState]


class Relay:
    """See `Node`. With `introduced`, all nodes share one incarnation and have already greeted each other."""

    def __init__(
        self,
        node: str,
        plans: Sequence[Plan],
        tuning: Tuning,
        *,
        incarnation: int = 1,
        start_ns: int = 0,
        introduced: bool = False,
        restarted: bool = False,
    ) -> None:
        self.node = node
        self.tuning = tuning
        self.now_ns = start_ns
        self.changes = 0
        """How many it has recorded."""
        own = [plan for plan in plans if node in plan.rule.nodes]
        self.watches = {plan.fingerprint: Watch(plan, node, tuning, start_ns) for plan in own}
        self.membership = Membership(node, incarnation, self.watches, restarted)
        self.links, self.paused = self.membership.links, self.membership.paused
        self.codec = Codec(own, node)
        self._arrived_ns = dict.fromkeys([node, *self.links], NEVER)
        self._assumed = {node for plan in own if plan.rule.when_absent != "wait" for node in plan.rule.nodes}
        self._absent: dict[str, int] = {}
        self._packer = Packer(node, self.watches, self.membership, self.codec)
        self._batches: dict[Watch, list[Change]] = {watch: [] for watch in self.watches.values()}
        # By local name, the batches of the rules that read it without a key, and with one.
        self._plain: dict[str, list[list[Change]]] = {}
        self._keyed: dict[str, list[list[Change]]] = {}
        for watch, batch in self._batches.items():
            for name in watch.masks:
                (self._keyed if watch.rule.per_key else self._plain).setdefault(name, []).append(batch)
        read = {local_name(name) for plan in plans for name in plan.rule.automaton.propositions}
        self.names = Names(node, () if introduced else {*self._plain, *self._keyed} - {ANY_EVENT}, read)
        self._spelling_hints: dict[Watch, list[str]] = {}
        self._hinted: set[str] = set()
        self._review_names()
        if introduced:
            self.membership.introduce()
        self.membership.reconsider()

    def record(self, changes: Iterable[Change]) -> None:
        plain, keyed = self._plain, self._keyed
        changes = list(changes)
        self.changes += len(changes)
        for change in changes:
            if batches := (plain if change[3] is None else keyed).get(change[1]):
                for batch in batches:
                    batch.append(change)
            elif change[1] == LOST:
                self._deliver()
                for watch in self.watches.values():
                    watch.lose(change[0], is_brief=bool(change[2]))
            elif change[1].startswith(DECLARED):
                self._hear_of(change[1])
                self.changes -= 1
            elif change[1] != ANY_EVENT:
                self._refuse(change[1], keyed=change[3] is not None)
        self._deliver()

    def _deliver(self) -> None:
        for watch, batch in self._batches.items():
            if batch:
                if self.names.unknown:
                    self._learn(change[1] for change in batch)
                watch.record(batch)
                for peer in watch.rule.nodes if watch.outage.matters else ():
                    if peer != self.node:
                        self.links[peer].check_within(BUSY_PING_NS)
                batch.clear()

    def _hear_of(self, mark: str) -> None:
        if not mark.startswith(UNSEEN):
            self._learn([mark.removeprefix(DECLARED)])
        elif self.names.learn_unseen(mark):
            for watch in self.watches.values():
                watch.set_caveats("unseen", self.names.unseen(watch.rule))

    def _learn(self, names: Iterable[str]) -> None:
        if self.names.learn(names):
            self._review_names()

    def _review_names(self) -> None:
        self._spelling_hints.clear()
        for watch in self.watches.values():
            caveats = self.names.caveats(watch.masks)
            if watch.rule.per_key:  # Without keys the rule waits for the name.
                watch.set_caveats("names", caveats)
            if hints := [f"property {watch.rule.name!r}: {each.text}" for each in caveats if each.is_doubt]:
                self._spelling_hints[watch] = hints

    def take_spelling_hints(self, *, only_busy: bool = False) -> list[str]:
        """Each once. A class that is yet to be imported may declare the name, so they are not given unasked."""
        hints = [
            hint
            for watch, each in self._spelling_hints.items()
            if not only_busy or (watch.rule.per_key and watch.keys.live)
            for hint in each
            if hint not in self._hinted
        ]
        self._hinted.update(hints)
        return hints

    def doubt(self, subject: str, reason: str | None) -> None:
        """No verdict that rests on this node is certain, until this is called with the same subject and None."""
        for watch in self.watches.values():
            watch.set_caveats(subject, [Caveat(reason)] if reason else [])

    def explain(self, *, satisfied: bool) -> None:
        """Say whether anyone will read the report of a verdict that is satisfied and certain."""
        for watch in self.watches.values():
            watch.explain(satisfied=satisfied)

    def allow_for_clocks(self, offsets_ns: Mapping[str, tuple[int, int]]) -> None:
        """Widen each rule's skew to what is known: the least and the most by which each node's clock is ahead."""
        for watch in self.watches.values():
            ends = [end for node in watch.rule.nodes for end in offsets_ns.get(node, (0,))]
            apart_ns = max(ends) - min(ends) if len(watch.rule.nodes) > 1 else 0
            is_too_far = apart_ns > max(self.tuning.skew_ns, MAX_MEASURED_SKEW_NS)
            watch.skew_ns = self.tuning.skew_ns if is_too_far else max(self.tuning.skew_ns, apart_ns)
            reason = f"the nodes' clocks are up to {apart_ns / 1e9:.1f} s apart"
            watch.set_caveats("clocks", [Caveat(reason)] if is_too_far else [])

    def _refuse(self, name: str, *, keyed: bool) -> None:
        """Stop the rules that expect this proposition in the other form: they would take it for false."""
        for fingerprint, watch in self.watches.items():
            if name in watch.masks:
                self.membership.withdraw(fingerprint, mixing_error(name, keyed))

    def decode(self, data: bytes, now_ns: int) -> Packet:
        """Raises MalformedError. Changes nothing, and may be called from any thread."""
        packet = self.codec.decode(data, now_ns + HORIZON_NS)
        if packet.sender not in self.links:
            raise MalformedError(
                "unknown_node", f"{packet.sender[:64]!r} shares no property with {self.node!r}"
            )
        if any(packet.sender not in self.watches[f].rule.nodes for f in packet.messages):
            raise MalformedError(
                "unknown_node", f"{packet.sender!r} takes no part in a property that it spoke of"
            )
        return packet

    def receive(self, data: bytes) -> None:
        self.accept(self.decode(data, NEVER - HORIZON_NS))

    def accept(self, packet: Packet) -> None:
        link = self.links[packet.sender]
        if packet.incarnation != link.incarnation:
            self.membership.meet(packet.sender, packet.incarnation)
        elif packet.sequence == link.received:
            return
        link.received = max(link.received, packet.sequence)
        link.has_left |= packet.leaving
        link.takes_short_forms = packet.takes_short_forms
        if link.backoff_ns and not packet.leaving and link.due_ns < NEVER:
            link.due_ns = ORIGIN  # It is up again.
        for fingerprint, messages in packet.messages.items():
            watch = self.watches[fingerprint]
            sender = watch.rule.nodes.index(packet.sender)
            for message in messages:
                watch.receive(sender, message)
            oldest_ns = min(map(_oldest_duty_ns, messages), default=NEVER)
            self._arrived_ns = {asker: min(ns, oldest_ns) for asker, ns in self._arrived_ns.items()}
        if packet.hello:
            self.membership.hear(packet.sender, packet.hello)

    def acknowledge(self, peer: str, delivered: bool, ping_ns: int | None = None) -> None:
        if (ping_ns := ping_ns or self.tuning.ping_ns) and peer in self._assumed:
            ping_ns = min(ping_ns, ASSUMING_PING_NS)
        if not delivered:
            self._packer.give_up_short_forms(peer)
        self.membership.acknowledge(peer, delivered, self.now_ns, ping_ns)

    def advance(self, now_ns: int, clock_ns: int | None = None) -> Effects:
        """`clock_ns` is the time for `detected_ns`, where that is later than the node can vouch for."""
        self.now_ns = now_ns
        self.membership.advance(now_ns)
        absent = self.membership.absent(now_ns) if self.tuning.ping_ns else {}
        if absent or self._absent:
            self._absent = absent
            for fingerprint, watch in self.watches.items():
                parts = () if fingerprint in self.paused else watch.plan.parts
                watch.outage.set_absent({p.index: absent[p.node] for p in parts if p.node in absent})
        effects = Effects(warnings=self.membership.take_warnings())
        if self._spelling_hints:
            effects.hints = self.take_spelling_hints(only_busy=True)
        for watch in self.watches.values():
            trusted_starts = watch.births.are_trusted
            watch.advance(now_ns, clock_ns or now_ns)
            if trusted_starts and not watch.births.are_trusted:
                self.membership.greet_again()
            effects.hints += watch.take_hints()
            if delays_ns := watch.take_unread():
                effects.unread.append(Unread(watch.rule.name, delays_ns))
        effects.reports = self.take_reports()
        effects.packets = self._packer.take(now_ns)
        return effects

    @property
    def wake_ns(self) -> int:
        instants = [self.membership.wake_ns, *(watch.wake_ns for watch in self.watches.values())]
        instants += (due_ns for _, due_ns in self._packer.sends())
        if self.tuning.ping_ns:
            instants += (link.absent_ns for peer, link in self.links.items() if peer not in self._absent)
        return min(instants)

    def hurry(self, until_ns: int) -> None:
        """Someone waits for all up to this instant to be judged."""
        for watch in self.watches.values():
            watch.hurry(until_ns)

    def unjudged_ns(self, asker: str, *, forgiving: bool, patient: bool = False) -> int:
        """The earliest instant that this node has work on, or was handed work on since `asker` last asked.

        All before the least answer is judged if two rounds of asking every node in a row say so. `forgiving`
        leaves out work that cannot be done because a peer has left, and if `patient`, because one is down.
        """
        gone = {
            peer
            for peer, link in self.links.items()
            if forgiving and (link.has_left or (patient and link.backoff_ns))
        }
        instants = [
            self.now_ns + 1,  # Later changes may be on their way, also to a rule that is not open.
            self._arrived_ns[asker],
            *(k.oldest_ns for peer, k in self.links.items() if peer not in gone),
        ]
        self._arrived_ns[asker] = NEVER
        for fingerprint, watch in self.membership.shared_with(asker):
            if fingerprint not in self.paused:
                instants.append(watch.unjudged_ns(gone))
        return min(instants)

    def leave(self) -> None:
        """Tell each peer, in the next packet, that this node is leaving and all that it knows."""
        self._packer.say_farewell()
        self.hurry(NEVER)

    @property
    def has_said_farewell(self) -> bool:
        return self._packer.has_said_farewell

    def abandon(self, patience_ns: int = 0) -> list[Report]:
        """The last call. A report for each rule with keys whose changes have waited that long, and are not judged.

        Without keys there is no need: the peers meet the gap in this node's history.
        """
        for fingerprint, watch in self.watches.items():
            rule = watch.rule
            due_ns = self.now_ns - patience_ns
            packets = [
                link.packet for link in self.links.values() if link.packet and link.oldest_ns <= due_ns
            ]
            is_unsent = any(name == rule.name for packet in packets for name, _ in packet.messages)
            is_unjudged = is_unsent or watch.unjudged_ns(()) <= due_ns - watch.skew_ns
            if rule.per_key and is_unjudged and fingerprint not in self.paused:
                reason = f"{self.node} shut down before the changes to some keys could be judged"
                watch.give_up(reason)
        return self.take_reports()

    @property
    def skew_ns(self) -> int:
        """The widest skew that any rule allows for."""
        return max([self.tuning.skew_ns, *(watch.skew_ns for watch in self.watches.values())])

    def take_reports(self) -> list[Report]:
        return [report for watch in self.watches.values() for report in watch.take_reports()]

    def save(self, *, keys: bool = True) -> RelayState:
        known = sorted({*self._plain, *self._keyed} - self.names.unknown)
        watches = {fingerprint: watch.save(keys=keys) for fingerprint, watch in self.watches.items()}
        return RelayState(self.now_ns, self.membership.save(), known, watches)

    def restore(self, state: RelayState) -> None:
        """Fill a new relay of the same node and plans."""
        self.now_ns = state.now_ns
        for fingerprint, saved in state.watches.items():
            self.watches[fingerprint].restore(saved)
        self.membership.restore(state.membership)
        self._learn(state.known_names)


def mixing_error(name: str, keyed: bool) -> str:
    """Why a rule cannot use a proposition that is written with, or without, a key."""
    if keyed:
        return f"proposition {name!r} has a key, but the property is not per key; set per_key = true or drop the key"
    return f"proposition {name!r} has no key, but the property is per key; give all of its propositions a key"


def _oldest_duty_ns(message: Message | Table) -> int:
    if isinstance(message, Table):
        return min((min(message.times_ns(b)) for b in _bounds_of_duties(message.facts)), default=NEVER)
    return min(_bounds_of_duties(message.facts), default=NEVER)


def _bounds_of_duties(facts: Run | None) -> list[int]:
    return [facts.bounds[cube] for cube in members(facts.duty)] if facts else []
