"""The syntax tree of a formula."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

from ltlguard.logic.comparisons import Variable, names_in, variable_text
from ltlguard.logic.durations import format_duration
from ltlguard.logic.fold import fold

Result = TypeVar("Result")
Operator = Literal[
    "name", "true", "false", "!", "&", "|", "xor", "->", "<->",
    "X", "F", "G", "U", "W", "R", "M", "Y", "O", "H", "S", "count",
]  # fmt: skip
FUTURE = frozenset("XFGUWRM")
PAST = frozenset([*"YOHS", "count"])
TEMPORAL = FUTURE | PAST


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Formula:
    """An operator and its operands. `&`, `|` and `xor` take two or more."""

    operator: Operator
    operands: tuple[Formula, ...] = ()
    variable: Variable = ""
    """What a `name` reads."""
    bound_ns: int | None = None
    """The `b` of `[a,b]`."""
    lower_ns: int = 0
    """The `a` of `[a,b]` or `[>=a]`."""
    test: tuple[str, int] = (">=", 0)
    """How a `count` is compared, and with what."""
    position: int = 0
    """Where the operator stands in the text."""
    depth: int = 0

    @property
    def has_bound(self) -> bool:
        return self.bound_ns is not None or self.lower_ns > 0

    @property
    def is_open_ended(self) -> bool:
        """Whether the operator may look any distance into the future."""
        return self.operator in FUTURE and self.bound_ns is None

    def fold(self, combine: Callable[[Formula, list[Result]], Result]) -> Result:
        """Combine the results of the operands, from the leaves up."""
        return fold(self, lambda formula: formula.operands, combine)

    def over(self, operands: Sequence[Formula]) -> Formula:
        """The same operator on other operands."""
        return self if tuple(operands) == self.operands else replace(self, operands=tuple(operands))

    def parts(self) -> list[Formula]:
        """All subformulas, left to right, each after its operands."""
        found: list[Formula] = []
        self.fold(lambda formula, _: found.append(formula))
        return found

    def where(self, test: Callable[[Formula], bool]) -> set[Formula]:
        """The subformulas that pass the test, and all that contain one."""
        found: set[Formula] = set()
        for part in self.parts():
            if test(part) or not found.isdisjoint(part.operands):
                found.add(part)
        return found

    def variables(self) -> tuple[Variable, ...]:
        """In order of first mention."""
        return tuple(dict.fromkeys(part.variable for part in self.parts() if part.variable))

    def names(self) -> tuple[str, ...]:
        """The propositions, in order of first mention."""
        return names_of(self.variables())

    def is_boolean(self) -> bool:
        return not any(part.operator in TEMPORAL for part in self.parts())

    def is_timed(self) -> bool:
        return any(part.has_bound for part in self.parts())

    def has_past(self) -> bool:
        return any(part.operator in PAST for part in self.parts())

    def __str__(self) -> str:
        """The formula in ASCII operators, with parentheses wherever precedence would matter."""
        return self.fold(_text)


ALWAYS, NEVER = Formula("true"), Formula("false")


def names_of(variables: Iterable[Variable]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for variable in variables for name in names_in(variable)))


def leaf(variable: Variable) -> Formula:
    return Formula("name", variable=variable)


def apply(operator: Operator, *operands: Formula, lower_ns: int = 0, bound_ns: int | None = None) -> Formula:
    return Formula(operator, operands, bound_ns=bound_ns, lower_ns=lower_ns)


def negation(formula: Formula) -> Formula:
    return formula.operands[0] if formula.operator == "!" else apply("!", formula)


def conjunction(formulas: Sequence[Formula]) -> Formula:
    return apply("&", *formulas) if len(formulas) > 1 else formulas[0] if formulas else ALWAYS


def _bound_text(formula: Formula) -> str:
    lower = format_duration(formula.lower_ns)
    if formula.bound_ns is None:
        return f"[>={lower}]" if formula.lower_ns else ""
    return f"[{lower + ',' if formula.lower_ns else '<='}{format_duration(formula.bound_ns)}]"


def _text(formula: Formula, texts: list[str]) -> str:
    operator = formula.operator + _bound_text(formula)
    if not texts:
        return variable_text(formula.variable) if formula.variable else operator
    if formula.operator == "count":
        return f"{operator}({texts[0]}) {formula.test[0]} {formula.test[1]}"
    infix = len(texts) > 1
    texts = [
        f"({text})" if _needs_parentheses(operand, infix) else text
        for operand, text in zip(formula.operands, texts, strict=True)
    ]
    if infix:
        return f" {operator} ".join(texts)
    is_tight = operator == "!" or (texts[0].startswith("(") and not formula.has_bound)
    return operator + ("" if is_tight else " ") + texts[0]


def _needs_parentheses(operand: Formula, beside_infix: bool) -> bool:
    if operand.operator == "count" or not isinstance(operand.variable, str):
        return not beside_infix
    return len(operand.operands) > 1 or (beside_infix and operand.operator in TEMPORAL)
