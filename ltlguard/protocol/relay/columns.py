"""Tables on the wire: one shape, and for each key only its times and spans."""

from __future__ import annotations

from itertools import accumulate, chain, repeat
from operator import sub

from ltlguard.protocol.relay.messages import WITHOUT_FACTS, Kind, Table
from ltlguard.protocol.relay.shape_codec import ShapeCodec
from ltlguard.protocol.relay.wire import MAX_KEY_LENGTH, require, split_causes
from ltlguard.protocol.shapes.instants import holds
from ltlguard.protocol.v1 import relay_pb2 as pb

_KINDS = {kind.value: kind for kind in Kind}


def encode(table: Table, shapes: ShapeCodec, out: pb.Columns) -> None:
    out.kind = table.kind.value
    out.keys.extend(table.keys)
    if shape := table.shape:
        out.shape, example = shapes.encode(shape)
        _, *columns = zip(*table.rows, strict=True)
        for first_ns, column in zip(example, columns, strict=False):
            out.times.extend(list(map(sub, column, (first_ns, *column))))
        if shape.spans:
            out.spans = b"".join(chain.from_iterable(columns[shape.times :]))


def decode(columns: pb.Columns, shapes: ShapeCodec, latest_ns: int) -> Table:
    """It checks of each key what the codec checks of a single message."""
    keys, kind = columns.keys[:], _KINDS.get(columns.kind)
    require(keys and max(map(len, keys)) <= MAX_KEY_LENGTH, "a key")
    require(kind is not None and (kind in WITHOUT_FACTS) != bool(columns.shape), "the kind of a message")
    assert kind is not None
    if kind in WITHOUT_FACTS:
        return Table(kind, None, keys, [])
    (shape, guards), count = shapes.decode(columns.shape), len(keys)
    shifts, spans = columns.times[:], split_causes(columns.spans)
    require((len(shifts), len(spans)) == (count * shape.times, count * shape.spans), "the size of a column")
    times = [
        list(accumulate(shifts[index * count : (index + 1) * count], initial=first_ns))[1:]
        for index, first_ns in enumerate(shape.example)
    ]
    cells = [[0] * count, *times, *(spans[start : start + count] for start in range(0, len(spans), count))]
    require(holds(guards, [*cells, repeat(latest_ns)]), "a time")
    return Table(kind, shape, keys, list(zip(*cells, strict=True)))
