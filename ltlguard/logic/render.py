"""An automaton's parts in words: guards as formulas, and labels for edges and locations."""

from __future__ import annotations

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


def location_label(location: Location) -> str:
    """The name, with the verdict if the name does not tell it."""
    if location.verdict in (Verdict.UNKNOWN, location.name):
        return location.name
    return f"{location.name} ({location.verdict})"


def one_line(text: str) -> str:
    """Text without line breaks or control characters."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))
