"""The entries of a spec's `[propositions]`, checked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from ltlguard.instrument.arguments import PULSES, check_on

FIELDS = ("target", "key", "equals", "kind", "on")
KINDS = ("attribute", "predicate", "during", "pulse")
MAX_TARGET_LENGTH = 1000
ANY_KEY = "key"
"""Stands for the key of a name that is written by hand, where the spec gives it no word."""
Scalar = str | int | float | bool


class TargetError(ValueError):
    """An entry of `[propositions]` is malformed, or names something that does not exist."""


@dataclass(frozen=True)
class Target:
    """One entry of `[propositions]`."""

    name: str
    target: str | None
    """`pkg.mod:Class.attr` or `pkg.mod:function`. None for a name that the code writes by hand."""
    key: str | None = None
    equals: tuple[Scalar, ...] | None = None
    """The values for which the proposition is true. Without them, the value's own truth counts."""
    kind: str | None = None
    """One of KINDS. By default `during` for a function or method, and otherwise `attribute`."""
    on: str = "write"
    """As in `@proposition`. For an insert or a delete, the target may be just `pkg.mod:Class`."""

    @property
    def local_name(self) -> str:
        return self.name.rpartition(".")[2]

    @classmethod
    def from_table(cls, name: str, table: object) -> Target:
        """Check an entry: a table, or just the text of its `target`."""
        try:
            return cls(name, **_checked({"target": table} if isinstance(table, str) else table))
        except TargetError as error:
            raise TargetError(f"proposition {name!r}: {error}") from None


def _checked(table: object) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise TargetError('expected a table such as { target = "shop.orders:Order.paid" }')
    for field in table:
        if field not in FIELDS:
            raise TargetError(f"unknown key {field!r}{hint(str(field), FIELDS)}")
    target, key, equals, kind, on = (table.get(field) for field in FIELDS)
    if target is None:
        return _by_hand(table)
    if not isinstance(target, str) or len(target) > MAX_TARGET_LENGTH or not _is_target(target):
        raise TargetError('target must look like "pkg.module:Class.attribute" or "pkg.module:function"')
    if kind is not None and kind not in KINDS:
        raise TargetError(f"kind must be one of {', '.join(KINDS)}{hint(str(kind), KINDS)}")
    try:
        on = "write" if on is None else check_on(on)
    except TypeError as error:
        raise TargetError(str(error)) from None
    if on != "write" and kind in ("during", "pulse"):
        raise TargetError(f"on = {on!r} follows a model's rows, and does not go with kind {kind!r}")
    if "." not in target.partition(":")[2] and (on not in PULSES or kind or equals is not None):
        if on != "write":
            raise TargetError("the target must name a column or a predicate, as in module:Class.name")
        if kind in ("attribute", "predicate"):
            raise TargetError(f"kind {kind!r} needs a target of the form module:Class.name")
        kind = kind or "during"
    if key is not None:
        if kind == "during":
            raise TargetError('a during proposition has no key; for one event per key, set kind = "pulse"')
        if not isinstance(key, str) or not (_is_path(key) if kind == "pulse" else key.isidentifier()):
            raise TargetError("key must be the name of an attribute, or for a pulse of a parameter")
    if equals is not None:
        if kind in ("during", "pulse"):
            raise TargetError(f"equals does not go with kind {kind!r}")
        equals = tuple(equals) if isinstance(equals, list) else (equals,)
        if not equals or not all(isinstance(value, Scalar) for value in equals):
            raise TargetError("equals must be a text, number or Boolean, or a list of those")
    return {"target": target, "key": key, "equals": equals, "kind": table.get("kind"), "on": on}


def _by_hand(table: Mapping[str, object]) -> dict[str, Any]:
    key, kind = table.get("key", False), table.get("kind")
    if kind is not None and kind not in KINDS:
        raise TargetError(f'without a target, kind can only be "pulse"{hint(str(kind), ["pulse"])}')
    for field, value in table.items():
        if field != "key" and (field, value) != ("kind", "pulse"):
            raise TargetError(f'{field} = {value!r} needs a target, such as "pkg.module:Class.attribute"')
    if not isinstance(key, bool) and not (isinstance(key, str) and _is_path(key)):
        raise TargetError('key must be true, or a word for what the key is, such as "order_id"')
    return {"target": None, "key": ANY_KEY if key is True else key or None, "kind": kind}


def _is_target(text: str) -> bool:
    module, _, path = text.partition(":")
    return _is_path(module) and _is_path(path)


def _is_path(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))


def hint(word: str, known: Iterable[str]) -> str:
    matches = get_close_matches(word, list(known), n=1)
    return f"; did you mean {matches[0]!r}?" if matches else ""
