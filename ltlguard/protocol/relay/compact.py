"""The windows, bounds and preludes of a message, with each instant said once and in few bits.

A bound is mostly an instant of some window, and a prelude the beginning of one. So they only point there. The windows'
times are in a Rice code: for each its start, from the start before, and then its gaps. A window whose form begins
with no value starts at `ORIGIN`, and does not say so. `Message.layout` has:

1. The message's kind and its number of windows, as one number.
2. For each window, its node and *form* as one number, and how many entries it has. A usual form stands for the values.
   With `_UNUSUAL`, all but the times is in the next of `Message.windows`.
3. For the bounds, where each is: in the next of `Message.bounds`, or in a window. Or how many repeat the bound before.
   Before the first stands the instant after the step.
4. The excesses of the Rice code.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from operator import sub

from ltlguard.protocol.relay import rice
from ltlguard.protocol.relay.window_codec import FROM_ORIGIN, USUAL_FORMS, WindowCodec
from ltlguard.protocol.relay.wire import require
from ltlguard.protocol.search.history import ORIGIN, Window
from ltlguard.protocol.search.prelude import Prelude
from ltlguard.protocol.v1 import relay_pb2 as pb

MIN_NODES = 5
"""With fewer, a window passes through few nodes, and the bytes that this form saves are not worth its CPU."""
_KINDS = 8
"""Each kind of message that has windows is less."""
_UNUSUAL, _FORMS = USUAL_FORMS, USUAL_FORMS + 1
_SPELT, _MAX_REPEATS, _IN_WINDOW = 0, 15, 16
"""A place from 1 to `_MAX_REPEATS` counts repeats."""
_Instants = tuple[Sequence[int], int]
"""The times of a window's entries, and its end."""


def kind_of(message: pb.Message) -> int:
    require(message.layout, "a layout")
    return message.layout[0] % _KINDS


class CompactCodec:
    """The messages of one plan, given a codec for each part. The caller checks the bounds."""

    def __init__(self, codecs: Sequence[WindowCodec]) -> None:
        self._codecs = codecs

    def encode(self, windows: Mapping[int, Window], bounds: Sequence[int], out: pb.Message) -> None:
        """`out` has its kind and step already."""
        layout, numbers, instants = [len(windows) * _KINDS + out.kind], list[int](), []
        start_ns = out.step_ns
        for part, (entries, until_ns) in windows.items():
            times, values, origins = zip(*entries, strict=True)
            if (form := self._codecs[part].usual_form(times[0], values, origins)) is None:
                form = _UNUSUAL
                self._codecs[part].encode_entries(values, origins, out.windows.add())
            layout += part * _FORMS + form, len(times)
            if form not in FROM_ORIGIN:
                shift_ns, start_ns = times[0] - start_ns, times[0]
                numbers.append(2 * shift_ns if shift_ns >= 0 else ~(2 * shift_ns))
            numbers += map(sub, (*times[1:], until_ns), times)
            instants.append((times, until_ns))
        layout += _encode_bounds(bounds, instants, out)
        out.times, excesses = rice.pack(numbers)
        out.layout.extend(layout + excesses)
        out.kind = pb.Message.COMPACT

    def decode(
        self, message: pb.Message, cubes: int, latest_ns: int
    ) -> tuple[dict[int, Window], tuple[int, ...]]:
        """The windows, and a bound for each of so many cubes."""
        layout = list(message.layout)
        end = 1 + layout[0] // _KINDS * 2
        require(1 < end <= min(len(layout), 1 + 2 * len(self._codecs)), "a layout")
        heads, sizes = layout[1:end:2], layout[2:end:2]
        require(max(heads) < _FORMS * len(self._codecs), "a node")
        rest = iter(layout[end:])
        places = _take_places(rest, cubes)
        starts = sum([head % _FORMS not in FROM_ORIGIN for head in heads])
        numbers = rice.unpack(message.times, list(rest), starts + sum(sizes))
        windows, unusual, start_ns, position = {}, list(message.windows), message.step_ns, 0
        for head, size in zip(heads, sizes, strict=True):
            part, form = divmod(head, _FORMS)
            require(part not in windows and (form != _UNUSUAL or unusual), "a layout")
            if form not in FROM_ORIGIN:
                shift, position = numbers[position], position + 1
                start_ns += ~(shift >> 1) if shift & 1 else shift >> 1
            codec, gaps = self._codecs[part], numbers[position : position + size]
            if form == _UNUSUAL:
                windows[part] = codec.decode_entries(unusual.pop(0), start_ns, gaps, latest_ns)
            else:
                windows[part] = codec.decode_usual(form, start_ns, gaps, latest_ns)
            position += size
        require(not unusual, "a layout")
        return windows, _decode_bounds(message, places, list(windows.values()))

    def encode_preludes(
        self, windows: Mapping[int, Window], preludes: Mapping[int, Prelude], out: pb.Message
    ) -> dict[int, Prelude]:
        """Returns those that no window repeats."""
        others, sizes = dict(preludes), []
        for part, window in windows.items():
            size = len(others[part].entries) if part in others else 0
            is_whole = size and window.entries[0][:2] == (ORIGIN, 0)
            if is_whole and others[part] == self._codecs[part].prelude(window, size):
                del others[part]
                sizes.append(size)
            else:
                sizes.append(0)
        if any(sizes):
            out.prelude_sizes.extend(sizes)
        return others

    def decode_preludes(self, windows: Mapping[int, Window], sizes: Sequence[int]) -> dict[int, Prelude]:
        require(len(sizes) == len(windows), "the size of a prelude")
        return {
            part: self._codecs[part].decode_prelude_of(window, size)
            for (part, window), size in zip(windows.items(), sizes, strict=True)
            if size
        }


