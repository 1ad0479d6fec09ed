"""An automaton for people and their tools: guards as formulas, and the whole as DOT or Mermaid."""

from __future__ import annotations

import re

from ltlguard.logic.automaton import Automaton, Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE
from ltlguard.logic.cubes import split
from ltlguard.logic.durations import format_duration
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.verdict import Verdict

TOO_LONG = "(too many cases to show)"


def guard_text(automaton: Automaton, guard: int) -> str:
    """The guard as a formula, in the shorter of its two normal forms."""
    if guard in (FALSE, TRUE):
        return "true" if guard == TRUE else "false"
    nodes, literals, rest = automaton._bdd.nodes, [], guard
    while rest != TRUE and FALSE in nodes[rest][1:]:
        variable, low, high = nodes[rest]
        literals.append(("" if low == FALSE else "!") + automaton.propositions[variable])
        rest = low or high
    if rest == TRUE:  # A plain conjunction, as most guards of a large automaton are.
        return " & ".join(literals)
    forms = [text for conjunctive in (False, True) if (text := _normal_form(automaton, guard, conjunctive))]
    return min(forms, key=len, default=TOO_LONG)


def _normal_form(automaton: Automaton, guard: int, conjunctive: bool) -> str | None:
    bdd, names = automaton._bdd, automaton.propositions
    try:
        cubes = split(bdd, bdd.not_(guard) if conjunctive else guard, [1 << i for i in range(len(names))])
    except FormulaError:
        return None
    inner, outer = (" | ", " & ") if conjunctive else (" & ", " | ")
    terms = []
    for cube in sorted(cubes, key=list):
        term = inner.join(
            ("" if (part == bdd.var(i)) != conjunctive else "!") + names[i] for i, part in cube.items()
        )
        terms.append(f"({term})" if len(cube) > 1 and len(cubes) > 1 else term)
    return outer.join(terms)


def edge_label(automaton: Automaton, location: Location, edge: Edge) -> str:
    """The guard, and how the edge depends on the location's timeout."""
    text = guard_text(automaton, edge.guard)
    if edge.elapsed is None or location.timeout_ns is None:
        return text
    return f"{text}, {'at' if edge.elapsed else 'before'} {format_duration(location.timeout_ns)}"


def as_dot(automaton: Automaton, title: str) -> str:
    """A Graphviz digraph."""
    lines = ["digraph {", f"  label={_dot_string(title)}", "  rankdir=LR", "  start [shape=point]"]
    for index, location in enumerate(automaton.locations):
        peripheries = 1 if location.verdict is Verdict.UNKNOWN else 2
        lines.append(f"  n{index} [label={_dot_string(location_label(location))}, peripheries={peripheries}]")
    lines.append("  start -> n0")
    lines += [f"  n{a} -> n{b} [label={_dot_string(label)}]" for a, b, label in _arrows(automaton)]
    return "\n".join([*lines, "}"])


def as_mermaid(automaton: Automaton, title: str) -> str:
    """A Mermaid flowchart."""
    lines = ["flowchart LR", f"  start[{_mermaid_string(title)}] --> n0"]
    for index, location in enumerate(automaton.locations):
        label = _mermaid_string(location_label(location))
        lines.append(
            f"  n{index}({label})" if location.verdict is Verdict.UNKNOWN else f"  n{index}[[{label}]]"
        )
    lines += [f"  n{a} -->|{_mermaid_string(label)}| n{b}" for a, b, label in _arrows(automaton)]
    return "\n".join(lines)


def location_label(location: Location) -> str:
    """The name, with the verdict if the name does not tell it."""
    if location.verdict in (Verdict.UNKNOWN, location.name):
        return location.name
    return f"{location.name} ({location.verdict})"


def one_line(text: str) -> str:
    """Text without line breaks or control characters."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))


def _arrows(automaton: Automaton) -> list[tuple[int, int, str]]:
    return [
        (index, edge.target, edge_label(automaton, location, edge))
        for index, location in enumerate(automaton.locations)
        if location.verdict is Verdict.UNKNOWN
        for edge in location.edges
    ]


def _dot_string(text: str) -> str:
    """Graphviz reads entities such as `&lt;` in labels, so an `&` that could start one is escaped too."""
    escaped = one_line(text).replace("\\", "\\\\").replace('"', '\\"')
    return '"' + re.sub(r"&(?=[#\w])", "&amp;", escaped) + '"'


def _mermaid_string(text: str) -> str:
    return '"' + re.sub(r"[^\w .,!()-]", lambda match: f"#{ord(match[0])};", one_line(text)) + '"'
