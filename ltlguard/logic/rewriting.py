"""Features that are only a rewriting of the formula, so that automata and the evaluator need not know them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

from ltlguard.logic.formula import ALWAYS, NEVER, Formula, apply, conjunction, leaf, negation

_Rails = tuple[Formula, Formula]
"""Where a formula surely holds, and where it possibly does."""


def core(formula: Formula) -> Formula:
    """The formula without `O` and `H`, with bounds only on `U`, `S` and `count`, and with counts as `>= n`."""
    return formula.fold(lambda part, operands: _core(part.over(operands)))


def _core(part: Formula) -> Formula:
    operator = part.operator
    if operator in ("O", "H") or (operator in ("F", "G") and part.has_bound):
        (operand,) = part.operands
        dual = negation if operator in "GH" else lambda formula: formula
        operands = ALWAYS, dual(operand)
        return dual(replace(part, operator="S" if operator in "OH" else "U", operands=operands))
    if operator != "count":
        return part
    sign, number = part.test
    reached, passed = (replace(part, test=(">=", n)) if n else ALWAYS for n in (number, number + 1))
    exactly = apply("&", reached, negation(passed))
    positive = {">=": reached, "<": reached, ">": passed, "<=": passed}.get(sign, exactly)
    return negation(positive) if sign in ("<", "<=", "!=") else positive


def finite(formula: Formula, ends: Formula) -> Formula:
    """A core formula for runs whose last letter is the first at which `ends` holds (LTLf)."""
    goes_on = negation(ends)

    def rewrite(part: Formula, operands: list[Formula]) -> Formula:
        a, b = operands[:1], operands[-1:]
        match part.operator:
            case "X":
                return apply("&", goes_on, part.over(a))
            case "F":
                return apply("U", goes_on, *a)
            case "G":
                return apply("R", ends, *a)
            case "U":
                return part.over([goes_on if a == [ALWAYS] else apply("&", *a, goes_on), *b])
            case "R":
                return apply("R", apply("|", *a, ends), *b)
            case "W":
                return apply("R", apply("|", *b, ends), apply("|", *a, *b))
            case "M":
                return apply("U", apply("&", *b, goes_on), apply("&", *a, *b))
        return part.over(operands)

    return formula.fold(rewrite)


def widened(formula: Formula, slack_ns: int) -> Formula:
    """The formula for stamps that may each be that much too late. A negative slack narrows the bounds that allow it."""

    def rewrite(part: Formula, operands: list[Formula]) -> Formula:
        is_point = part.lower_ns == part.bound_ns
        by_ns = abs(slack_ns) if is_point else slack_ns
        lower_ns = part.lower_ns and max(part.lower_ns - by_ns, 0)
        bound_ns = None if part.bound_ns is None else part.bound_ns + by_ns
        return replace(part.over(operands), lower_ns=lower_ns, bound_ns=bound_ns)

    return formula.fold(rewrite)


def at_events(formula: Formula, event: Formula, *, future: bool) -> Formula:
    """A core formula for every instant, whose operators without a bound in them read only those of `event`."""
    timed, between = formula.where(lambda part: part.has_bound), negation(event)

    def rewrite(part: Formula, operands: list[Formula]) -> Formula:
        # What must happen counts only at an event. What must last is excused between them.
        happens = {"S": [1], "U": [1], "W": [1], "F": [0], "R": [0], "M": [0], "G": []}.get(part.operator)
        if happens is not None and part not in timed and (future or part.operator == "S"):
            operands = [
                apply("&", operand, event) if index in happens else apply("|", operand, between)
                for index, operand in enumerate(operands)
            ]
        return part.over(operands)

    return formula.fold(rewrite)


def clauses(formula: Formula) -> list[Formula]:
    """Core formulas that must all hold. Each bound gets its own, so that no verdict waits for another's bound."""
    timed = formula.where(lambda part: part.has_bound)

    def split(part: Formula, below: list[list[Formula]]) -> list[Formula]:
        if part not in timed:
            return [part]
        if part.operator == "&":
            return [clause for clauses in below for clause in clauses]
        if part.operator in ("G", "->"):
            return [part.over([*part.operands[:-1], clause]) for clause in below[-1]]
        return [part]

    found = formula.fold(split)
    untimed = [clause for clause in found if not clause.is_timed()]
    return [clause for clause in found if clause not in untimed] + [conjunction(untimed)] * bool(untimed)


