"""A formula in plain English."""

from __future__ import annotations

from typing import NamedTuple

from ltlguard.logic.comparisons import Comparison, Term, constant_text
from ltlguard.logic.durations import format_duration
from ltlguard.logic.formula import Formula
from ltlguard.logic.names import as_written, spelling

_SIGNS = {
    "==": "is",
    "!=": "is not",
    "<": "is less than",
    "<=": "is at most",
    ">": "is more than",
    ">=": "is at least",
    "in": "is one of",
    "not in": "is none of",
}
_COUNTS = {
    "==": "exactly",
    "!=": "other than",
    "<": "fewer than",
    "<=": "at most",
    ">": "more than",
    ">=": "at least",
}
_INFIXES = {
    "->": "if {p}, then {q}",
    "<->": "{p} exactly if {q}",
    "U": "{q} {when}, and until then {p}",
    "W": "{p} until {q}, which need not come",
    "R": "{q} up to and including the first time that {p}, which need not come",
    "M": "{q} up to and including the first time that {p}, which must come",
    "S": "{q} {when}, and ever since {p}",
}
_SOMETIME = {
    "F": ("now or later", "within {b}", "between {a} and {b} later", ""),
    "G": ("from then on", "for the next {b}", "from {a} until {b} later", ""),
    "O": (
        "now or earlier",
        "at some time in the last {b}",
        "at some time {a} to {b} ago",
        "at some time {a} or more ago",
    ),
    "H": ("now and at all earlier times", "throughout the last {b}", "from {b} to {a} ago", "up to {a} ago"),
}
"""Without a bound, with `[<=b]`, with `[a,b]` and with `[>=a]`."""


class _Phrase(NamedTuple):
    text: str
    denial: str | None = None
    """The opposite, where that has a short form."""
    is_compound: bool = False

    @property
    def enclosed(self) -> str:
        return f"({self.text})" if self.is_compound else self.text


def in_english(formula: Formula, letter: str = "change") -> str:
    """One sentence. `letter` is the word for what `X` and `Y` step over."""
    phrases: dict[Formula, _Phrase] = {}
    for part in formula.parts():
        phrases[part] = _phrase(part, [phrases[operand] for operand in part.operands], letter)
    text = _whole(formula, phrases)
    return f"{text[0].upper()}{text[1:]}."


def _whole(formula: Formula, phrases: dict[Formula, _Phrase]) -> str:
    first = formula.operands[0] if formula.operands else formula
    inner = [phrases[operand] for operand in first.operands]
    if formula.operator == "G" and not formula.has_bound:
        if first.operator == "->":
            return f"whenever {inner[0].text}, {inner[1].text}"
        return (
            f"it never happens that {inner[0].text}"
            if first.operator == "!"
            else f"at all times, {phrases[first].text}"
        )
    if formula.operator == "W" and first.operator == "!":
        return f"it does not happen that {inner[0].enclosed} before {phrases[formula.operands[1]].enclosed}"
    return f"at the start of a run, {phrases[formula].text}"


def _phrase(part: Formula, operands: list[_Phrase], letter: str) -> _Phrase:
    operator = part.operator
    if isinstance(part.variable, Comparison):
        return _Phrase(_comparison(part.variable))
    if part.variable:
        return _Phrase(f"{spelling(part.variable)} is true", f"{spelling(part.variable)} is false")
    if not operands:
        return _Phrase("anything goes" if operator == "true" else "the impossible happens")
    p, q = operands[0].enclosed, operands[-1].enclosed
    match operator:
        case "!":
            return _Phrase(operands[0].denial or f"it is not so that {p}", p, not operands[0].denial)
        case "&" | "|":
            text = (" and " if operator == "&" else " or ").join(each.enclosed for each in operands)
        case "xor":
            how_many = "exactly one" if len(operands) == 2 else "an odd number"
            text = f"{how_many} of these is so: {'; '.join(each.enclosed for each in operands)}"
        case "X" | "Y":
            text = f"{p} at the {'next' if operator == 'X' else 'previous'} {letter}"
        case "count":
            (sign, number), bound_ns = part.test, part.bound_ns
            subject = (
                f"{p.removesuffix(' is true')} has become true"
                if p.endswith(" is true")
                else f"it has come about that {p}"
            )
            recently = "" if bound_ns is None else f" in the last {format_duration(bound_ns)}"
            text = f"{subject} {_COUNTS[sign]} {'once' if number == 1 else f'{number} times'}{recently}"
        case "F" | "G" | "O" | "H":
            text = f"{p} {_when(operator, part)}"
        case _:
            text = _INFIXES[operator].format(p=p, q=q, when=_when("O" if operator == "S" else "F", part))
    return _Phrase(text, is_compound=True)


def _when(operator: str, part: Formula) -> str:
    if part.bound_ns is None:
        return _SOMETIME[operator][3 if part.lower_ns else 0].format(a=format_duration(part.lower_ns))
    template = _SOMETIME[operator][2 if part.lower_ns else 1]
    return template.format(a=format_duration(part.lower_ns), b=format_duration(part.bound_ns))


def _comparison(comparison: Comparison) -> str:
    right = (
        _term(comparison.right) if comparison.right else ", ".join(map(constant_text, comparison.constants))
    )
    return f"{_term(comparison.left)} {_SIGNS[comparison.operator]} {right}"


def _term(term: Term) -> str:
    text = spelling(term.name)
    if (written := as_written(term.name)) != term.name:
        text = f"the number of processes with {spelling(written)}"
    return f"the previous value of {text}" if term.previous else text
