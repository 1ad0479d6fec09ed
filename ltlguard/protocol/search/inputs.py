"""How the writes of a name become bits of the state.

A comparison with constants is one bit, which its node works out as it records the write: the value goes no further.
A value that is compared with another has a *slot*, a stretch of the state's high bits that holds its bytes. So
histories, windows and letters carry it as they carry every other bit.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from ltlguard.changes import Change
from ltlguard.logic.comparisons import (
    HAS_VALUE,
    Comparison,
    IncomparableError,
    Term,
    Variable,
    is_local,
    names_in,
)
from ltlguard.values import Value, as_value, decode, encode

if TYPE_CHECKING:
    from ltlguard.protocol.search.history import History
    from ltlguard.protocol.search.location import Part

MAX_SLOT_BYTES = 200
SLOT_WIDTH = 8 * MAX_SLOT_BYTES + 1
SLOT = (1 << SLOT_WIDTH) - 1
"""A slot's bytes are followed by a 1. An empty slot is a missing value."""


def slot_of(data: bytes) -> int:
    return int.from_bytes(data + b"\1", "little") if data else 0


def slot_bytes(slot: int) -> bytes:
    return slot.to_bytes((slot.bit_length() + 7) // 8, "little")[:-1]


def slot_value(slot: int) -> Value | None:
    return decode(slot_bytes(slot)) if slot else None


def lay_out_slots(variables: Sequence[Variable], first_bit: int) -> dict[Term, int]:
    """The lowest bit of each slot."""
    terms = [
        term
        for each in variables
        if isinstance(each, Comparison) and not is_local(each)
        for term in each.terms
    ]
    distinct = dict.fromkeys([*(Term(term.name) for term in terms), *terms])
    return {term: first_bit + SLOT_WIDTH * index for index, term in enumerate(distinct)}


def mask_of(variables: Sequence[Variable], names: Sequence[str]) -> int:
    """The bits that writes of these names set."""
    return sum(1 << i for i, each in enumerate(variables) if is_local(each) and names_in(each)[0] in names)


class Reading:
    """Writes the values of one compared name into histories. `names` are its spellings."""

    def __init__(
        self,
        variables: Sequence[Variable],
        shifts: Mapping[Term, int],
        names: Sequence[str],
        warn: Callable[[str], None],
    ) -> None:
        self._mask = mask_of(variables, names)
        self._variables = [(1 << i, each) for i, each in enumerate(variables) if self._mask >> i & 1]
        self._shifts = [(shifts[Term(n)], shifts.get(Term(n, True))) for n in names if Term(n) in shifts]
        self._slots = sum(SLOT << shift for pair in self._shifts for shift in pair if shift)
        self._name = names[0]
        self._warn = warn
        self._examples: dict[int | None, Value | bool | None] = {None: None}

    def bits(self, written: Value | bool | None) -> int | None:
        """Those that the value makes true; None if that cannot be known."""
        if written is None:
            return None
        value, bits = as_value(written), 0
        try:
            for bit, variable in self._variables:
                if value.truth if isinstance(variable, str) else variable.holds(value):
                    bits |= bit
            if self._shifts and len(encode(value)) > MAX_SLOT_BYTES:
                raise IncomparableError(f"a value of {self._name} is too long to be compared with another")
        except IncomparableError as error:
            self._warn(f"{error}, so its truth is unknown")
            return None
        return bits

    def example_of(self, written: Value | bool | None) -> Value | bool | None:
        """One value for all that compare with the constants in the same way. Not for a name with slots."""
        return self._examples.setdefault(self.bits(written), written)

    def write(self, part: Part, history: History, change: Change) -> bool:
        """See `History.write`."""
        time_ns, _, written, _, origin = change
        if (bits := self.bits(written)) is None:
            return history.write(part, time_ns, self._mask, None, origin, 0, self._slots)
        if self._shifts:
            assert written is not None
            entries = history.entries
            before = entries[-2 if entries[-1][0] == time_ns and len(entries) > 1 else -1][1]
            # A key that the node may have forgotten counts as new. If it is not, its loss casts the doubt.
            bits |= self._slotted(as_value(written), before, has_gap=bool(before & part.lost))
        return history.write(part, time_ns, self._mask, True, origin, bits, self._slots)

    def _slotted(self, value: Value, before: int, has_gap: bool) -> int:
        new, bits = slot_of(encode(value)), 0
        for shift, previous_shift in self._shifts:
            old = before >> shift & SLOT
            if old == new or ((was := slot_value(old)) is not None and was.is_like(value)):
                return before & self._slots
            bits |= new << shift
            if previous_shift:  # After a gap nobody knows the value before.
                bits |= (old or (0 if has_gap else new)) << previous_shift
        return bits


class Comparer:
    """Works out the comparisons that read slots."""

    def __init__(self, variables: Sequence[Variable], shifts: Mapping[Term, int]) -> None:
        self._shifts = shifts
        self._comparisons = [
            (1 << i, each)
            for i, each in enumerate(variables)
            if isinstance(each, Comparison) and not is_local(each)
        ]
        self.mask = sum(bit for bit, _ in self._comparisons)
        self._presences = [
            (1 << variables.index(Comparison(term, HAS_VALUE)), SLOT << shift)
            for term, shift in shifts.items()
            if not term.previous
        ]

    def written(self, flips: int) -> int:
        """For each name whose slot has some of these bits, the variable that says that it has a value."""
        return sum(bit for bit, slot in self._presences if flips & slot)

    def known(self, state: int) -> int:
        """The comparisons that miss no value."""
        missing = {term for term, shift in self._shifts.items() if not state >> shift & SLOT}
        return sum(bit for bit, each in self._comparisons if missing.isdisjoint(each.terms))

    def bits(self, state: int) -> int:
        """Raises IncomparableError."""
        values: dict[Term | None, Value | None] = {
            term: slot_value(state >> shift & SLOT) for term, shift in self._shifts.items()
        }
        for _, each in self._comparisons:
            # Beside a constant a missing value is false, but this one is only forgotten.
            if not each.right and values[each.left] is None and values[Term(each.left.name)] is not None:
                raise IncomparableError(f"{each} needs a value that was lost")
        return sum(
            bit for bit, each in self._comparisons if each.holds(values[each.left], values.get(each.right))
        )
