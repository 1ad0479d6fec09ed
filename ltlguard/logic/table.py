"""An automaton written out by hand, as in a spec's `[properties.NAME.automaton]`.

initial = "closed"
locations = { closed = "unknown", open = "unknown", broken = "violated" }
transitions = [{ from = "closed", when = "opened", to = "open" }, ...]

A letter that matches no transition stays where it is.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ltlguard.logic.assembly import assemble, check_location_count
from ltlguard.logic.automaton import Automaton, Edge, Location
from ltlguard.logic.bdd import FALSE, Bdd
from ltlguard.logic.comparisons import Variable, is_local, variable_text, with_presence
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.formula import Formula
from ltlguard.logic.masks import members
from ltlguard.logic.parser import MAX_LENGTH, check_variables, parse
from ltlguard.logic.suggest import did_you_mean
from ltlguard.logic.tableau import Tableau
from ltlguard.logic.verdict import Verdict

MAX_TRANSITIONS = 4096
MAX_NAME_LENGTH = 100
_VERDICTS = ("unknown", "satisfied", "violated")
_HEADING = "automaton from "  # No formula starts with these two names.


class _Transition(NamedTuple):
    number: int
    source: str
    when: Formula
    target: str


def from_table(table: Mapping[str, object]) -> Automaton:
    """Build the automaton as given, less its unreachable locations. Raises FormulaError."""
    initial, locations, rows = _fields(table, "the automaton", ("initial", "locations", "transitions"))
    verdicts = _read_locations(locations)
    initial = _one_of(initial, verdicts, "the automaton's initial location")
    transitions = _read_transitions(rows, verdicts)
    named = [variable for transition in transitions for variable in transition.when.variables()]
    check_variables(named)
    variables = with_presence(named)
    numbers = {name: number for number, name in enumerate(dict.fromkeys([initial, *verdicts]))}
    bdd = Bdd()
    with bdd.budget():
        drafts = []
        for name in numbers:
            exits = _exits(bdd, variables, name, [t for t in transitions if t.source == name])
            edges = tuple(Edge(guard, numbers[target]) for target, guard in exits.items())
            drafts.append(Location(name, verdicts[name], edges))
        # Nodes compare this text to tell whether they run the same property, so it leaves nothing out.
        clauses = [_HEADING + initial]
        clauses += [f"{t.source} -[{t.when}]-> {t.target}" for t in transitions]
        clauses += [f"{name} is {verdict}" for name, verdict in verdicts.items() if verdict != "unknown"]
        return assemble("; ".join(clauses), variables, bdd, drafts, is_invariant=False)


def is_table(automaton: Automaton) -> bool:
    """Whether the automaton's `formula` describes a table, and so cannot be parsed."""
    return automaton.formula.startswith(_HEADING)


def _fields(table: object, place: str, keys: Sequence[str]) -> list[Any]:
    if not isinstance(table, Mapping):
        raise FormulaError(f"{place} must be a table with the keys {', '.join(keys)}")
    for key in table:
        _one_of(key, keys, f"a key of {place}")
    for key in keys:
        if key not in table:
            raise FormulaError(f"{place} lacks the key {key!r}")
    return [table[key] for key in keys]


def _one_of(value: object, choices: Collection[str], what: str) -> str:
    if not isinstance(value, str):
        raise FormulaError(f"{what} must be text, not {type(value).__name__}")
    if value not in choices:
        hint = did_you_mean(value, choices) or f"The choices are {', '.join(choices)[:200]}."
        raise FormulaError(f"{value[:MAX_NAME_LENGTH]!r} cannot be {what}. {hint}")
    return value


def _read_locations(locations: object) -> dict[str, Verdict]:
    if not isinstance(locations, Mapping) or not locations:
        raise FormulaError(
            "the automaton's locations must be a table from name to verdict, "
            'such as { idle = "unknown", broken = "violated" }'
        )
    check_location_count(len(locations))
    for name in locations:
        if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
            raise FormulaError(
                f"the location name {name!r:.{MAX_NAME_LENGTH}} must be 1 to {MAX_NAME_LENGTH} printable "
                "characters"
            )
    return {
        name: Verdict(_one_of(verdict, _VERDICTS, f"the verdict of the location {name!r}"))
        for name, verdict in locations.items()
    }


def _read_transitions(rows: object, verdicts: Mapping[str, Verdict]) -> list[_Transition]:
    if not isinstance(rows, list | tuple):
        raise FormulaError("the automaton's transitions must be a list of tables with from, when and to")
    if len(rows) > MAX_TRANSITIONS:
        raise FormulaError(f"the automaton has {len(rows)} transitions; the limit is {MAX_TRANSITIONS}")
    transitions = []
    length = 0
    for number, row in enumerate(rows, 1):
        place = f"transition {number}"
        source, when, target = _fields(row, place, ("from", "when", "to"))
        source = _one_of(source, verdicts, f"the source of {place}")
        target = _one_of(target, verdicts, f"the target of {place}")
        if verdicts[source] is not Verdict.UNKNOWN and target != source:
            raise FormulaError(f"{place} leaves {source!r}, which is {verdicts[source]}: a verdict is final")
        try:
            guard = parse(when)
        except FormulaError as error:
            raise FormulaError(f"the guard of {place}: {error}") from None
        if not guard.is_boolean():
            raise FormulaError(f"the guard of {place} has a temporal operator, but may judge only one letter")
        if not all(map(is_local, guard.variables())):
            raise FormulaError(f"the guard of {place} may compare a value only with constants")
        if (length := length + len(when)) > MAX_LENGTH:
            raise FormulaError(f"the automaton's guards pass the limit of {MAX_LENGTH:,} characters in all")
        transitions.append(_Transition(number, source, guard, target))
    return transitions


def _exits(
    bdd: Bdd, variables: Sequence[Variable], source: str, leaving: list[_Transition]
) -> dict[str, int]:
    """The guard that leads to each target, checked for determinism and completed with the self-loop."""
    tableau = Tableau(bdd, variables)
    guards = [tableau.expand(transition.when)[0] for transition in leaving]
    exits: dict[str, int] = {}
    matched = FALSE
    for transition, guard in zip(leaving, guards, strict=True):
        same = exits.get(transition.target, FALSE)
        if (clash := bdd.and_(guard, bdd.and_(matched, bdd.not_(same)))) != FALSE:
            letter = bdd.pick(clash)
            other = next(t for t, g in zip(leaving, guards, strict=True) if bdd.holds(g, letter))
            names = ", ".join(variable_text(variables[index]) for index in members(letter))
            raise FormulaError(
                f"the automaton is not deterministic: from {source!r}, the letter {{{names}}} matches both "
                f"transition {other.number} to {other.target!r} and "
                f"transition {transition.number} to {transition.target!r}"
            )
        exits[transition.target] = bdd.or_(same, guard)
        matched = bdd.or_(matched, guard)
    exits[source] = bdd.or_(exits.get(source, FALSE), bdd.not_(matched))
    return exits
