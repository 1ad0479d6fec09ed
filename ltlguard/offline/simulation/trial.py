"""One protocol on one trace, in the simulator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile
from operator import itemgetter

from ltlguard.changes import Change, Content
from ltlguard.offline.simulation.simulator import Result, Simulator, relay_nodes
from ltlguard.protocol.baselines.central import central_nodes
from ltlguard.protocol.baselines.paper import paper_nodes
from ltlguard.protocol.node import Node
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.plan import Plan

PROTOCOLS = ("relay", "paper", "central")
SETTLING_LAPS = 50


@dataclass(frozen=True)
class Setup:
    """A protocol, and the network that it runs on."""

    protocol: str
    delay_ns: tuple[int, int]
    pace_ns: int = 0
    """The least time between a node's Delegates for relay, and between its batches for central."""

    def __post_init__(self) -> None:
        if self.protocol not in PROTOCOLS:
            raise ValueError(f"the protocol is one of {', '.join(PROTOCOLS)}, not {self.protocol!r}")
        if self.protocol == "paper" and self.pace_ns:
            raise ValueError("the paper's algorithm has no pace")


def run_trial(
    plan: Plan, changes: Sequence[Change], setup: Setup, seed: int | str, until_ns: int | None = None
) -> Result:
    """Play `changes` and let the monitors finish.

    The result has each verdict once, in order of time, up to `until_ns` or else the last change.
    """
    if until_ns is None:
        until_ns = changes[-1][0] if changes else 0
    stop_ns = NEVER
    if plan.rule.per_key:  # Waiting for quiet would wait for every key to expire.
        lap_ns = len(plan.parts) * (setup.delay_ns[1] + setup.pace_ns + 1)
        stop_ns = min(until_ns + SETTLING_LAPS * lap_ns, NEVER)
    result = Simulator([plan], _nodes(plan, changes, setup), setup.delay_ns, seed).run(changes, stop_ns)
    first: dict[str, Report] = {}
    for report in result.reports:
        if report.time_ns <= until_ns:
            first.setdefault(report.id, report)
    result.reports = sorted(first.values(), key=lambda report: (report.time_ns, report.key or ""))
    return result


def count_changes(rule: Rule, changes: Sequence[Change]) -> int:
    """How many times a proposition's truth changes after the first letter. For a key, all starts false."""
    names = set(rule.automaton.propositions)
    values: dict[tuple[str, str | None], Content] = {}
    total = 0
    for _, instant in groupby(changes, key=itemgetter(0)):
        writes = {(name, key): value for _, name, value, key, _ in instant if name in names}
        if rule.per_key or len(values) == len(names):
            total += sum(value != values.get(target, False) for target, value in writes.items())
        values.update(writes)
    return total


def _nodes(plan: Plan, changes: Sequence[Change], setup: Setup) -> dict[str, Node]:
    start_ns = changes[0][0] if changes else 0
    if setup.protocol == "relay":
        return relay_nodes([plan], Tuning(pace_ns=setup.pace_ns), start_ns)
    if setup.protocol == "central":
        return central_nodes(plan, setup.delay_ns[1], setup.pace_ns, start_ns)
    at_start = {change[1] for change in takewhile(lambda change: change[0] == start_ns, changes)}
    return paper_nodes(plan, start_ns if at_start.issuperset(plan.rule.automaton.propositions) else None)
