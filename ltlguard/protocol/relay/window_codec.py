"""One node's windows and preludes as messages."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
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


class WindowCodec:
    """The windows of one node."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._places = [part.ready, part.lost, *(1 << index for index in members(part.propositions))]
        self._width = (len(self._places) + 7) // 8
        self._packed = Memo(lambda value: sum(1 << i for i, bit in enumerate(self._places) if value & bit))
        self._unpacked = Memo(lambda packed: sum(self._places[i] for i in members(packed)))

    def encode(self, window: Window, step_ns: int, out: pb.Window) -> None:
        times, values, origins = zip(*window.entries, strict=True)
        out.node, out.start = self._part.index, times[0] - step_ns
        out.gaps.extend(map(sub, (*times[1:], window.until_ns), times))
        if self._part.slots:
            out.slots.extend(
                slot_bytes(value >> shift & SLOT) for value in values for shift in self._part.slots
            )
            values = tuple(value & self._part.mask for value in values)
        spelt = len(values)
        if self._part.propositions.bit_count() == 1:
            while spelt > 1 and values[spelt - 1] ^ values[spelt - 2] == self._part.propositions:
                spelt -= 1
        out.values = b"".join(
            [self._packed[value].to_bytes(self._width, "little") for value in values[:spelt]]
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
        gaps, data, width = list(window.gaps), window.values, self._width
        times = list(accumulate(gaps, initial=step_ns + window.start))
        until_ns = times.pop()
        require(
            times and times[0] >= ORIGIN and until_ns <= latest_ns and all(gaps[:-1]), "a time in a window"
        )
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

    def _fill_slots(self, values: list[int], slots: Sequence[bytes]) -> None:
        shifts = self._part.slots
        require(len(slots) == len(values) * len(shifts), "the size of a window")
        for data in set(slots) - {b""}:
            require(len(data) <= MAX_SLOT_BYTES and is_encoded(data), "a value in a window")
        for index, data in enumerate(slots):
            values[index // len(shifts)] |= slot_of(data) << shifts[index % len(shifts)]

    def encode_prelude(self, prelude: Prelude, out: pb.Prelude) -> None:
        times = [*(entry[0] for entry in prelude.entries), prelude.time_ns]
        out.node = self._part.index
        out.gaps.extend(map(sub, times[1:], times))
        out.sets.extend(as_bytes(mask) for entry in prelude.entries[1:] for mask in entry[1:])

    def decode_prelude(self, prelude: pb.Prelude, latest_ns: int) -> Prelude:
        times, sets = list(accumulate(prelude.gaps, initial=ORIGIN)), list(map(from_bytes, prelude.sets))
        require(len(sets) == 2 * (len(times) - 2) <= 2 * MAX_ENTRIES, "the size of a prelude")
        require(all(ORIGIN <= time_ns <= latest_ns for time_ns in times), "a time in a prelude")
        require(not any(mask & ~self._part.propositions for mask in sets), "a value in a prelude")
        entries = zip(times[1:-1], sets[::2], sets[1::2], strict=True)
        return Prelude(times[-1], [*Prelude.begin(self._part).entries, *entries])
