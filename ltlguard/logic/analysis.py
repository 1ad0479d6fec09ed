"""What can be said about a property before it runs."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from ltlguard.logic.automaton import Automaton, Edge
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.comparisons import is_presence, names_in, variable_text
from ltlguard.logic.formula import FUTURE, apply
from ltlguard.logic.parser import parse
from ltlguard.logic.table import is_table
from ltlguard.logic.verdict import Verdict

if TYPE_CHECKING:
    from ltlguard.logic.evaluator.program import Program

ONLY_WAITS = (
    "It can never be violated: what it waits for may always still come. "
    "Give it a deadline, as in F[<=5s] done, or say with `ends` where a run is over."
)
_NO_VERDICT = (
    "It can never give a verdict: no finite run satisfies or violates it. "
    "If something must happen eventually, give it a deadline, as in G(a -> F[<=5s] b), "
    "or say with `ends` where a run is over."
)
_FIRST_VALUES = "It is decided by the first values alone. To check it at all times, write G(...)."


class Step(NamedTuple):
    """One letter of a run, and where it leads."""

    true_names: tuple[str, ...]
    target: int
    wait_ns: int | None
    """The timeout that elapses first, if one must."""


def warnings(automaton: Automaton, ignored: Collection[str] = (), *, per_key: bool = False) -> list[str]:
    """Signs that a property does not say what its author meant, as sentences. No verdict need rest on `ignored`."""
    if program := automaton._program:
        if not program.can_be(Verdict.VIOLATED):
            return _never_violated(automaton, per_key) if program.can_be(Verdict.SATISFIED) else [_NO_VERDICT]
        is_at_once = not any(part.operator in FUTURE for part in program.formula.parts())
        if is_at_once:
            return [_FIRST_VALUES]
        return _met_by_missing_values(program) if per_key else []
    initial, locations = automaton.locations[0], automaton.locations
    if initial.verdict is not Verdict.UNKNOWN:
        return [f"It is {initial.verdict} before any change, whatever the services do."]
    if all(location.verdict is Verdict.UNKNOWN for location in locations):
        return [_NO_VERDICT]
    if not (runs := shortest_runs(automaton)):
        return [
            "It can never give a verdict: that would take the same letter twice in a row, "
            "but each letter is a change, and X means the next change. To read events, set `events`."
        ]
    found = [] if Verdict.VIOLATED in runs else _never_violated(automaton, per_key)
    if all(locations[edge.target].verdict is not Verdict.UNKNOWN for edge in initial.edges):
        found.append(_FIRST_VALUES)
    for index, location in enumerate(locations):
        if location.verdict is Verdict.UNKNOWN and location.edges == (Edge(TRUE, index),):
            found.append(f"It can no longer give a verdict once a run reaches {location.name!r}.")
    used = 0
    for location in locations:
        for edge in location.edges:
            used |= automaton._bdd.support(edge.guard)
    if unused := [
        variable_text(variable)
        for index, variable in enumerate(automaton._variables)
        if not (used >> index & 1 or is_presence(variable) or names_in(variable)[0] in ignored)
    ]:
        found.append(
            f"No verdict depends on the value of {', '.join(unused)}. "
            "That part always holds, is redundant, or needs a deadline to be checked."
        )
    return found


def _met_by_missing_values(program: Program) -> list[str]:
    """A key's run begins at its first value, when the other of a compared pair is usually still missing."""
    for index, each in enumerate(program.variables):
        if isinstance(each, str) or not each.if_missing or len(set(names_in(each))) < 2:
            continue
        if program.is_met_by(1 << index) and not program.is_met_by(0):
            return [
                f"It is satisfied at once for a key that lacks one of the two values, because {each} then "
                f"counts as true. To wait for both, write ({each} & {each.left} != None & {each.right} != None)."
            ]
    return []


def _never_violated(automaton: Automaton, per_key: bool) -> list[str]:
    """Nothing for a goal such as `F arrived`, whose author only wants to hear of it. For each key, it is a demand."""
    if is_table(automaton):
        return []
    formula = parse(automaton.formula)
    first = formula.operands[0] if len(formula.operands) > 1 else None
    if first and first.operator == "G" and not first.has_bound:
        meant = apply("G", formula.over([*first.operands, *formula.operands[1:]]))
        return [f"It can never be violated, because it is read as {formula}. Did you mean {meant}?"]
    goals = formula.operands if formula.operator in ("&", "|") else (formula,)
    return [] if not per_key and all(goal.operator == "F" for goal in goals) else [ONLY_WAITS]


def shortest_runs(automaton: Automaton) -> dict[Verdict, list[Step]]:
    """A shortest run to each verdict that services can bring about: each letter differs from the last.

    The search enters a location with two different letters at most, since any letter may follow one of them.
    """
    bdd, names = automaton._bdd, [str(variable) for variable in automaton._variables]
    runs: dict[Verdict, list[Step]] = {}
    arrivals: list[list[int]] = [[] for _ in automaton.locations]
    queue: list[tuple[int, int | None, list[Step]]] = [(0, None, [])]
    for index, previous, run in queue:  # Grows as the search goes on.
        location = automaton.locations[index]
        if location.verdict is not Verdict.UNKNOWN:
            runs.setdefault(location.verdict, run)
            continue
        for edge in location.edges:
            seen = arrivals[edge.target]
            while len(seen) < 2 and (letter := _letter(bdd, edge, len(names), previous, seen)) is not None:
                seen.append(letter)
                true_names = tuple(name for variable, name in enumerate(names) if letter >> variable & 1)
                step = Step(true_names, edge.target, location.timeout_ns if edge.elapsed else None)
                queue.append((edge.target, letter, [*run, step]))
    return runs


def _letter(bdd: Bdd, edge: Edge, width: int, previous: int | None, seen: list[int]) -> int | None:
    """A letter for the edge, close to the previous one and not yet seen."""
    guard = edge.guard
    for excluded in seen if previous is None or edge.elapsed else [*seen, previous]:
        different = FALSE
        for variable in reversed(range(width)):
            low, high = (TRUE, different) if excluded >> variable & 1 else (different, TRUE)
            different = bdd.node(variable, low, high)
        guard = bdd.and_(guard, different)
    return None if guard == FALSE else bdd.pick(guard, near=previous or 0)
