"""Comparisons of values. Each is one variable of a rule, beside the names that stand for their truth."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

from ltlguard.logic.names import local_name, spelling
from ltlguard.values import Value

if TYPE_CHECKING:
    from ltlguard.values import Plain

ORDERS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
HAS_VALUE = "has a value"


class IncomparableError(Exception):
    """The truth of a comparison cannot be known. The text names types and never a value, which may be private."""


class Term(NamedTuple):
    """A name's value, or the one before its last change."""

    name: str
    previous: bool = False

    def __str__(self) -> str:
        return f"previous({spelling(self.name)})" if self.previous else spelling(self.name)


class Comparison(NamedTuple):
    """`left` against `right`, or else against the constants: one, or several for `in` and `not in`."""

    left: Term
    operator: str
    constants: tuple[Plain, ...] = ()
    right: Term | None = None
    if_missing: bool = False
    """The truth while a value is missing."""

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self.left, self.right) if self.right else (self.left,)

    def holds(self, left: Value | None, right: Value | None = None) -> bool:
        """None is a missing value. Raises IncomparableError."""
        if left is None or (self.right and right is None):
            return self.if_missing
        if self.operator == HAS_VALUE:
            return True
        if left.kind and self.constants == (None,):  # Whatever it is, it is not None.
            return self.operator in ("!=", "not in")
        if kind := left.kind or (right is not None and right.kind):
            raise IncomparableError(f"{self} cannot compare a value of type {kind}")
        others = self.constants if right is None else (right.plain,)
        if self.operator in ORDERS:
            if left.plain is None or others[0] is None:
                return self.if_missing
            return ORDERS[self.operator](*self._alike(left.plain, others[0]))
        return self._is_among(left, others, right is None) is (self.operator in ("==", "in"))

    def _is_among(self, value: Value, others: tuple[Plain, ...], by_label: bool) -> bool:
        failure, compared = None, False
        for other in others:
            if value.plain is None or other is None:
                if value.plain is other:
                    return True
                continue
            if by_label and value.label is not None and isinstance(other, str):
                if other in (value.label, value.plain):
                    return True
                compared = True
                continue
            try:
                if operator.eq(*self._alike(value.plain, other)):
                    return True
                compared = True
            except IncomparableError as error:
                failure = error
        if failure and not compared:
            raise failure
        return False

    def _alike(self, a: Any, b: Any) -> tuple[Any, Any]:
        """The two in a form that compares exactly. A float is the decimal that it prints as."""
        if isinstance(a, str) is not isinstance(b, str):
            raise IncomparableError(f"{self} compares a number with a text")
        if a != a or b != b:
            raise IncomparableError(f"{self} met a NaN")
        if isinstance(a, float) and isinstance(b, Decimal):
            return Decimal(repr(a)), b
        return (a, Decimal(repr(b))) if isinstance(b, float) and isinstance(a, Decimal) else (a, b)

    def __str__(self) -> str:
        if self.operator == HAS_VALUE:
            return f"{self.left} {HAS_VALUE}"
        constants = ", ".join(map(constant_text, self.constants))
        right = self.right or (f"({constants})" if self.operator.endswith("in") else constants)
        return f"{self.left} {self.operator} {right}"


Variable = str | Comparison
"""What one bit of a letter tells: the truth of a name, or of a comparison."""


def names_in(variable: Variable) -> tuple[str, ...]:
    return (variable,) if isinstance(variable, str) else tuple(term.name for term in variable.terms)


def is_local(variable: Variable) -> bool:
    """Whether one write decides it, so that its node can keep the value to itself."""
    return isinstance(variable, str) or (variable.right is None and not variable.left.previous)


def is_presence(variable: Variable) -> bool:
    return isinstance(variable, Comparison) and variable.operator == HAS_VALUE


def with_presence(variables: Iterable[Variable]) -> tuple[Variable, ...]:
    """The variables once each, and for each compared name one that says that it has a value."""
    found: dict[Variable, None] = {}
    for variable in variables:
        found[variable] = None
        if isinstance(variable, Comparison):
            found |= {Comparison(Term(name), HAS_VALUE): None for name in names_in(variable)}
    return tuple(found)


def quotes_hint(variables: Iterable[Variable], name: str) -> str:
    """For a name that has no value: a sentence if it may be a text that lacks its quotes, and otherwise ""."""
    for each in variables:
        if isinstance(each, Comparison) and each.operator in ("==", "!=") and each.right == Term(name):
            return f"If it is a text, write {each.left} {each.operator} {constant_text(local_name(name))}."
    return ""


def variable_text(variable: Variable) -> str:
    """The variable as a formula writes it."""
    return spelling(variable) if isinstance(variable, str) else str(variable)


def constant_text(constant: Plain) -> str:
    if isinstance(constant, str):
        return '"' + constant.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return str(constant).lower() if isinstance(constant, bool) else str(constant)
