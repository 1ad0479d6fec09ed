"""What a holder can say about itself. Any thread may call these: they only read, and copy before they loop."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Watch
from ltlguard.protocol.search.plan import AFTER_VERDICT, INITIAL
from ltlguard.telemetry.health import Health

if TYPE_CHECKING:
    from ltlguard.node.peers import Peer


def missing_values(watch: Watch) -> list[str]:
    """This node's propositions that have no value, by the formula's names."""
    run = watch.keys.live.get(None)
    return watch.plan.names_of(run.history.missing & ~watch.part.optional if run else 0)


def describe_property(relay: Relay, watch: Watch, peers: Mapping[str, Peer]) -> dict[str, Any]:
    """`state` is one of `paused`, `finished`, `waiting` and `running`."""
    plan, rule = watch.plan, watch.plan.rule
    others = [node for node in rule.nodes if node != relay.node]
    run, runs = watch.keys.live.get(None), list(watch.keys.live.values())
    absent = [node for node in others if not peers[node].is_connected or not relay.links[node].is_greeted]
    theirs = [name for node in others for name in peers[node].missing if name in rule.automaton.propositions]
    missing = missing_values(watch) + theirs
    location = plan.locations[run.step.location] if run else None
    if location and not missing and any(cube.opening for cube in location.cubes):
        location = plan.locations[INITIAL]  # It has begun elsewhere, and no message has come by since.
    if reason := relay.paused.get(plan.fingerprint):
        state = "paused"
    elif None in watch.keys.markers:
        state, absent, missing = "finished", [], []
    elif not watch.is_open or missing:
        state = "waiting"
    else:
        state = "running"
    return {
        "formula": rule.automaton.formula,
        "state": state,
        "reason": reason,
        "location": location and ("after a verdict" if location.index == AFTER_VERDICT else location.name),
        "missing_values": missing,
        "unreachable_nodes": absent,
        "never_written": sorted(relay.names.unknown.intersection(watch.masks)) if rule.per_key else [],
        "per_key": rule.per_key,
        "when_absent": rule.when_absent,
        "overdue": len(watch.outage.overdue),
        "keys": len(runs) if rule.per_key else 0,
        "history": sum(each.length - 1 for each in runs),
    }


def describe_peer(relay: Relay, peer: Peer) -> dict[str, Any]:
    return {
        "address": peer.address,
        "connected": peer.is_connected and not relay.links[peer.name].has_left,
        "error": "it has shut down" if relay.links[peer.name].has_left else peer.error or None,
        "clock_offset_ns": peer.offset_ns,
    }


def with_gauges(health: Health, description: Mapping[str, Any]) -> Health:
    """The figures, with the state that a holder has described."""
    peers, properties = description["peers"], description["properties"].values()
    offsets_ns = {name: peer["clock_offset_ns"] for name, peer in peers.items()}
    return replace(
        health,
        peers_connected=sum(peer["connected"] for peer in peers.values()),
        peers_expected=len(peers),
        history_size=sum(each["history"] for each in properties),
        keys_overdue=sum(each["overdue"] for each in properties),
        keys_active=sum(each["keys"] for each in properties),
        properties_waiting=sum(each["state"] == "waiting" for each in properties),
        properties_paused=sum(each["state"] == "paused" for each in properties),
        clock_offsets_ns={name: offset_ns for name, offset_ns in offsets_ns.items() if offset_ns is not None},
    )


def waiting_for(description: Mapping[str, Any]) -> str:
    causes = [f"a value of {name}" for name in description["missing_values"]]
    return ", ".join(causes + [f"node {node}" for node in description["unreachable_nodes"]])
