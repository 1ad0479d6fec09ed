"""What a new holder goes on from.

The rules:

1. A holder goes on from an earlier one if it lived beside it, or is a worker of the same server. Any other begins a
   new run of the service, from the instant at which the first living process joined.
2. A holder that ended cleanly has left a snapshot. Its successor goes on as the same incarnation, so the peers
   notice nothing, and it waits for the members on other hosts that the snapshot names.
3. Without a snapshot that it can use, the successor is a new incarnation. All that the node wrote up to now counts
   as lost. The members' changes of the last `REPLAY_NS` are still judged at their own instants.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.snapshot import restore, take_snapshot
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.rule import local_name
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.close_writes import Skew
from ltlguard.protocol.workers.frames import as_changes, as_writes
from ltlguard.protocol.workers.merge import Merge
from ltlguard.protocol.workers.votes import counted

GRACE_NS = 600_000_000
"""How long processes on other hosts have to find a holder that does not know of them."""
REPLAY_NS = 1_000_000_000
TOGETHER_NS = 1_000_000_000
"""Processes that join within this of each other have been started together."""


def names_read(plans: Sequence[Plan], node: str, *, keyed: bool) -> frozenset[str]:
    """The local names that the rules read at a node, with a key or without."""
    rules = [plan.rule for plan in plans if plan.rule.per_key == keyed]
    owned = (zip(rule.automaton.propositions, rule.owners, strict=True) for rule in rules)
    return frozenset(local_name(name) for pairs in owned for name, owner in pairs if owner == node)


def names_compared(plans: Sequence[Plan], node: str) -> frozenset[str]:
    """The local names whose values the rules compare at a node."""
    owned = (
        (name, plan.parts[plan.part_of(name)].node)
        for plan in plans
        for name in plan.rule.automaton._compared
    )
    return frozenset(local_name(name) for name, owner in owned if owner == node)


@dataclass(frozen=True)
class NodeSetup:
    """What every process of a node is configured with."""

    node: str
    plans: Sequence[Plan]
    tuning: Tuning
    awaits_replicas: bool = False
    """Processes on other hosts may have been running before the node had a holder."""

    @cached_property
    def plain_names(self) -> frozenset[str]:
        return names_read(self.plans, self.node, keyed=False)

    @cached_property
    def keyed_names(self) -> frozenset[str]:
        return names_read(self.plans, self.node, keyed=True)

    @cached_property
    def names(self) -> frozenset[str]:
        return self.plain_names | self.keyed_names

    @cached_property
    def counts(self) -> dict[str, str]:
        """The names whose processes are counted, each with the name of its count."""
        return counted(self.names)

    def merge(self, start_ns: int) -> Merge:
        related: dict[str, set[str]] = {}
        for plan in self.plans:
            for name in (names := names_read([plan], self.node, keyed=plan.rule.per_key)):
                related.setdefault(name, set()).update(names)
        return Merge(self.plain_names, start_ns, self.counts.values(), Skew(self.tuning.skew_ns, related))

    def relay(self, incarnation: int, start_ns: int, *, restarted: bool = False) -> Relay:
        return Relay(
            self.node,
            self.plans,
            self.tuning,
            incarnation=incarnation,
            start_ns=start_ns,
            restarted=restarted,
        )


class LastHolder(NamedTuple):
    """What a host's directory says of the last process that held the node."""

    shares_server: bool
    """The server that ran it still runs, or runs this process."""
    ended_ns: int
    """0 if it died."""


def goes_on(last: LastHolder | None, joined_ns: int, first_joined_ns: int, *, had_holder: bool) -> bool:
    """`first_joined_ns` is of the oldest living process. One that is much older than this lived beside a holder."""
    if had_holder or last is None:
        return had_holder
    return last.shares_server or first_joined_ns < max(last.ended_ns, joined_ns - TOGETHER_NS)


class Predecessor(NamedTuple):
    """An earlier holder that this one goes on from."""

    snapshot: bytes | None
    had_remote_members: bool = False
    """Processes on other hosts have fed it. Without a snapshot nobody knows which."""


class Start(NamedTuple):
    relay: Relay
    merge: Merge
    remote_members: Sequence[str] | None = None
    """The members on other hosts; None if nobody knows."""
    warning: str | None = None


def begin(setup: NodeSetup, incarnation: int, first_joined_ns: int, *, restarted: bool = False) -> Start:
    """`restarted`: the node is known to have run before."""
    relay = setup.relay(incarnation, first_joined_ns, restarted=restarted)
    return Start(relay, setup.merge(first_joined_ns))


def take_over(setup: NodeSetup, incarnation: int, predecessor: Predecessor, now_ns: int) -> Start:
    warning = None
    if predecessor.snapshot is not None:
        try:
            saved, relay = (
                parse(pb.NodeSnapshot, predecessor.snapshot, limit=None),
                setup.relay(incarnation, 0),
            )
            restore(relay, saved.snapshot)
        except MalformedError:
            warning = "the last holder of this node ran other properties, so their history is not taken over"
        else:
            merge = setup.merge(relay.now_ns)
            merge.restore(as_changes(saved.values), names_compared(setup.plans, setup.node))
            return Start(relay, merge, list(saved.remote_members))
    merge = setup.merge(now_ns - REPLAY_NS)
    # One of them may die before it has found this holder, so the wait for them is lost too.
    merge.end(merge.join(), now_ns + GRACE_NS * predecessor.had_remote_members, lost=True)
    return Start(setup.relay(incarnation, merge.watermark_ns, restarted=True), merge, None, warning)


def snapshot_for_successor(relay: Relay, merge: Merge, remote_members: list[str]) -> bytes:
    values = as_writes(merge.save())
    snapshot = pb.NodeSnapshot(snapshot=take_snapshot(relay), values=values, remote_members=remote_members)
    return snapshot.SerializeToString()
