"""An automaton's parts in words: guards as formulas, and labels for edges and locations."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ltlguard.logic.automaton import WATCHING, Automaton, Edge, Location
from ltlguard.logic.bdd import FALSE, TRUE
from ltlguard.logic.cubes import split
from ltlguard.logic.durations import format_duration
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.formula import FUTURE, Formula, apply, leaf, negation
from ltlguard.logic.parser import parse
from ltlguard.logic.verdict import Verdict

if TYPE_CHECKING:
    from ltlguard.logic.evaluator.program import Program

TOO_LONG = "(too many cases to show)"
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


def guard_text(automaton: Automaton, guard: int) -> str:
    """The guard as a formula, in the shorter of its two normal forms."""
    if guard in (FALSE, TRUE):
        return "true" if guard == TRUE else "false"
    nodes, literals, rest = automaton._bdd.nodes, [], guard
    while rest != TRUE and FALSE in nodes[rest][1:]:
        variable, low, high = nodes[rest]
        literals.append(_literal(automaton, variable, low == FALSE))
        rest = low or high
    if rest == TRUE:  # A plain conjunction, as most guards of a large automaton are.
        return " & ".join(literals)
    forms = [text for conjunctive in (False, True) if (text := _normal_form(automaton, guard, conjunctive))]
    return min(forms, key=len, default=TOO_LONG)


def _literal(automaton: Automaton, index: int, holds: bool) -> str:
    atom = leaf(automaton._variables[index])
    return str(atom if holds else negation(atom))


def _normal_form(automaton: Automaton, guard: int, conjunctive: bool) -> str | None:
    bdd, names = automaton._bdd, automaton._variables
    try:
        cubes = split(bdd, bdd.not_(guard) if conjunctive else guard, [1 << i for i in range(len(names))])
    except FormulaError:
        return None
    inner, outer = (" | ", " & ") if conjunctive else (" & ", " | ")
    terms = []
    for cube in sorted(cubes, key=list):
        term = inner.join(
            _literal(automaton, i, (part == bdd.var(i)) != conjunctive) for i, part in cube.items()
        )
        terms.append(f"({term})" if len(cube) > 1 and len(cubes) > 1 else term)
    return outer.join(terms)


def edge_label(automaton: Automaton, location: Location, edge: Edge) -> str:
    """The guard, and how the edge depends on the location's timeout."""
    text = guard_text(automaton, edge.guard)
    if edge.elapsed is None or location.timeout_ns is None:
        return text
    return f"{text}, {'at' if edge.elapsed else 'before'} {format_duration(location.timeout_ns)}"


def arrows(automaton: Automaton, location: Location) -> list[tuple[int, str]]:
    """The target and the label of each way on from a location without a verdict."""
    found = [(edge.target, edge_label(automaton, location, edge)) for edge in location.edges]
    if (program := automaton._program) and location.name == WATCHING:
        here = found[0][0]
        exits = (
            (here + 1, Verdict.SATISFIED, "the formula holding for good"),
            (here + 2, Verdict.VIOLATED, _failure(automaton) or "the formula failing"),
        )
        return [
            (here, f"any other {'event' if program.has_events else 'change'}"),
            *((to, text) for to, verdict, text in exits if program.can_be(verdict)),
        ]
    return found


def waits_for(automaton: Automaton, location: Location) -> str:
    """What would move a run on from a location without a verdict."""
    if automaton._program and location.name == WATCHING:
        return _watches(automaton, automaton._program)
    bdd, locations = automaton._bdd, automaton.locations
    exits = [edge for edge in location.edges if locations[edge.target] is not location]
    onward, good, bad = (
        bdd.any_(e.guard for e in exits if locations[e.target].verdict is verdict and not e.elapsed)
        for verdict in (Verdict.UNKNOWN, Verdict.SATISFIED, Verdict.VIOLATED)
    )
    timeout = "" if location.timeout_ns is None else format_duration(location.timeout_ns)
    phrases = []
    if any(edge.elapsed and locations[edge.target].verdict is not Verdict.VIOLATED for edge in exits):
        phrases.append(f"waits for {timeout} to pass")
    elif guards := [guard for guard in (onward, good) if guard != FALSE]:
        apart = ", or for ".join(_letters(automaton, guard) for guard in guards)
        awaited = min(_letters(automaton, bdd.any_(guards)), apart, key=len)
        phrases.append(f"waits {timeout and f'up to {timeout} '}for {awaited}")
    if bad != FALSE:
        phrases.append(f"fails on {_letters(automaton, bad)}")
    return "; ".join(phrases) or "waits for nothing"


def _watches(automaton: Automaton, program: Program) -> str:
    counts = [_counting(part) for part in parse(automaton.formula).parts() if part.operator == "count"]
    phrases = [*dict.fromkeys(counts)] or [f"reads every {'event' if program.has_events else 'change'}"]
    if program.span_ns and not counts:
        phrases[0] += ", and wakes when a bound runs out"
    if program.can_be(Verdict.VIOLATED) and (failure := _failure(automaton)):
        phrases.append(f"fails on {failure}")
    return "; ".join(phrases)


def _counting(count: Formula) -> str:
    span = "the run" if count.bound_ns is None else f"the last {format_duration(count.bound_ns)}"
    return f"counts how often {count.operands[0]} has become true in {span}"


def _failure(automaton: Automaton) -> str | None:
    """The condition that breaks `G p`, if `p` does not look into the future."""
    formula = parse(automaton.formula)
    if not automaton.is_invariant or any(part.operator in FUTURE for part in formula.parts()[:-1]):
        return None
    return str(_opposite(formula.operands[0]))


def _opposite(formula: Formula) -> Formula:
    if formula.operator == "count":
        return replace(formula, test=(_OPPOSITES[formula.test[0]], formula.test[1]))
    if formula.operator == "->":
        return apply("&", formula.operands[0], _opposite(formula.operands[1]))
    return negation(formula)


def _letters(automaton: Automaton, guard: int) -> str:
    return "the next letter" if guard == TRUE else guard_text(automaton, guard)


def location_label(location: Location) -> str:
    """The name, with the verdict if the name does not tell it."""
    if location.verdict in (Verdict.UNKNOWN, location.name):
        return location.name
    return f"{location.name} ({location.verdict})"


def one_line(text: str) -> str:
    """Text without line breaks or control characters."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))
