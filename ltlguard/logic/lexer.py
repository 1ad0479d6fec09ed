"""Formula text to tokens: every spelling of every operator that can never be a name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ltlguard.logic.errors import FormulaError
from ltlguard.logic.names import qualified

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
COMPARISONS = {"≤": "<=", "≥": ">=", "≠": "!=", **{sign: sign for sign in ("==", "!=", "<=", ">=", "<", ">")}}
_NODE = r"\w++(?:-\w++)*+"
_TOKEN = re.compile(
    rf"(?:(?P<node>{_NODE})\.)?`(?P<quoted>(?:[^`]|``)++)`|(?P<name>{_NODE}\.[^\W\d]\w*)"
    r"|(?P<number>-?[0-9][0-9_]*+(?:\.[0-9]++)?+(?:[eE][-+]?[0-9]++)?+(?!\w))|(?P<word>\w+)"
    r"""|(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')|<->|<=>|->|=>|<>|[<>=!]=|&&|\|\||\[\]"""
    r"|(?P<bound>\[[^\[\]]*\])|\S"
)
_CONTEXT = 60


class Token(NamedTuple):
    kind: str
    """A key of SPELLINGS, or one of `name`, `number`, `text`, `compare`, `bound`, `unknown` and `end`."""
    text: str
    position: int
    value: Any = None
    """What the text stands for, such as a name without its backticks."""


def tokens(text: str) -> Iterator[Token]:
    """The tokens of `text`, the last of kind `end`. Words that only their place makes operators are names here."""
    for match in _TOKEN.finditer(text):
        word, position = match.group(), match.start()
        if word in OPERATORS:
            yield Token(OPERATORS[word], word, position)
        elif word in COMPARISONS:
            yield Token("compare", word, position, COMPARISONS[word])
        elif not word.strip("FGX"):  # A run such as `GF`.
            yield from (Token(letter, letter, position + offset) for offset, letter in enumerate(word))
        elif match.lastgroup == "quoted":
            name = qualified(match["node"] or "", match["quoted"].replace("``", "`"))
            yield Token("name", word, position, name)
        elif match.lastgroup == "word":
            yield Token("name" if word.isidentifier() else "unknown", word, position, word)
        else:
            yield Token(match.lastgroup or "unknown", word, position, word)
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
