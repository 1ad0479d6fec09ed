"""What can be said about a property before it runs."""

from __future__ import annotations

from typing import NamedTuple

from ltlguard.logic.automaton import Automaton, Edge
from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.verdict import Verdict


class Step(NamedTuple):
    """One letter of a run, and where it leads."""

    true_names: tuple[str, ...]
    target: int
    wait_ns: int | None
    """The timeout that elapses first, if one must."""


def warnings(automaton: Automaton) -> list[str]:
    """Signs that a property does not say what its author meant, as sentences."""
    initial, locations = automaton.locations[0], automaton.locations
    if initial.verdict is not Verdict.UNKNOWN:
        return [f"It is {initial.verdict} before any change, whatever the services do."]
    if all(location.verdict is Verdict.UNKNOWN for location in locations):
        return [
            "It can never give a verdict: no finite run satisfies or violates it. "
            "If something must happen eventually, give it a deadline, as in G(a -> F[<=5s] b)."
        ]
    if not shortest_runs(automaton):
        return [
            "It can never give a verdict: that would take the same letter twice in a row, "
            "but each letter is a change, and X means the next change."
        ]
    found = []
    if all(locations[edge.target].verdict is not Verdict.UNKNOWN for edge in initial.edges):
        found.append("It is decided by the first values alone. To check it at all times, write G(...).")
    for index, location in enumerate(locations):
        if location.verdict is Verdict.UNKNOWN and location.edges == (Edge(TRUE, index),):
            found.append(f"It can no longer give a verdict once a run reaches {location.name!r}.")
    used = 0
    for location in locations:
        for edge in location.edges:
            used |= automaton._bdd.support(edge.guard)
    if unused := [name for variable, name in enumerate(automaton.propositions) if not used >> variable & 1]:
        found.append(
            f"No verdict depends on the value of {', '.join(unused)}. "
            "That part always holds, is redundant, or needs a deadline to be checked."
        )
    return found


def shortest_runs(automaton: Automaton) -> dict[Verdict, list[Step]]:
    """A shortest run to each verdict that services can bring about: each letter differs from the last.

    The search enters a location with two different letters at most, since any letter may follow one of them.
    """
    bdd, names = automaton._bdd, automaton.propositions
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
