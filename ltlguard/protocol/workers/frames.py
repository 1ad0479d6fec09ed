"""Changes as they travel between the processes of one node."""

from __future__ import annotations

from collections.abc import Iterable

from ltlguard.changes import Change, Origin
from ltlguard.protocol.relay.wire import CAUSE_BYTES, MAX_KEY_LENGTH, parse, require
from ltlguard.protocol.v1 import workers_pb2 as pb

_CODES = {False: pb.Write.FALSE, True: pb.Write.TRUE, None: pb.Write.UNKNOWN}
_VALUES = {code: value for value, code in _CODES.items()}


def as_writes(changes: Iterable[Change]) -> list[pb.Write]:
    writes = []
    for time_ns, name, value, key, origin in changes:
        write = pb.Write(time_ns=time_ns, name=name, value=_CODES[value], has_key=key is not None, key=key)
        if origin:
            write.cause, write.basis = origin[0] or b"", origin[2]
        writes.append(write)
    return writes


def as_changes(writes: Iterable[pb.Write]) -> list[Change]:
    return [(w.time_ns, w.name, _VALUES[w.value], w.key if w.has_key else None, _origin(w)) for w in writes]


def _origin(write: pb.Write) -> Origin | None:
    return (write.cause or None, None, write.basis) if write.cause or write.basis else None


def decode_feed(
    data: bytes, names: frozenset[str], latest_ns: int
) -> tuple[pb.FeedUp, list[Change], list[Change]]:
    """A frame, its first values and its changes, less those of other names. Raises MalformedError."""
    frame = parse(pb.FeedUp, data)
    require(all(w.value in _VALUES for w in (*frame.values, *frame.changes)), "a value")
    require(
        max(frame.vouched_ns, frame.flush_ns) <= latest_ns and len(frame.member) <= 64, "a time or member"
    )
    values, changes = as_changes(frame.values), as_changes(frame.changes)
    require(all(time_ns == 0 and key is None for time_ns, _, _, key, _ in values), "a first value")
    previous_ns = 0
    for time_ns, _, _, key, origin in (*values, *changes):
        require(previous_ns <= time_ns <= frame.vouched_ns, "the time of a change")
        span = origin and origin[0]
        require(len(key or "") <= MAX_KEY_LENGTH and (not span or len(span) == CAUSE_BYTES), "a key or cause")
        previous_ns = time_ns
    return frame, [c for c in values if c[1] in names], [c for c in changes if c[1] in names]
