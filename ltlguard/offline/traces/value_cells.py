"""Read the cells of a name that a rule compares. Their values are sorted on disk, so they are kept as text."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from ltlguard import values
from ltlguard.changes import Change
from ltlguard.logic.comparisons import Comparison
from ltlguard.offline.traces.cells import TraceError, is_truth, parse_truth, quoted
from ltlguard.offline.traces.events import Entry
from ltlguard.protocol.rule import Rule

if TYPE_CHECKING:
    from ltlguard.values import Plain

_NUMBER = re.compile(r"[-+]?(\d{1,300}(\.\d{0,300})?|\.\d{1,300})([eE][-+]?\d{1,3})?", re.ASCII)
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}", re.ASCII)
_WORDS = {"true": True, "false": False, "null": None}


def compared_types(rules: Iterable[Rule]) -> dict[str, frozenset[type]]:
    """For each compared name, the types of the constants that it meets."""
    types: dict[str, frozenset[type]] = {}
    for comparison in (v for rule in rules for v in rule.automaton._variables if isinstance(v, Comparison)):
        for term in comparison.terms:
            types[term.name] = types.get(term.name, frozenset()).union(map(type, comparison.constants))
    return types


def parse_value(cell: Any, types: frozenset[type], comma_is_decimal: bool) -> str | None:
    """A cell has no type of its own: `007` is a text beside `== "007"`, and a number beside `< 20`."""
    if cell is None or cell == "":
        return _packed(values.value_of(None))
    if isinstance(cell, list | dict):
        raise TraceError(f"{quoted(str(cell))} is not a single value")
    return _parse_text(str(cell).lower() if isinstance(cell, bool) else cell, types, comma_is_decimal)


def recorded_value(notes: Mapping[str, Any], truth: bool) -> str:
    """The value in the fields `holds`, `type` and `label` of a recording."""
    plain, kind, label = notes["holds"], notes.get("type"), notes.get("label")
    if isinstance(plain, list | dict):
        raise TraceError(f"{quoted(str(plain))} is not a single value")
    if kind == "other":
        return _packed(values.Value(None, truth, None, str(plain)[:100]))
    if isinstance(plain, str) and kind != "text":
        try:
            plain = float(plain) if kind == "float" else Decimal(plain)
        except (ArithmeticError, ValueError):
            raise TraceError(f'{quoted(plain)} is not a number; a text needs "type": "text"') from None
    name = str(label)[: values.MAX_TEXT].replace("\0", "") if label else None
    return _packed(values.Value(values.value_of(plain).plain, truth, name))


def unpacked(entries: Iterable[Entry], compared: Collection[str]) -> Iterator[Change]:
    """Takes entries that hold no marks, and gives them their values."""
    if not compared:
        return iter(entries)  # type: ignore[arg-type]
    return (
        (time_ns, name, unpack(value) if isinstance(value, str) else value, key, origin)  # type: ignore[misc]
        for time_ns, name, value, key, origin in entries
    )


@lru_cache(1024)
def _parse_text(text: str, types: frozenset[type], comma_is_decimal: bool) -> str | None:
    plain: Plain = text
    word, kinds = text.strip().lower(), types - {type(None)}
    if kinds == {str}:
        plain = None if word == "null" and kinds != types else text
    elif word == "unknown" and str not in kinds:
        return None
    elif word in _WORDS:
        plain = _WORDS[word]
    elif kinds == {bool} and is_truth(word):
        plain = parse_truth(word)
    elif comma_is_decimal and _THOUSANDS_OR_DECIMALS.fullmatch(word):
        raise TraceError(
            f"the value {quoted(text)} may have decimals or a thousands separator; use a decimal comma"
        )
    elif _NUMBER.fullmatch(number := word.replace(",", ".") if comma_is_decimal else word):
        plain = Decimal(number)
    return _packed(values.value_of(plain))


def _packed(value: values.Value) -> str:
    return values.encode(value).decode("latin-1")


@lru_cache(1024)
def unpack(packed: str) -> values.Value:
    return values.decode(packed.encode("latin-1"))
