"""Notice a misspelt text in a comparison: the trace never holds it, but holds one much like it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from ltlguard.logic.comparisons import Comparison
from ltlguard.logic.suggest import did_you_mean
from ltlguard.offline.traces.cells import quoted
from ltlguard.offline.traces.events import Entry
from ltlguard.offline.traces.value_cells import unpack
from ltlguard.protocol.rule import Rule

MAX_VALUES = 1000
"""A name with more different values holds free text, and gets no hint."""


class Constants:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._wanted = {pair for rule in rules for pair in _texts(rule)}
        self._packed: dict[str, set[str]] = {name: set() for name, _ in self._wanted}

    def note(self, entries: Iterable[Entry]) -> None:
        if not (packed := self._packed):
            return
        for _, name, value, _, _ in entries:
            if name in packed and type(value) is str:
                packed[name].add(value)
        self._packed = {name: values for name, values in packed.items() if len(values) <= MAX_VALUES}

    def warnings(self, rule: Rule, files: str) -> Iterator[str]:
        for name, constant in _texts(rule):
            values = map(unpack, self._packed.get(name, ()))
            held = {text for value in values for text in (value.plain, value.label) if isinstance(text, str)}
            unread = sorted(text for text in held if (name, text) not in self._wanted)
            if constant not in held and (hint := did_you_mean(constant, unread)):
                yield f"{name} is never {quoted(constant)} in {files}. {hint}"


def _texts(rule: Rule) -> list[tuple[str, str]]:
    """Each name, with each text that it must equal or differ from."""
    return [
        (str(each.left.name), constant)
        for each in rule.automaton._variables
        if isinstance(each, Comparison) and each.operator in ("==", "!=", "in", "not in")
        for constant in each.constants
        if isinstance(constant, str)
    ]