def _encode_bounds(bounds: Sequence[int], instants: Sequence[_Instants], out: pb.Message) -> list[int]:
    """Returns their places."""
    places: list[int] = []
    before_ns = spelt_ns = out.step_ns + 1
    for bound_ns in bounds:
        if bound_ns != before_ns:
            places.append(_find(before_ns := bound_ns, instants))
            if places[-1] == _SPELT:
                out.bounds.append(bound_ns - spelt_ns)
                spelt_ns = bound_ns
        elif places and _SPELT < places[-1] < _MAX_REPEATS:
            places[-1] += 1
        else:
            places.append(1)
    return places


def _find(time_ns: int, instants: Sequence[_Instants]) -> int:
    """The place of an instant among each window's times and end. Entry 0 stands for the instant after the end."""
    for number, (times, until_ns) in enumerate(instants):
        if time_ns == until_ns + 1:
            return _IN_WINDOW + number
        if times[0] < time_ns <= times[-1] and times[entry := bisect_left(times, time_ns)] == time_ns:
            return _IN_WINDOW + number + entry * len(instants)
    return _SPELT


def _take_places(layout: Iterator[int], cubes: int) -> list[int]:
    """One for each cube, with 1 for each repeat."""
    places: list[int] = []
    while len(places) < cubes and (place := next(layout, None)) is not None:
        places += [1] * place if _SPELT < place <= _MAX_REPEATS else [place]
    require(len(places) == cubes, "a cube")
    return places


def _decode_bounds(message: pb.Message, places: Sequence[int], windows: Sequence[Window]) -> tuple[int, ...]:
    require(places.count(_SPELT) == len(message.bounds), "a cube")
    spelt = accumulate(message.bounds, initial=message.step_ns + 1)
    bounds, bound_ns = [], next(spelt)
    for place in places:
        if place == _SPELT:
            bound_ns = next(spelt)
        elif place >= _IN_WINDOW:
            entry, number = divmod(place - _IN_WINDOW, len(windows))
            entries, until_ns = windows[number]
            require(entry < len(entries), "a bound")
            bound_ns = entries[entry][0] if entry else until_ns + 1
        bounds.append(bound_ns)
    return tuple(bounds)
