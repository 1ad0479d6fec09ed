"""Formula text to tokens: every spelling of every operator."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from ltlguard.logic.errors import FormulaError

SPELLINGS = {
    "true": "true True TRUE 1 ⊤",
    "false": "false False FALSE 0 ⊥",
    "!": "! ~ ¬ not",
    "&": "& && ∧ and",
    "|": "| || ∨ or",
    "xor": "xor ^ ⊕",
    "->": "-> => → ⇒ ⟹ implies",
    "<->": "<-> <=> ↔ ⇔ ⟺",
    "X": "X ○ ◯ next",
    "F": "F <> ◇ ◊ ⋄ ♢ eventually",
    "G": "G [] □ ◻ ☐ always",
    "U": "U ∪ until",
    "W": "W",
    "R": "R",
    "M": "M",
    "(": "(",
    ")": ")",
}
OPERATORS = {
    spelling: operator for operator, spellings in SPELLINGS.items() for spelling in spellings.split()
}
_TOKEN = re.compile(
    r"(?P<name>\w++(?:-\w++)*+\.[^\W\d]\w*)|(?P<word>\w+)|<->|<=>|->|=>|<>|&&|\|\||\[\]"
    r"|(?P<bound>\[[^\[\]]*\])|\S"
)
_CONTEXT = 60


class Token(NamedTuple):
    kind: str
    """A key of SPELLINGS, or one of `name`, `bound`, `unknown` and `end`."""
    text: str
    position: int


def tokens(text: str) -> Iterator[Token]:
    """The tokens of `text`, the last of kind `end`."""
    for match in _TOKEN.finditer(text):
        word, position = match.group(), match.start()
        if word in OPERATORS:
            yield Token(OPERATORS[word], word, position)
        elif not word.strip("FGX"):  # A run such as `GF`.
            yield from (Token(letter, letter, position + offset) for offset, letter in enumerate(word))
        elif match.lastgroup == "word":
            yield Token("name" if word.isidentifier() else "unknown", word, position)
        else:
            yield Token(match.lastgroup or "unknown", word, position)
    yield Token("end", "", len(text.rstrip()))


def error_at(text: str, position: int, problem: str, hint: str = "") -> FormulaError:
    """An error that shows its place in the text with a caret."""
    before = text[:position].rpartition("\n")[2]
    after = text[position:].partition("\n")[0].rstrip()
    place = f"column {len(before) + 1}"
    if "\n" in text.strip():
        line_number = text.count("\n", 0, position) + 1
        place = f"line {line_number}, {place}"
    if len(before) > _CONTEXT:
        before = "..." + before[-_CONTEXT:]
    if len(after) > _CONTEXT:
        after = after[:_CONTEXT] + "..."
    line = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in before + after)
    return FormulaError(f"{place}: {problem}\n  {line}\n  {' ' * len(before)}^\n{hint}".rstrip())
