"""Tokens to a syntax tree, with Spot's precedence. A sentence becomes the formula that it stands for."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

from ltlguard.logic.comparisons import Variable, is_local, names_in
from ltlguard.logic.durations import parse_duration
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.formula import PAST, TEMPORAL, Formula, apply
from ltlguard.logic.lexer import Token, error_at, tokens
from ltlguard.logic.names import node_of, spelling
from ltlguard.logic.refusals import check_deadline_scope, check_nesting, unexpected
from ltlguard.logic.terms import join_comparisons
from ltlguard.logic.words import resolve_words

if TYPE_CHECKING:
    from lark import Lark

MAX_LENGTH = 50_000
MAX_NESTING = 200
MAX_PROPOSITIONS = 512

_GRAMMAR = """
?start: formula
    | _NEVER formula -> never
    | _NEVER formula _AFTER formula -> never_after
    | formula _ONLY_AFTER formula -> only_after
    | formula _LEADS_TO formula WITHIN? -> leads_to
    | formula AT_MOST -> at_most
?formula: disjunction | disjunction IMPLIES formula -> infix
?disjunction: exclusion | exclusion (OR exclusion)+ -> infix
?exclusion: conjunction | conjunction (XOR conjunction)+ -> infix
?conjunction: temporal | temporal (AND temporal)+ -> infix
?temporal: unary | unary (UNTIL | BOUNDABLE_UNTIL) temporal -> infix
    | unary BOUNDABLE_UNTIL BOUND temporal -> bounded_infix
?unary: ATOM -> atom
    | (PREFIX | BOUNDABLE) unary -> prefix
    | BOUNDABLE BOUND unary -> prefix
    | COUNT BOUND? _OPEN formula _CLOSE TEST -> count
    | _OPEN formula _CLOSE
