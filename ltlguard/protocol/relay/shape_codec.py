"""Shapes as bytes, for the wire and the store. A shape is written as an example, and the cell behind each time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from ltlguard.changes import CAUSE_BYTES
from ltlguard.protocol.relay.wire import parse, require
from ltlguard.protocol.search.history import NEVER, ORIGIN, History
from ltlguard.protocol.search.location import Location
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.shapes.instants import Comparisons, Guard, Instant
from ltlguard.protocol.shapes.shape import MAX_CELLS, Cell, Shape, convert, is_small, stand_in
from ltlguard.protocol.v1 import relay_pb2 as pb

MAX_SHAPES = 500
"""In each cache. A full one starts over."""
MAX_CACHED_BYTES = 8192


class ShapeCodec:
    """`write` and `read` turn an example into bytes and back. Any thread may decode."""

    def __init__(
        self,
        locations: Sequence[Location],
        write: Callable[[Run, History | None], bytes],
        read: Callable[[bytes], tuple[Run, History | None]],
    ) -> None:
        self._locations, self._write, self._read = locations, write, read
        self._encoded: dict[str, tuple[bytes, tuple[int, ...]]] = {}
        self._decoded: dict[bytes, tuple[Shape, tuple[Guard, ...]]] = {}

    def encode(self, shape: Shape) -> tuple[bytes, tuple[int, ...]]:
        """The bytes, and the times of the example in them."""
        if (found := self._encoded.get(shape.key)) is None:
            numbers: list[int] = []
            convert(
                shape.facts, shape.history, lambda t: numbers.append(t[0] if type(t) is Cell else 0), bytes
            )
            spans = map(stand_in, range(1 + shape.times, 1 + shape.times + shape.spans))
            example = self._write(*shape.fill((0, *shape.example, *spans)))
            data = pb.Shape(example=example, times=shape.example, spans=shape.spans, cells=numbers)
            if len(self._encoded) >= MAX_SHAPES:
                self._encoded.clear()
            found = self._encoded[shape.key] = data.SerializeToString(), shape.example
        return found

    def decode(self, data: bytes) -> tuple[Shape, tuple[Guard, ...]]:
        """With the guards that a key's cells must pass, followed by the latest time. Raises MalformedError."""
        if (found := self._decoded.get(data)) is None:
            found = self._decode(parse(pb.Shape, data))
            if len(self._decoded) >= MAX_SHAPES:
                self._decoded.clear()
            if len(data) <= MAX_CACHED_BYTES:
                self._decoded[data] = found
        return found

    def _decode(self, saved: pb.Shape) -> tuple[Shape, tuple[Guard, ...]]:
        example, numbers = (0, *saved.times), iter(saved.cells)
        size = len(example) + saved.spans
        require(size <= MAX_CELLS, "the size of a shape")

        def time(time_ns: int) -> Cell | int:
            require((number := next(numbers, size)) < len(example), "a cell")
            return Cell(number, time_ns - example[number]) if number else time_ns

        def span(data: bytes) -> bytes:
            require(len(example) <= data[0] < size and data == data[:1] * CAUSE_BYTES, "a cell")
            return data

        facts, history = self._read(saved.example)
        require(is_small(facts, history), "the size of a shape")
        shape = Shape(*convert(facts, history, time, span), example[1:], saved.spans)
        require(next(numbers, None) is None, "a cell")
        comparisons = Comparisons((*example, *[b""] * saved.spans, NEVER))
        instants = [Instant(comparisons, number) for number in range(size + 1)]
        filled = shape.fill((*instants[: len(example)], *map(stand_in, range(len(example), size))))
        orders = (
            *self._orders(*filled, instants[-1]),
            *((ORIGIN, t, instants[-1]) for t in instants[1 : len(example)]),
        )
        require(all(a <= b for order in orders for a, b in pairwise(order)), "a time in a shape")
        return shape, comparisons.guards()

    def _orders(self, facts: Run, history: History | None, latest: Any) -> Iterator[Sequence[Any]]:
        """What the codec demands of a single message: the times of each sequence never fall."""
        step_ns = facts.step.time_ns
        yield ORIGIN, step_ns, latest
        for bound_ns, cube in zip(facts.bounds, self._locations[facts.step.location].cubes, strict=True):
            yield step_ns + 1, bound_ns, latest if cube.elapsed is None else NEVER
        yield from ((0, move.time_ns, step_ns) for move in facts.step.trail)
        own = [(history.entries, latest)] if history else []
        for entries, until_ns in (*(facts.windows or {}).values(), *own):
            yield ORIGIN, entries[0][0]
            yield from ((before[0] + 1, after[0]) for before, after in pairwise(entries))
            yield entries[-1][0], until_ns, latest
        for time_ns in facts.born_ns, facts.doubt_ns:
            if isinstance(time_ns, Instant) or time_ns != NEVER:
                yield ORIGIN, time_ns, latest
        for loss in (facts.losses or {}).values():
            yield from ((ORIGIN, time_ns, NEVER) for time_ns in loss[:2])
        for time_ns, caveats in (facts.caveats or {}).values():
            yield ORIGIN, time_ns, latest
            yield from ((ORIGIN, each, NEVER) for caveat in caveats for each in caveat[2:])
