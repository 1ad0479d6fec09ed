"""Changes as they travel between the processes of one node."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ltlguard.changes import CAUSE_BYTES, DECLARED, LOST, Change, Content, Origin
from ltlguard.protocol.relay.wire import (
    MAX_KEY_LENGTH,
    decode_place,
    encode_place,
    parse,
    require,
)
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.votes import is_vote
from ltlguard.values import Value, decode, encode, is_encoded

MAX_MEMBER_LENGTH = 64
_CODES = {False: pb.Write.FALSE, True: pb.Write.TRUE, None: pb.Write.UNKNOWN}
_VALUES = {code: value for value, code in _CODES.items()}


class Feed(NamedTuple):
    """A frame from a feeder, with its first values and its changes decoded."""

    frame: pb.FeedUp
    values: list[Change]
    changes: list[Change]
    parcels: Sequence[tuple[int, Feed | None]] = ()
    """Of an envelope: each frame in it, with its channel. None ends that."""


def as_writes(changes: Iterable[Change]) -> list[pb.Write]:
    writes = []
    for time_ns, name, value, key, origin in changes:
        code = _CODES[value.truth if isinstance(value, Value) else value]
        write = pb.Write(time_ns=time_ns, name=name, value=code, has_key=key is not None, key=key)
        if isinstance(value, Value):
            write.compared, write.written_ns = encode(value), value.written_ns
        if origin:
            write.cause, write.basis = origin[0] or b"", origin[2]
            if origin[1]:
                write.place.CopyFrom(encode_place(origin[1]))
        writes.append(write)
    return writes


def as_values(values: Mapping[str, Content]) -> list[pb.Write]:
    return as_writes((0, name, value, None, None) for name, value in values.items())


def as_changes(writes: Iterable[pb.Write]) -> list[Change]:
    return [
        (
            w.time_ns,
            w.name,
            _content(w),
            w.key if w.has_key else None,
            _origin(w),
        )
        for w in writes
    ]


def _content(write: pb.Write) -> Content:
    if not write.compared:
        return _VALUES[write.value]
    value = decode(write.compared)
    value.written_ns = write.written_ns
    return value


def _origin(write: pb.Write) -> Origin | None:
    place = decode_place(write.place)
    return (write.cause or None, place, write.basis) if write.cause or place or write.basis else None


def decode_feed(data: bytes, names: frozenset[str], latest_ns: int) -> Feed:
    """Leaves out the changes of other names. Raises MalformedError."""
    frame = parse(pb.FeedUp, data)
    if not frame.HasField("envelope"):
        return _decode(frame, names, latest_ns)
    envelope = frame.envelope
    members = [envelope.replica, *envelope.joined, *(death.member for death in envelope.deaths)]
    require(all(len(member) <= MAX_MEMBER_LENGTH for member in members), "a member")
    require(all(death.delivery <= 2 and death.time_ns <= latest_ns for death in envelope.deaths), "a death")
    parcels = [
        (each.channel, None if each.ends else _decode(parse(pb.FeedUp, each.frame), names, latest_ns))
        for each in envelope.parcels
    ]
    return Feed(pb.FeedUp(envelope=envelope), [], [], parcels)


def _decode(frame: pb.FeedUp, names: frozenset[str], latest_ns: int) -> Feed:
    require(
        all(
            w.value in _VALUES and (not w.compared or is_encoded(w.compared))
            for w in (*frame.values, *frame.votes, *frame.changes)
        ),
        "a value",
    )
    require(max(frame.vouched_ns, frame.flush_ns, frame.entrusted_ns) <= latest_ns, "a time")
    require(len(frame.member) <= MAX_MEMBER_LENGTH, "a member")
    values, changes = as_changes(frame.values), as_changes(frame.changes)
    require(all(time_ns == 0 and key is None for time_ns, _, _, key, _ in values), "a first value")
    require(all(map(is_vote, votes := as_changes(frame.votes))), "a vote")
    values = [(frame.values_ns, *value[1:]) for value in values + votes]
    previous_ns = 0
    for time_ns, _, _, key, origin in (*values, *changes):
        require(previous_ns <= time_ns <= frame.vouched_ns, "the time of a change")
        span = origin and origin[0]
        require(len(key or "") <= MAX_KEY_LENGTH and (not span or len(span) == CAUSE_BYTES), "a key or cause")
        previous_ns = time_ns
    return Feed(frame, _of(names, values), _of(names, changes))


def _of(names: frozenset[str], changes: list[Change]) -> list[Change]:
    return [c for c in changes if c[1] in names or c[1] == LOST or c[1].startswith(DECLARED)]