"""
_KINDS = {
    "IMPLIES": ["->", "<->"],
    "OR": ["|"],
    "XOR": ["xor"],
    "AND": ["&"],
    "UNTIL": ["W", "R", "M"],
    "BOUNDABLE_UNTIL": ["U", "S"],
    "ATOM": ["name", "true", "false"],
    "PREFIX": ["!", "X", "Y"],
    "BOUNDABLE": ["F", "G", "O", "H"],
    "BOUND": ["bound"],
    "COUNT": ["count"],
    "TEST": ["test"],
    "WITHIN": ["within"],
    "AT_MOST": ["at most"],
    "_OPEN": ["("],
    "_CLOSE": [")"],
    "_NEVER": ["never"],
    "_AFTER": ["after"],
    "_ONLY_AFTER": ["only after"],
    "_LEADS_TO": ["leads to"],
}
_TERMINALS = {kind: terminal for terminal, kinds in _KINDS.items() for kind in kinds} | {"end": "$END"}
_BOUNDABLE = (*_KINDS["BOUNDABLE"], *_KINDS["BOUNDABLE_UNTIL"], "count")


def parse(text: str) -> Formula:
    """Read a formula or a sentence. Raises FormulaError with the place of the first mistake."""
    if not isinstance(text, str):
        raise FormulaError(f"a formula is text, not {type(text).__name__}")
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    import lark

    parser = _parser().parse_interactive("")
    read = [Token("end", "", 0)]
    unclosed = 0
    for token in resolve_words(text, list(join_comparisons(text, list(tokens(text))))):
        if token.kind == "bound" and read[-1].kind in _BOUNDABLE:
            token = token._replace(value=_bounds_ns(text, token, read[-1].kind))
        try:
            formula: Formula = parser.feed_token(lark.Token(_TERMINALS.get(token.kind, "UNKNOWN"), token))
        except lark.UnexpectedToken:
            raise unexpected(text, read[-1], token, unclosed) from None
        unclosed += (token.kind == "(") - (token.kind == ")")
        if unclosed > MAX_NESTING:
            raise error_at(text, token.position, f"the nesting passes the limit of {MAX_NESTING} levels")
        read.append(token)
    check_deadline_scope(text, read)
    check_nesting(text, formula)
    check_variables(token.value for token in read if token.kind == "name")
    return formula


def condition(text: str) -> Formula:
    """Read a formula that judges one letter, and that single nodes can. Raises FormulaError."""
    formula = parse(text)
    for part in formula.parts():
        if part.operator in TEMPORAL:
            hint = "Combine names and comparisons with !, & and | only, as in created & !imported."
            raise error_at(text, part.position, "a temporal operator cannot stand here", hint)
        if not is_local(part.variable):
            raise error_at(text, part.position, "here a value can be compared only with constants")
    return formula


def check_variables(variables: Iterable[Variable]) -> None:
    """Refuse too many, and two names that a trace could not tell apart."""
    names: dict[str, str] = {}
    distinct = set()
    for variable in variables:
        distinct.add(variable)
        for name in names_in(variable):
            if node_of(other := names.setdefault(name, name)) != node_of(name):
                raise FormulaError(
                    f"the names {spelling(other)} and {spelling(name)} differ only in backticks"
                )
    if len(distinct) > MAX_PROPOSITIONS:
        raise FormulaError(
            f"the property names {len(distinct)} propositions; the limit is {MAX_PROPOSITIONS}"
        )


@cache
def _parser() -> Lark:
    from lark import Lark

    return Lark(
        f"{_GRAMMAR}%declare {' '.join(_KINDS)}", parser="lalr", lexer="basic", transformer=_Builder()
    )


class _Builder:
    """Makes a node as each rule of the grammar is reduced."""

    def atom(self, children: list[Any]) -> Formula:
        token = children[0].value
        return Formula(token.kind, variable=token.value or "", position=token.position)

    def prefix(self, children: list[Any]) -> Formula:
        return self._node(children[0], children[-1:], children[1:-1])

    def infix(self, children: list[Any]) -> Formula:
        return self._node(children[1], children[::2], [])

    def bounded_infix(self, children: list[Any]) -> Formula:
        return self._node(children[1], children[::3], children[2:3])

    def count(self, children: list[Any]) -> Formula:
        return self._node(children[0], children[-2:-1], children[1:-2], test=children[-1].value.value)

    def never(self, children: list[Any]) -> Formula:
        return apply("G", apply("!", *children))

    def never_after(self, children: list[Any]) -> Formula:
        return apply("G", apply("->", children[1], self.never(children[:1])))

    def only_after(self, children: list[Any]) -> Formula:
        return apply("W", apply("!", children[0]), children[1])

    def leads_to(self, children: list[Any]) -> Formula:
        bound_ns = children[2].value.value if len(children) == 3 else None
        return apply("G", apply("->", children[0], apply("F", children[1], bound_ns=bound_ns)))

    def at_most(self, children: list[Any]) -> Formula:
        times, bound_ns = children[1].value.value
        return apply("G", Formula("count", (children[0],), bound_ns=bound_ns, test=("<=", times)))

    def _node(self, operator: Any, operands: list[Formula], bound: list[Any], **fields: Any) -> Formula:
        depth = 1 + max(operand.depth for operand in operands)
        if depth > MAX_NESTING:
            raise FormulaError(f"the formula's nesting passes the limit of {MAX_NESTING} levels")
        if bound:
            fields["lower_ns"], fields["bound_ns"] = bound[0].value.value
        token = operator.value
        return Formula(token.kind, tuple(operands), position=token.position, depth=depth, **fields)


def _bounds_ns(text: str, token: Token, operator: str) -> tuple[int, int | None]:
    pattern = r"\[(?:\s*(?:<=|≤)(?P<at_most>.*)|\s*(?:>=|≥)(?P<at_least>.*)|(?P<lower>[^,]*),(?P<upper>.*))\]"
    match = re.fullmatch(pattern, token.text, re.DOTALL)
    if not match:
        raise error_at(text, token.position, "expected a bound such as [<=5s] or [1s,5s]")
    found = {}
    for group, duration in match.groupdict().items():
        try:
            if duration is not None:
                found[group] = parse_duration(duration)
        except ValueError as error:
            raise error_at(text, token.position + match.start(group), str(error)) from None
    lower_ns = found.get("lower", found.get("at_least", 0))
    upper_ns = found.get("upper", found.get("at_most"))
    if upper_ns is not None and lower_ns > upper_ns:
        raise error_at(text, token.position, "the bound begins after it ends")
    if operator == "count" and (lower_ns or upper_ns is None):
        raise error_at(text, token.position, "a count looks back from now", "Write count[<=1h](p).")
    if upper_ns is None and operator not in PAST:
        hint = "Give it an end, as in [5s,1h]. Only O, H and S take [>=5s]."
        raise error_at(text, token.position, "a bound into the future cannot be open", hint)
    return lower_ns, upper_ns
