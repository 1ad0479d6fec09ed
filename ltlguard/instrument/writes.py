"""Writes that share a stamp, and the changes that they become."""

from __future__ import annotations

from ltlguard.changes import LOADED, WRITTEN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Mapping
    from typing import Any

    from ltlguard.changes import Change, Content, Origin, Place

    Writes = dict[tuple[str, str | None], object]
    """By name and key: True, False, None for unknown, a Value, PULSE, or a Detailed."""

PULSE = object()
"""The value that is true for one nanosecond."""


class Detailed:
    """A value with what its origin says besides the span. As a pulse, it lasts one nanosecond."""

    __slots__ = ("basis", "is_pulse", "place", "value")

    def __init__(
        self, value: Content, basis: int = WRITTEN, place: Place | None = None, is_pulse: bool = False
    ) -> None:
        self.value = value
        self.basis = basis
        self.place = place
        self.is_pulse = is_pulse


def loaded(value: Content) -> Detailed:
    """A truth that was read from a row, not written."""
    return Detailed(value, LOADED)


def lasting(value: object) -> object:
    """The truth that a write leaves behind."""
    if type(value) is Detailed:
        return False if value.is_pulse else value.value
    return False if value is PULSE else value


def unkeyed(values: Mapping[str, object]) -> Writes:
    return {(name, None): value for name, value in values.items()}


def spread(writes: Any, time_ns: int, origin: Origin | None, append: Callable[[Change], None]) -> int:
    """Append the changes of writes that share a stamp, and return the last stamp used."""
    ends: list[Change] = []
    for (name, key), value in writes.items():
        own, is_pulse = origin, value is PULSE
        if is_pulse:
            value = True
        elif type(value) is Detailed:
            if value.basis != WRITTEN or value.place:
                span, place, _ = origin or (None, None, WRITTEN)
                own = (span, value.place or place, value.basis)
            is_pulse, value = value.is_pulse, value.value
        append((time_ns, name, value, key, own))
        if is_pulse:
            ends.append((time_ns + 1, name, False, key, own))
    for end in ends:
        append(end)
    return time_ns + bool(ends)
