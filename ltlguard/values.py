"""The value of a name that a rule compares, cut loose from the application's object."""

from __future__ import annotations

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from decimal import Decimal
    from typing import Any

    Plain = bool | int | float | Decimal | str | None

MAX_TEXT = 1000
"""The longest text in a formula. A value keeps one character more, so it compares as the whole would."""
_MAX_BITS = 1000


class Value:
    """Stands for its truth wherever only that is wanted."""

    __slots__ = ("kind", "label", "plain", "truth", "written_ns")

    def __init__(self, plain: Plain, truth: bool, label: str | None = None, kind: str | None = None) -> None:
        self.plain = plain
        self.truth = truth
        self.label = label
        """The name of an enum's member, which a rule may use in place of its value."""
        self.kind = kind
        """The name of the type, if it is none that a rule can compare."""
        self.written_ns = 0
        """Tells a write from the same value stated again, as by the child of a fork. A default has 0."""

    def __bool__(self) -> bool:
        return self.truth

    def is_like(self, other: Value) -> bool:
        """Whether writing one over the other is no change, as with 1 and 1.0."""
        return self.plain == other.plain and self.kind == other.kind

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self._fields() == other._fields()

    def __hash__(self) -> int:
        return hash(self._fields())

    def __repr__(self) -> str:
        return f"Value{self._fields()}"

    def _fields(self) -> tuple[object, ...]:
        return self.plain, self.truth, self.label, self.kind


def value_of(thing: Any) -> Value:
    """Raises what the object's truth test or conversion raises."""
    kind = type(thing)
    if kind is int and thing.bit_length() <= _MAX_BITS:
        return Value(thing, thing != 0)
    if kind is float or kind is bool or thing is None:
        return Value(thing, bool(thing))
    truth, label = bool(thing), None
    if _is(thing, "enum", "Enum"):
        label, thing = thing._name_ and thing._name_[:MAX_TEXT].replace("\0", ""), thing._value_
    if isinstance(thing, str):
        return Value(str.__getitem__(thing, slice(MAX_TEXT + 1)), truth, label)
    if thing is None or isinstance(thing, bool):
        return Value(thing, truth, label)
    if _is(thing, "decimal", "Decimal") and len(thing.as_tuple().digits) <= MAX_TEXT:
        number = sys.modules["decimal"].Decimal(thing) if thing.is_finite() or thing.is_infinite() else None
        return Value(float("nan") if number is None else number, truth, label)
    if _is(thing, "uuid", "UUID"):
        return Value(str(thing), truth, label)
    if isinstance(thing, int) or _is(thing, "numbers", "Integral"):
        if int(thing).bit_length() <= _MAX_BITS:
            return Value(int(thing), truth, label)
    elif isinstance(thing, float) or _is(thing, "numbers", "Real"):
        return Value(float(thing), truth, label)
    return Value(label, truth, label) if label else Value(None, truth, None, kind.__name__[:100])


def _is(thing: object, module: str, name: str) -> bool:
    """No instance exists before its module is imported, so this imports nothing."""
    return isinstance(thing, getattr(sys.modules.get(module), name, ()))


def as_value(written: Value | bool) -> Value:
    """A change says True and False without a wrapper."""
    return Value(written, written) if isinstance(written, bool) else written


def encode(value: Value) -> bytes:
    """The truth, the label, a zero byte, a letter for the type, and the value."""
    plain = value.plain
    if value.kind or plain is None:
        text = f"?{value.kind}" if value.kind else "n"
    elif isinstance(plain, int):
        text = f"{'b' if isinstance(plain, bool) else 'i'}{plain:d}"
    else:
        text = f"{'s' if isinstance(plain, str) else 'f' if isinstance(plain, float) else 'd'}{plain}"
    return f"{value.truth:d}{value.label or ''}\0{text}".encode(errors="surrogatepass")


def decode(data: bytes) -> Value:
    """Raises ValueError."""
    head, _, text = data.decode(errors="surrogatepass").partition("\0")
    if head[:1] not in ("0", "1") or max(len(head), len(text)) > MAX_TEXT + 30:
        raise ValueError("the bytes are not a value")
    tag, rest = text[:1], text[1:]
    if tag == "?":
        return Value(None, head[0] == "1", None, rest)
    return Value(_plain(tag, rest), head[0] == "1", head[1:] or None)


def is_encoded(data: bytes) -> bool:
    try:
        decode(data)
    except ValueError:
        return False
    return True


def _plain(tag: str, text: str) -> Plain:
    if tag in ("s", "n"):
        return text if tag == "s" else None
    if tag in ("i", "b", "f"):
        return float(text) if tag == "f" else int(text) if tag == "i" else text == "1"
    from decimal import Context, Decimal

    if tag != "d" or (number := Decimal(text, Context(traps=[]))).is_nan():
        raise ValueError("the bytes are not a value")
    return number
