"""A guard as a disjunction of cubes, each a conjunction of conditions that one node can judge alone."""

from __future__ import annotations

from collections.abc import Sequence

from ltlguard.logic.bdd import FALSE, TRUE, Bdd
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.fold import fold
from ltlguard.logic.masks import members

MAX_CUBES = 1024
MAX_CUBES_TO_TRIM = 24
"""Looking for redundant cubes takes quadratic time, so larger covers keep theirs."""

_Cover = dict[int, dict[int, int]]
"""Each cube as one function, and by its parts."""


def split(bdd: Bdd, guard: int, groups: Sequence[int]) -> list[dict[int, int]]:
    """Cover `guard` with cubes, which may overlap. No part of a cube can be widened.

    `groups` are disjoint masks of variables. A cube maps a group's index to a function of that group's
    variables, and leaves out the groups that it does not constrain.
    """
    group_of = {variable: index for index, mask in enumerate(groups) for variable in members(mask)}
    cases: dict[int, dict[int, int]] = {}

    def remainders(f: int) -> list[int]:
        cases[f] = _cases(bdd, f, groups[group_of[bdd.nodes[f][0]]])
        return list(cases[f])

    def extend(f: int, covers: list[_Cover]) -> _Cover:
        """Give each cube of a remainder the widest condition on the first group that keeps it within `f`."""
        group = group_of[bdd.nodes[f][0]]
        result: _Cover = {}
        for cover in covers:
            for cube, parts in cover.items():
                bdd.spend(1 + len(parts) // 16)
                part = bdd.any_(case for rest, case in cases[f].items() if bdd.implies(cube, rest))
                result[bdd.and_(part, cube)] = parts if part == TRUE else {group: part, **parts}
                if len(result) > MAX_CUBES:
                    raise FormulaError(
                        f"a condition of the property splits into more than {MAX_CUBES} cases across nodes. "
                        "Split the property, or combine propositions of one node into one."
                    )
        return _trim(bdd, result) if 2 < len(result) <= MAX_CUBES_TO_TRIM else result

    with bdd.budget():
        constants: dict[int, _Cover] = {FALSE: {}, TRUE: {TRUE: {}}}
        return list(fold(guard, remainders, extend, constants).values())


def _cases(bdd: Bdd, f: int, group: int) -> dict[int, int]:
    """What can remain of `f` once the group's variables are fixed, each with the condition that leaves it."""
    if not bdd.support(f) & ~group:
        return {TRUE: f}
    cases = {f: TRUE}
    for variable in members(bdd.support(f) & group):
        finer: dict[int, int] = {}
        for rest, case in cases.items():
            for value, literal in (True, bdd.var(variable)), (False, bdd.not_(bdd.var(variable))):
                if (remainder := bdd.restrict(rest, variable, value)) != FALSE:
                    finer[remainder] = bdd.or_(finer.get(remainder, FALSE), bdd.and_(case, literal))
        cases = finer
    return cases


def _trim(bdd: Bdd, cover: _Cover) -> _Cover:
    """Drop each cube that the others cover."""
    later = [FALSE]
    for cube in reversed(cover):
        later.append(bdd.or_(cube, later[-1]))
    whole = later.pop()
    kept: _Cover = {}
    earlier = FALSE
    for cube, parts in cover.items():
        if bdd.or_(earlier, later.pop()) != whole:
            kept[cube] = parts
            earlier = bdd.or_(earlier, cube)
    return kept
