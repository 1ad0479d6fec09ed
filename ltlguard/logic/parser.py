"""Tokens to a syntax tree, with Spot's precedence."""

from __future__ import annotations

import re
from functools import cache
from typing import TYPE_CHECKING, Any

from ltlguard.logic.durations import parse_duration
from ltlguard.logic.errors import FormulaError
from ltlguard.logic.formula import Formula
from ltlguard.logic.lexer import OPERATORS, Token, error_at, tokens
from ltlguard.logic.suggest import did_you_mean

if TYPE_CHECKING:
    from lark import Lark

MAX_LENGTH = 50_000
MAX_NESTING = 200
MAX_PROPOSITIONS = 512

_GRAMMAR = """
?start: disjunction | disjunction IMPLIES start -> infix
?disjunction: exclusion | exclusion (OR exclusion)+ -> infix
?exclusion: conjunction | conjunction (XOR conjunction)+ -> infix
?conjunction: temporal | temporal (AND temporal)+ -> infix
?temporal: unary | unary UNTIL temporal -> infix
?unary: ATOM -> atom
    | (PREFIX | BOUNDABLE) unary -> prefix
    | BOUNDABLE BOUND unary -> prefix
    | _OPEN start _CLOSE
%declare IMPLIES OR XOR AND UNTIL ATOM PREFIX BOUNDABLE BOUND _OPEN _CLOSE
"""
_TERMINALS = {
    kind: terminal
    for terminal, kinds in {
        "IMPLIES": "-> <->",
        "OR": "|",
        "XOR": "xor",
        "AND": "&",
        "UNTIL": "U W R M",
        "ATOM": "name true false",
        "PREFIX": "! X",
        "BOUNDABLE": "F G",
        "BOUND": "bound",
        "_OPEN": "(",
        "_CLOSE": ")",
        "$END": "end",
    }.items()
    for kind in kinds.split()
}


def parse(text: str) -> Formula:
    """Read a formula. Raises FormulaError with the place of the first mistake."""
    if not isinstance(text, str):
        raise FormulaError(f"a formula is text, not {type(text).__name__}")
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    import lark

    parser = _parser().parse_interactive("")
    previous = Token("end", "", 0)
    unclosed = 0
    for token in tokens(text):
        value = _bound_ns(text, token) if token.kind == "bound" and previous.kind in ("F", "G") else token
        try:
            formula: Formula = parser.feed_token(lark.Token(_TERMINALS.get(token.kind, "UNKNOWN"), value))
        except lark.UnexpectedToken:
            raise _unexpected(text, previous, token, unclosed) from None
        unclosed += (token.kind == "(") - (token.kind == ")")
        if unclosed > MAX_NESTING:
            raise error_at(text, token.position, f"the nesting passes the limit of {MAX_NESTING} levels")
        previous = token
    check_proposition_count(len(formula.names()))
    return formula


def check_proposition_count(count: int) -> None:
    if count > MAX_PROPOSITIONS:
        raise FormulaError(f"the property names {count} propositions; the limit is {MAX_PROPOSITIONS}")


@cache
def _parser() -> Lark:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())


class _Builder:
    """Makes a node as each rule of the grammar is reduced."""

    def atom(self, children: list[Any]) -> Formula:
        token = children[0].value
        return Formula(token.kind, name=token.text if token.kind == "name" else "", position=token.position)

    def prefix(self, children: list[Any]) -> Formula:
        bound_ns = children[1].value if len(children) == 3 else None
        return self._node(children[0].value, children[-1:], bound_ns)

    def infix(self, children: list[Any]) -> Formula:
        return self._node(children[1].value, children[::2], None)

    def _node(self, token: Any, operands: list[Formula], bound_ns: int | None) -> Formula:
        depth = 1 + max(operand.depth for operand in operands)
        if depth > MAX_NESTING:
            raise FormulaError(f"the formula's nesting passes the limit of {MAX_NESTING} levels")
        return Formula(token.kind, tuple(operands), bound_ns=bound_ns, position=token.position, depth=depth)


def _bound_ns(text: str, token: Token) -> int:
    match = re.fullmatch(r"\[\s*(?:<=|≤)(.*)\]", token.text, re.DOTALL)
    if not match:
        raise error_at(text, token.position, "expected a deadline such as [<=5s]")
    try:
        return parse_duration(match[1])
    except ValueError as error:
        raise error_at(text, token.position + match.start(1), str(error)) from None


def _unexpected(text: str, previous: Token, token: Token, unclosed: int) -> FormulaError:
    if previous.kind in ("name", "true", "false", ")"):
        expected = "an operator such as '&', '->' or 'U', or " + ("')'" if unclosed else "the end")
    else:
        expected = "a proposition, '(' or a prefix operator such as '!', 'F' or 'G'"
    found = repr(token.text[:40]) if token.text else "the end of the formula"
    return error_at(text, token.position, f"expected {expected}, but found {found}", _hint(previous, token))


def _hint(previous: Token, token: Token) -> str:
    if token.text in (".", "-"):
        return "A proposition is `name` or `node.name`, and only the node may hold hyphens."
    if token.text.startswith("["):
        return "Only F and G take a deadline, as in F[<=5s] done."
    if token.text in ("<", ">", "="):
        return "Formulas do not compare values: declare the comparison as a proposition, and use its name."
    for suspect, kinds in (token, "& | xor -> U W R M"), (previous, "! X F G"):
        words = [word for word, kind in OPERATORS.items() if word.isalpha() and kind in kinds.split()]
        if suspect.kind == "name" and (hint := did_you_mean(suspect.text, words)):
            return hint
    return ""