def lenient(formula: Formula) -> Formula:
    """A core formula in which a comparison of two values never counts against it while one is missing."""

    def rails(part: Formula, operands: Sequence[_Rails]) -> _Rails | None:
        if isinstance(part.variable, str) or part.variable.right is None:
            return None
        return part, leaf(part.variable._replace(if_missing=True))

    return _on_rails(formula, rails)[1]


def after_gap(formula: Formula) -> _Rails:
    """A core formula for a run that has a past, but has lost it."""

    def is_recent(bound_ns: int | None) -> Formula:
        """The lost past is still within the bound."""
        return ALWAYS if bound_ns is None else negation(apply("S", ALWAYS, ALWAYS, lower_ns=bound_ns))

    def rails(part: Formula, operands: Sequence[_Rails]) -> _Rails | None:
        if part.operator not in ("Y", "S", "count"):
            return None
        sure, possible = (part.over(side) for side in zip(*operands, strict=True))
        surely_p, possibly_p = operands[0]
        if part.operator == "Y":
            return sure, apply("|", possible, negation(apply("Y", ALWAYS)))
        ever_since = negation(apply("S", ALWAYS, negation(possibly_p)))
        if part.operator == "S":
            return sure, apply("|", possible, apply("&", ever_since, is_recent(part.bound_ns)))
        # A stretch in which p may have stayed true is one rise, whose instant is known only if its start is.
        count = part.over([surely_p if surely_p is possibly_p else apply("S", possibly_p, surely_p)])
        if part.bound_ns is None:
            return count, ALWAYS
        vague = apply("|", apply("&", is_recent(1), possibly_p), apply("&", possibly_p, negation(surely_p)))
        was_vague = apply("S", ALWAYS, vague, bound_ns=part.bound_ns + 1)
        one_more = replace(count, test=(">=", part.test[1] + 1))
        return (
            apply("|", one_more, apply("&", count, negation(was_vague))),
            apply("|", count, was_vague, is_recent(part.bound_ns + 1)),
        )

    return _on_rails(formula, rails)


def _on_rails(formula: Formula, special: Callable[[Formula, Sequence[_Rails]], _Rails | None]) -> _Rails:
    """Kleene's three-valued logic as two formulas. `special` gives those of the parts that may be unknown."""

    def differ(a: _Rails, b: _Rails) -> _Rails:
        return _both(
            lambda i: apply("|", *(apply("&", x[i], negation(y[1 - i])) for x, y in ((a, b), (b, a))))
        )

    def rewrite(part: Formula, operands: list[_Rails]) -> _Rails:
        if rails := special(part, operands):
            return rails
        if all(sure is possible for sure, possible in operands):
            same = part.over([sure for sure, _ in operands])
            return same, same
        if part.operator in ("xor", "<->"):
            odd = reduce(differ, operands)
            return odd if part.operator == "xor" else (negation(odd[1]), negation(odd[0]))
        if part.operator in ("!", "->"):
            operands[0] = operands[0][1], operands[0][0]
        return _both(lambda i: part.over([operand[i] for operand in operands]))

    return formula.fold(rewrite)


def _both(rail: Callable[[int], Formula]) -> _Rails:
    return rail(0), rail(1)


def shared(formula: Formula, known: dict[object, Formula]) -> Formula:
    """The formula with each part that `known` has an equal of replaced by that one."""

    def intern(part: Formula, operands: list[Formula]) -> Formula:
        if part.operator in ("true", "false"):
            return ALWAYS if part.operator == "true" else NEVER
        key = part.operator, *operands, part.variable, part.lower_ns, part.bound_ns, part.test
        return known.setdefault(key, part.over(operands))

    return formula.fold(intern)
