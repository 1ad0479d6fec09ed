"""The tokens of a comparison, joined into one."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

from ltlguard.logic.comparisons import MIRRORED, ORDERS, Comparison, Term
from ltlguard.logic.lexer import Token, error_at
from ltlguard.logic.names import is_replica_count, local_name, replica_count
from ltlguard.values import MAX_TEXT, Value

if TYPE_CHECKING:
    from ltlguard.values import Plain

MAX_DIGITS = 100
MAX_COUNT = 10**18
_EXAMPLES = 'Compare a name with a number, a text or another name, as in battery < 20 or status == "paid".'
_REPLICAS = "Write it as in replicas(db.leader) <= 1."
_PAIRS = {"==": "!=", "<": ">=", "<=": ">", "in": "not in"}
_OPPOSITES = _PAIRS | {opposite: sign for sign, opposite in _PAIRS.items()}


def join_comparisons(text: str, found: Sequence[Token]) -> Iterator[Token]:
    """A comparison becomes a `name` whose value is a Comparison, and the `>= 3` of a count becomes a `test`."""
    found = list(_join_replica_counts(text, found))
    reader, index = _Reader(text, [*found, *[found[-1]] * 4]), 0
    while index < len(found):
        token = found[index]
        if token.kind == "compare" and index and found[index - 1].kind == ")":
            kind, (value, end) = "test", reader.test(index)
        elif read := reader.comparison(index):
            kind, (value, end) = "name", read
        elif token.kind == "name" and is_replica_count(local_name(token.value)):
            raise error_at(text, token.position, "this is a number, so it must be compared", _REPLICAS)
        else:
            yield token
            index += 1
            continue
        joined = _joined(text, token, found[end - 1], kind, value)
        yield from _zero_if_missing(text, joined) if isinstance(value, Comparison) else [joined]
        index = end


def _joined(text: str, first: Token, last: Token, kind: str, value: object) -> Token:
    return Token(kind, text[first.position : last.position + len(last.text)], first.position, value)


def _join_replica_counts(text: str, found: Sequence[Token]) -> Iterator[Token]:
    """`replicas(name)` becomes one name."""
    index = 0
    while index < len(found):
        token = found[index]
        if token.text == "replicas" and found[index + 1].kind == "(":
            name = found[index + 2]
            if name.kind != "name" or found[index + 3].kind != ")":
                raise error_at(text, name.position, "expected one name to count", _REPLICAS)
            if is_replica_count(local_name(name.value)):
                raise error_at(text, name.position, "this is a count already", _REPLICAS)
            token = _joined(text, token, found[index + 3], "name", replica_count(name.value))
            index += 3
        yield token
        index += 1


def _zero_if_missing(text: str, token: Token) -> list[Token]:
    """A comparison is false while its value is missing, but a key that no process has written has the count 0.

    So one that holds of 0 is read as the negation of its opposite.
    """
    comparison: Comparison = token.value
    if comparison.right or not is_replica_count(local_name(comparison.left.name)):
        return [token]
    if not all(type(constant) is int for constant in comparison.constants):
        raise error_at(text, token.position, "expected a whole number to compare a count with", _REPLICAS)
    if not comparison.holds(Value(0, False)):
        return [token]
    opposite = token._replace(value=comparison._replace(operator=_OPPOSITES[comparison.operator]))
    return [Token("!", "", token.position), opposite]


def count_of(text: str, token: Token) -> int:
    if not re.fullmatch(r"[0-9][0-9_]{0,30}", token.text) or int(token.text.replace("_", "")) > MAX_COUNT:
        problem = "expected a whole number to compare a count with"
        raise error_at(text, token.position, problem, "Write it as in count(failed) <= 3.")
    return int(token.text.replace("_", ""))


class _Reader:
    """Each method takes the index of a token, and returns what it read with the index after that."""

    def __init__(self, text: str, found: Sequence[Token]) -> None:
        self._text = text
        self._tokens = found

    def test(self, index: int) -> tuple[object, int]:
        return (self._tokens[index].value, count_of(self._text, self._tokens[index + 1])), index + 2

    def comparison(self, index: int) -> tuple[object, int] | None:
        left, at = self._side(index)
        if at == index:
            return None
        sign, words = self._tokens[at], [token.text for token in self._tokens[at : at + 3]]
        if isinstance(left, Term) and (words[:2] == ["in", "("] or words == ["not", "in", "("]):
            constants, end = self._constants(at + words.index("(") + 1)
            return Comparison(left, "in" if words[0] == "in" else "not in", constants), end
        if sign.kind != "compare":
            return None
        right, end = self._side(at + 1)
        if end == at + 1 or self._tokens[end].kind in ("(", "bound"):
            problem = f"expected a number, a text in quotes or a name after {sign.text!r}"
            hint = "A count goes on the left, and is compared with a whole number: count(failed) <= 3."
            is_count = self._tokens[at + 1].text == "count"
            raise error_at(
                self._text, self._tokens[at + 1].position, problem, hint if is_count else _EXAMPLES
            )
        if self._tokens[end].kind == "compare":
            hint = "Join two comparisons with &, as in 0 < level & level < 10."
            raise error_at(self._text, self._tokens[end].position, "comparisons cannot be chained", hint)
        operator = sign.value
        if not isinstance(left, Term):
            left, operator, right = right, MIRRORED[operator], left
        if not isinstance(left, Term):
            raise error_at(self._text, sign.position, "this compares two constants", _EXAMPLES)
        if right is None and operator in ORDERS:
            raise error_at(self._text, sign.position, "None has no order", "Use == None or != None.")
        if isinstance(right, Term):
            return Comparison(left, operator, right=right), end
        return Comparison(left, operator, (right,)), end

    def _constants(self, index: int) -> tuple[tuple[Plain, ...], int]:
        constants = []
        while True:
            constant, end = self._side(index)
            if end == index or isinstance(constant, Term) or self._tokens[end].text not in (",", ")"):
                hint = 'Write the list as in status in ("paid", "shipped").'
                raise error_at(self._text, self._tokens[index].position, "expected a list of constants", hint)
            constants.append(constant)
            index = end + (self._tokens[end].text == ",")
            if self._tokens[index].kind == ")":
                return tuple(constants), index + 1

    def _side(self, index: int) -> tuple[Term | Plain, int]:
        token, opening, name, closing = self._tokens[index : index + 4]
        if token.text == "previous" and (opening.kind, name.kind, closing.kind) == ("(", "name", ")"):
            return Term(name.value, previous=True), index + 4
        if token.text in ("None", "null"):
            return None, index + 1
        if token.kind == "name":
            return Term(token.value), index + 1
        if token.kind == "number" or token.text in ("0", "1"):
            return self._number(token), index + 1
        if token.kind in ("true", "false"):
            return token.kind == "true", index + 1
        if token.kind != "text":
            return None, index
        if len(constant := re.sub(r"""\\([\\"'])""", r"\1", token.text[1:-1])) > MAX_TEXT:
            raise error_at(
                self._text, token.position, f"the text passes the limit of {MAX_TEXT:,} characters"
            )
        return constant, index + 1

    def _number(self, token: Token) -> int | Decimal:
        digits = token.text.replace("_", "")
        if len(digits) > MAX_DIGITS or len(digits.lower().partition("e")[2]) > 4:
            raise error_at(self._text, token.position, "the number is too long")
        return int(digits) if digits.lstrip("-").isdigit() else Decimal(digits)
