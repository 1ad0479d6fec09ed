"""Notices a pulse in a rule that says `X` or `Y` without `events`: its next letter is only its own end."""

from __future__ import annotations

from collections.abc import Iterable

from ltlguard.changes import Change
from ltlguard.logic.parser import parse
from ltlguard.logic.table import is_table
from ltlguard.protocol.rule import Rule

MAX_CHANGES = 10_000
"""It looks at this many, and then costs nothing."""


class PulseCheck:
    """Is false once it has nothing more to do."""

    def __init__(self, rule: Rule) -> None:
        is_formula = rule.events is None and not is_table(rule.compiled)
        operators = [part.operator for part in parse(rule.compiled.formula).parts()] if is_formula else []
        self._operator = next((operator for operator in "XY" if operator in operators), None)
        self._left = MAX_CHANGES if self._operator else 0
        self._raised: dict[str, tuple[int, str | None]] = {}

    def __bool__(self) -> bool:
        return self._left > 0

    def review(self, changes: Iterable[Change]) -> str | None:
        """Returns the warning, at most once."""
        for time_ns, name, value, key, _ in changes:
            self._left -= 1
            if value is True:
                self._raised[name] = time_ns + 1, key
            elif value is False and self._raised.get(name) == (time_ns, key):
                self._left = 0
                neighbour = "next" if self._operator == "X" else "previous"
                return (
                    f"{name} is a pulse, which is two changes: it rises, and falls one nanosecond later. "
                    f'{self._operator} means the {neighbour} change. For the {neighbour} event, set events = "all"'
                )
        return None
