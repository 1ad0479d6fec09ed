"""One node's windows and preludes as messages."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, chain, cycle, repeat
from operator import sub

from ltlguard.changes import WRITTEN, Origin, Place
from ltlguard.logic.masks import members
from ltlguard.protocol.relay.wire import (
    as_bytes,
    decode_place,
    encode_place,
    from_bytes,
    require,
    split_causes,
)
from ltlguard.protocol.search.history import ORIGIN, Window
from ltlguard.protocol.search.inputs import MAX_SLOT_BYTES, SLOT, slot_bytes, slot_of
from ltlguard.protocol.search.location import Memo, Part
from ltlguard.protocol.search.prelude import MAX_ENTRIES, Prelude
from ltlguard.protocol.v1 import relay_pb2 as pb
from ltlguard.values import is_encoded

USUAL_FORMS = 4
FROM_ORIGIN = (2, 3)
"""The usual forms of a window that reaches back to before the node had a value."""


class WindowCodec:
    """The windows of one node."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._places = [part.ready, part.lost, *(1 << index for index in members(part.propositions))]
        self._width = (len(self._places) + 7) // 8
        self._packed = Memo(lambda value: sum(1 << i for i, bit in enumerate(self._places) if value & bit))
        self._unpacked = Memo(lambda packed: sum(self._places[i] for i in members(packed)))
        firsts = [part.ready, part.ready | part.propositions]
        self._usual: list[tuple[int, ...]] = [(*none, first) for none in ((), (0,)) for first in firsts]
        """By form: the node's one proposition begins false or true, perhaps after having no value, and then flips."""
        self._is_simple = part.propositions.bit_count() == 1 and not part.slots
        self._forms = {values: form for form, values in enumerate(self._usual)}

    def encode(self, window: Window, step_ns: int, out: pb.Window) -> None:
        times, values, origins = zip(*window.entries, strict=True)
        out.node, out.start = self._part.index, times[0] - step_ns
        out.gaps.extend(map(sub, (*times[1:], window.until_ns), times))
        self.encode_entries(values, origins, out)

    def usual_form(
        self, start_ns: int, values: tuple[int, ...], origins: Sequence[Origin | None]
    ) -> int | None:
        """The form that says all that `encode_entries` would, if there is one."""
        form = self._forms.get(self._spelt(values)) if self._is_simple and not any(origins) else None
        return None if form in FROM_ORIGIN and start_ns != ORIGIN else form

    def encode_entries(
        self, values: tuple[int, ...], origins: Sequence[Origin | None], out: pb.Window
    ) -> None:
        """All but their times."""
        if self._part.slots:
            out.slots.extend(
                slot_bytes(value >> shift & SLOT) for value in values for shift in self._part.slots
            )
            values = tuple(value & self._part.mask for value in values)
        out.values = b"".join(
            [self._packed[value].to_bytes(self._width, "little") for value in self._spelt(values)]
        )
        if any(origins):
            causes = [origin and origin[0] for origin in origins]
            out.caused.extend(index for index, cause in enumerate(causes) if cause)
            out.causes = b"".join(filter(None, causes))
            numbers: dict[Place, int] = {}
            placed = [numbers.setdefault(o[1], len(numbers) + 1) if o and o[1] else 0 for o in origins]
            if numbers:
                out.places.extend(map(encode_place, numbers))
                out.placed.extend(placed)

    def decode(self, window: pb.Window, step_ns: int, latest_ns: int) -> Window:
        return self.decode_entries(window, step_ns + window.start, list(window.gaps), latest_ns)

    def decode_entries(self, window: pb.Window, start_ns: int, gaps: list[int], latest_ns: int) -> Window:
        """With these times in place of the message's own."""
        data, width = window.values, self._width
        times, until_ns = _times(start_ns, gaps, latest_ns)
        require(width <= len(data) <= width * len(times) and not len(data) % width, "the size of a window")
        packed = [from_bytes(data[start : start + width]) for start in range(0, len(data), width)]
        require(max(packed).bit_length() <= len(self._places), "a value in a window")
        values = [self._unpacked[value] for value in packed]
        if unspelt := len(times) - len(values):
            require(self._part.propositions, "the size of a window")
            values += ([values[-1] ^ self._places[2], values[-1]] * unspelt)[:unspelt]
        if self._part.slots:
            self._fill_slots(values, window.slots)
        origins: list[Origin | None] = [None] * len(times)
        if window.placed:
            require(len(window.placed) == len(times) and max(window.placed) <= len(window.places), "a place")
            shared = [None, *((None, decode_place(place), WRITTEN) for place in window.places)]
            origins = [shared[number] for number in window.placed]
        if window.caused:
            require(max(window.caused) < len(times), "a cause")
            for index, cause in zip(window.caused, split_causes(window.causes), strict=False):
                origins[index] = (cause, (origins[index] or (None, None))[1], WRITTEN)
        return Window(list(zip(times, values, origins, strict=True)), until_ns)

    def decode_usual(self, form: int, start_ns: int, gaps: list[int], latest_ns: int) -> Window:
        times, until_ns = _times(ORIGIN if form in FROM_ORIGIN else start_ns, gaps, latest_ns)
        first = self._usual[form]
        require(self._is_simple and len(first) <= len(times), "the form of a window")
        values = chain(first, cycle((first[-1] ^ self._part.propositions, first[-1])))
        return Window(list(zip(times, values, repeat(None))), until_ns)

    def _spelt(self, values: tuple[int, ...]) -> tuple[int, ...]:
        """Without those at the end that only flip the node's one proposition."""
        spelt, flip = len(values), self._part.propositions
        if flip.bit_count() == 1:
            if spelt > 3 and values[3:] == values[1:-2]:
                spelt = 3 if values[1] ^ values[2] == flip else spelt
            while spelt > 1 and values[spelt - 1] ^ values[spelt - 2] == flip:
                spelt -= 1
        return values[:spelt]

    def _fill_slots(self, values: list[int], slots: Sequence[bytes]) -> None:
        shifts = self._part.slots
        require(len(slots) == len(values) * len(shifts), "the size of a window")
        for data in set(slots) - {b""}:
            require(len(data) <= MAX_SLOT_BYTES and is_encoded(data), "a value in a window")
        for index, data in enumerate(slots):
            values[index // len(shifts)] |= slot_of(data) << shifts[index % len(shifts)]

    def prelude(self, window: Window, size: int) -> Prelude:
        """What the first entries of a window amount to, if the node got all its values at once."""
        ready, mask = self._part.ready, self._part.propositions
        entries = [(ns, value & mask, 0 if value & ready else mask) for ns, value, _ in window.entries[:size]]
        return Prelude(window.until_ns, entries)

    def decode_prelude_of(self, window: Window, size: int) -> Prelude:
        require(size <= min(len(window.entries), MAX_ENTRIES + 1), "the size of a prelude")
        prelude = self.prelude(window, size)
        require(prelude.entries[:1] == Prelude.begin(self._part).entries, "the start of a prelude")
        return prelude

    def encode_prelude(self, prelude: Prelude, out: pb.Prelude, is_compact: bool) -> None:
        times = [*(entry[0] for entry in prelude.entries), prelude.time_ns]
        out.node = self._part.index
        out.gaps.extend(map(sub, times[1:], times))
        sets = [entry[1:] for entry in prelude.entries[1:]]
        spelt = len(sets)
        while (
            is_compact and self._is_simple and spelt > 1 and sets[spelt - 1] == self._flip(*sets[spelt - 2])
        ):
            spelt -= 1
        out.sets.extend(as_bytes(mask) for pair in sets[:spelt] for mask in pair)
        out.flips = len(sets) - spelt

    def decode_prelude(self, prelude: pb.Prelude, latest_ns: int) -> Prelude:
        times, sets = list(accumulate(prelude.gaps, initial=ORIGIN)), list(map(from_bytes, prelude.sets))
        if flips := prelude.flips:
            require(self._is_simple and len(sets) > 1 and flips < MAX_ENTRIES, "the size of a prelude")
            sets += ([*self._flip(*sets[-2:]), *sets[-2:]] * flips)[: 2 * flips]
        require(len(sets) == 2 * (len(times) - 2) <= 2 * MAX_ENTRIES, "the size of a prelude")
        require(all(ORIGIN <= time_ns <= latest_ns for time_ns in times), "a time in a prelude")
        require(not any(mask & ~self._part.propositions for mask in sets), "a value in a prelude")
        entries = zip(times[1:-1], sets[::2], sets[1::2], strict=True)
        return Prelude(times[-1], [*Prelude.begin(self._part).entries, *entries])

    def _flip(self, true: int, missing: int) -> tuple[int, int]:
        return true ^ self._part.propositions, missing


def _times(start_ns: int, gaps: list[int], latest_ns: int) -> tuple[list[int], int]:
    """Those of a window's entries, and its end."""
    times = list(accumulate(gaps, initial=start_ns))
    until_ns = times.pop()
    require(times and start_ns >= ORIGIN and until_ns <= latest_ns and all(gaps[:-1]), "a time in a window")
    return times, until_ns
