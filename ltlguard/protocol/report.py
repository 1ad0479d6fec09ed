"""A verdict, with everything that is known about it."""

from __future__ import annotations

import builtins
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any, NamedTuple

from ltlguard.logic.verdict import Verdict


@dataclass(frozen=True, slots=True)
class WitnessStep:
    """One change of location, and the changes at that instant that caused it."""

    time_ns: int
    source: str
    target: str
    changes: Mapping[str, bool]
    """By the formula's names. Empty when time alone caused the step, as with a deadline."""


@dataclass(frozen=True, slots=True)
class Source:
    """A write that decided a verdict, or that started a deadline which was missed."""

    node: str
    proposition: str
    file: str | None = None
    """With `line` and `function`: the place in the application's code. A trace has none."""
    line: int | None = None
    function: str | None = None
    trace_id: str | None = None

    def as_dict(self) -> dict[str, Any]:
        place = {"file": self.file, "line": self.line, "function": self.function}
        trace = {"trace_id": self.trace_id} if self.trace_id else {}
        return {"node": self.node, "proposition": self.proposition, **place, **trace}


class Unread(NamedTuple):
    """Satisfied and certain verdicts that are only counted, because nobody would read their reports."""

    property: str
    delays_ns: list[int]


@dataclass(frozen=True, slots=True)
class Report:
    """What `on_verdict` receives, and what a line of the verdict file holds."""

    property: str
    formula: str
    verdict: Verdict
    time_ns: int
    """The instant of the deciding change, or the deadline that was missed."""
    detected_ns: int
    node: str
    key: str | None = None
    certain: bool = True
    reason: str | None = None
    """Why the verdict is inconclusive or not certain, and any name that it rests on which nothing declares."""
    witness: tuple[WitnessStep, ...] = ()
    causes: tuple[bytes, ...] = ()
    """The spans active at the deciding writes: 16 bytes of trace id, 8 of span id, 1 of trace flags."""
    description: str | None = None
    """The property's, from the spec."""
    values: Mapping[str, bool] = field(default_factory=dict, hash=False)
    """Each name of the rule with its truth at the deciding instant, where that is known."""
    sources: tuple[Source, ...] = ()
    _beside: tuple[str, ...] = field(default=(), repr=False)
    """Those of `values` that only say where the run starts or ends."""
    _awaited: tuple[int, str] | None = field(default=None, repr=False)
    """For a missed deadline: which step of the witness started it, and what it waited for."""

    @builtins.property
    def id(self) -> str:
        """The same for every report of one verdict, whichever node makes it."""
        # Nodes that give up on a key do so at different instants.
        gave_up = self.key is not None and self.verdict is Verdict.INCONCLUSIVE
        identity = (self.property, self.key, self.verdict.value, None if gave_up else self.time_ns)
        return blake2b(ascii(identity).encode(), digest_size=12).hexdigest()

    def as_dict(self) -> dict[str, Any]:
        """The fields of a JSON line."""
        return {
            "id": self.id,
            "property": self.property,
            "description": self.description,
            "formula": self.formula,
            "verdict": self.verdict.value,
            "time_ns": self.time_ns,
            "detected_ns": self.detected_ns,
            "key": self.key,
            "certain": self.certain,
            "node": self.node,
            "reason": self.reason,
            "values": dict(self.values),
            "sources": [source.as_dict() for source in self.sources],
            "witness": [
                {"time_ns": s.time_ns, "from": s.source, "to": s.target, "changes": dict(s.changes)}
                for s in self.witness
            ],
            "links": [{"trace_id": c[:16].hex(), "span_id": c[16:24].hex()} for c in self.causes],
        }


def doubted(report: Report, reason: str) -> Report:
    """The same report, with one more reason not to be certain."""
    return replace(report, certain=False, reason="; ".join(filter(None, (report.reason, reason))))
