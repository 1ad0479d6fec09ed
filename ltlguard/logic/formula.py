"""The syntax tree of a formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeVar

from ltlguard.logic.durations import format_duration
from ltlguard.logic.fold import fold

Result = TypeVar("Result")
Operator = Literal[
    "name", "true", "false", "!", "&", "|", "xor", "->", "<->", "X", "F", "G", "U", "W", "R", "M"
]
TEMPORAL = frozenset("XFGUWRM")


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Formula:
    """An operator and its operands. `&`, `|` and `xor` take two or more."""

    operator: Operator
    operands: tuple[Formula, ...] = ()
    name: str = ""
    bound_ns: int | None = None
    """The deadline of `F[<=d]` or `G[<=d]`."""
    position: int = 0
    """Where the operator stands in the text."""
    depth: int = 0

    def fold(self, combine: Callable[[Formula, list[Result]], Result]) -> Result:
        """Combine the results of the operands, from the leaves up."""
        return fold(self, lambda formula: formula.operands, combine)

    def parts(self) -> list[Formula]:
        """All subformulas, left to right, each after its operands."""
        found: list[Formula] = []
        self.fold(lambda formula, _: found.append(formula))
        return found

    def names(self) -> tuple[str, ...]:
        """The propositions, in order of first mention."""
        return tuple(dict.fromkeys(part.name for part in self.parts() if part.name))

    def is_boolean(self) -> bool:
        return not any(part.operator in TEMPORAL for part in self.parts())

    def __str__(self) -> str:
        """The formula in ASCII operators, with parentheses wherever precedence would matter."""
        return self.fold(_text)


def _text(formula: Formula, texts: list[str]) -> str:
    operator = formula.operator
    if not texts:
        return formula.name or operator
    infix = len(texts) > 1
    texts = [
        f"({text})" if len(operand.operands) > 1 or (infix and operand.operator in TEMPORAL) else text
        for operand, text in zip(formula.operands, texts, strict=True)
    ]
    if infix:
        return f" {operator} ".join(texts)
    if formula.bound_ns is not None:
        return f"{operator}[<={format_duration(formula.bound_ns)}] {texts[0]}"
    return operator + ("" if operator == "!" or texts[0].startswith("(") else " ") + texts[0]
