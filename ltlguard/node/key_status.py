"""Where one key stands in one rule, as far as this node knows: the answer to `ltlguard status --key`."""

from __future__ import annotations

from typing import Any

from ltlguard.logic.masks import members
from ltlguard.logic.render import guard_text
from ltlguard.protocol.relay.keys import Fate
from ltlguard.protocol.relay.pages import KeyState
from ltlguard.protocol.relay.watch import Watch
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.plan import INITIAL
from ltlguard.protocol.search.search import deadline_ns
from ltlguard.protocol.shapes.local_run import LocalRun

MAX_EXITS = 8


def describe_key(watch: Watch, key: str, state: KeyState | None) -> dict[str, Any]:
    """`state` is one of `running`, `finished`, `evicted` and `unknown`."""
    if state and state.run:
        return {
            "state": "running",
            "expires_ns": state.used_ns + watch.keys.expiry_ns,
            **_describe_run(watch, state.run),
        }
    if state and state.ended_ns is not None:
        return {"state": "finished", "ended_ns": state.ended_ns}
    fate = watch.keys.fate(key)
    return {"state": "unknown" if fate is None else "finished" if fate is Fate.FINISHED else "evicted"}


def _describe_run(watch: Watch, run: LocalRun) -> dict[str, Any]:
    plan, automaton, step = watch.plan, watch.rule.automaton, run.step
    is_located = INITIAL <= step.location < INITIAL + len(automaton.locations)
    location = automaton.locations[step.location - INITIAL if is_located else 0]
    bits, due_ns = run.history.entries[-1][1], deadline_ns(plan, step)
    exits = [
        {
            "when": guard_text(automaton, edge.guard),
            "after_deadline": edge.elapsed,
            "to": automaton.locations[edge.target].name,
        }
        for edge in location.edges
        if automaton.locations[edge.target] is not location and not automaton._program
    ]
    return {
        "location": location.name,
        "since_ns": step.time_ns if step.time_ns > 0 else None,
        "deadline_ns": due_ns if due_ns < NEVER else None,
        "values": {
            plan.labels[index]: None if run.history.missing >> index & 1 else bool(bits >> index & 1)
            for index in members(watch.part.propositions)
        },
        "exits": exits[:MAX_EXITS],
        "awaited": automaton._program.awaited if automaton._program and due_ns < NEVER else None,
    }
