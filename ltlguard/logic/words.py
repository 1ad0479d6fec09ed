"""Words that are operators only where a name could not stand, so that a proposition may be called `once`.

After an operand no name can stand, so there such a word is always an operator. Where an operand is due, it is a
name unless the rest of the formula reads further with a prefix operator in its place.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ltlguard.logic.durations import parse_duration
from ltlguard.logic.lexer import Token, error_at
from ltlguard.logic.terms import count_of

PREFIXES = {
    "Y": "Y",
    "previously": "Y",
    "O": "O",
    "once": "O",
    "H": "H",
    "historically": "H",
    "count": "count",
    "never": "never",
}
INFIXES = {
    ("S",): "S",
    ("since",): "S",
    ("after",): "after",
    ("only", "after"): "only after",
    ("leads", "to"): "leads to",
}
ENDINGS = {("within",): "within", ("at", "most"): "at most"}
"""These take all that follows them."""
_OPERANDS = ("name", "true", "false")
_BEFORE_OPERAND = ("!", "X", "F", "G", "(", "bound")
_AFTER_OPERAND = (")", "test")
_BETWEEN = ("&", "|", "xor", "->", "<->", "U", "W", "R", "M")


def resolve_words(text: str, found: Sequence[Token]) -> Iterator[Token]:
    """The tokens, with each such operator as one token of its own kind."""
    reach = _reach(found) if any(token.text in PREFIXES for token in found) else {}
    index, wants_operand = 0, True
    while index < len(found):
        token, width = found[index], 1
        if wants_operand and token.text in PREFIXES:
            if reach[index + 1, True] > reach[index + 1, False]:
                token = token._replace(kind=PREFIXES[token.text])
        elif not wants_operand and (phrase := _phrase(found, index)):
            kind, width = phrase
            token = Token(kind, " ".join(each.text for each in found[index : index + width]), token.position)
            if kind in ENDINGS.values():
                rest = found[index + width :]
                yield token._replace(
                    value=_duration(text, rest) if kind == "within" else _at_most(text, rest)
                )
                yield found[-1]
                return
        yield token
        index += width
        wants_operand = token.kind not in _OPERANDS + _AFTER_OPERAND


def _phrase(found: Sequence[Token], index: int) -> tuple[str, int] | None:
    for width in 1, 2:
        words = tuple(token.text for token in found[index : index + width])
        if kind := INFIXES.get(words) or ENDINGS.get(words):
            return kind, width
    return None


def _reach(found: Sequence[Token]) -> dict[tuple[int, bool], int]:
    """How far the tokens can be read from each index on, if an operand is due there and if not."""
    reach: dict[tuple[int, bool], int] = {}
    for index in reversed(range(len(found))):
        token = found[index]
        reach[index, True] = reach[index, False] = index
        if token.kind in _OPERANDS or token.kind in _BEFORE_OPERAND:
            reach[index, True] = reach[index + 1, token.kind in _BEFORE_OPERAND]
        if token.text in PREFIXES:
            reach[index, True] = max(reach[index, True], reach[index + 1, True])
        kind, width = _phrase(found, index) or (token.kind, 1)
        if kind in ("end", "at most") or (kind == "within" and found[index + 1].kind not in ("name", "end")):
            reach[index, False] = len(found)
        elif kind in _AFTER_OPERAND or kind in _BETWEEN or kind in INFIXES.values():
            reach[index, False] = reach[index + width, kind not in _AFTER_OPERAND]
    return reach


def _duration(text: str, rest: Sequence[Token]) -> int:
    try:
        return parse_duration(text[rest[0].position :])
    except ValueError as error:
        hint = "The duration ends the sentence, as in: paid leads to shipped within 5s."
        if ")" in text[rest[0].position :]:
            hint += "\nInside a formula, write F[<=5s] shipped."
        elif any(token.text == "unless" for token in rest):
            hint += "\nFor an exception, write: paid leads to shipped | cancelled within 5s."
        elif any(token.text == "after" for token in rest):
            hint += "\nFor a time without q after p, write G(p -> G[<=5s] !q)."
        raise error_at(text, rest[0].position, str(error), hint) from None


def _at_most(text: str, rest: Sequence[Token]) -> tuple[int, int | None]:
    """How often, and in what time."""
    words = [token.text for token in rest]
    if words[0] in ("once", "twice"):
        times, rest = 1 + (words[0] == "twice"), rest[1:]
    elif words[1:2] in (["times"], ["time"]):
        times, rest = count_of(text, rest[0]), rest[2:]
    else:
        hint = "Write: p at most once, p at most 3 times, or p at most 3 times in 1h."
        raise error_at(text, rest[0].position, "expected 'once', or a number and 'times'", hint)
    if rest[0].kind == "end":
        return times, None
    if rest[0].text != "in":
        hint = "A sentence is a whole formula. Inside one, write count(p) <= 3 or count[<=1h](p) <= 3."
        if rest[0].text in ("per", "within", "every"):
            hint = "Write: p at most 3 times in 1h"
        raise error_at(text, rest[0].position, "expected 'in' and a duration, or the end", hint)
    return times, _duration(text, rest[1:])
