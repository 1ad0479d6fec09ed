"""The streams of one host's processes, carried to the holder as *channels* of a single stream."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.effects import Connection

ENVELOPE_BYTES = 2**20
"""An envelope takes no further frame that would bring it past this size."""


class Channel(NamedTuple):
    """The holder's `Connection` to a process behind a replica."""

    connection: Connection
    number: int


def envelopes(first: pb.Envelope, frames: Iterable[tuple[int, bytes | None]]) -> Iterator[pb.Envelope]:
    """`first`, and as many more as the frames need. None ends its channel."""
    envelope, size = first, 0
    for number, frame in frames:
        if size and size + len(frame or b"") > ENVELOPE_BYTES:
            yield envelope
            envelope, size = pb.Envelope(), 0
        envelope.parcels.add(channel=number, frame=frame, ends=frame is None)
        size += len(frame or b"")
    yield envelope


def addressed(
    frames: Iterable[tuple[Connection, bytes | None]], applied_ns: int = 0
) -> Iterator[tuple[Connection, bytes | None]]:
    """A holder's frames as they go on the wire: those for channels in envelopes. None closes a connection."""
    parcels: dict[Connection, list[tuple[int, bytes | None]]] = {}
    for connection, frame in frames:
        if isinstance(connection, Channel):
            parcels.setdefault(connection.connection, []).append((connection.number, frame))
        else:
            yield connection, frame
    for connection, each in parcels.items():
        for envelope in envelopes(pb.Envelope(applied_ns=applied_ns), each):
            yield connection, pb.FeedDown(envelope=envelope).SerializeToString()
