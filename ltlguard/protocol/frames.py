"""Changes as they travel between the processes of one node."""

from __future__ import annotations

from collections.abc import Iterable

from ltlguard.protocol.rule import Change
from ltlguard.protocol.v1 import family_pb2 as pb
from ltlguard.protocol.wire import CAUSE_BYTES, MAX_KEY_LENGTH, parse, require

_CODES = {False: pb.Write.FALSE, True: pb.Write.TRUE, None: pb.Write.UNKNOWN}
_VALUES = {code: value for value, code in _CODES.items()}


def as_writes(changes: Iterable[Change]) -> list[pb.Write]:
    return [
        pb.Write(
            time_ns=time_ns, name=name, value=_CODES[value], has_key=key is not None, key=key, cause=cause
        )
        for time_ns, name, value, key, cause in changes
    ]


def as_changes(writes: Iterable[pb.Write]) -> list[Change]:
    return [
        (w.time_ns, w.name, _VALUES[w.value], w.key if w.has_key else None, w.cause or None) for w in writes
    ]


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
    for time_ns, _, _, key, cause in (*values, *changes):
        require(previous_ns <= time_ns <= frame.vouched_ns, "the time of a change")
        require(
            len(key or "") <= MAX_KEY_LENGTH and (not cause or len(cause) == CAUSE_BYTES), "a key or cause"
        )
        previous_ns = time_ns
    return frame, [c for c in values if c[1] in names], [c for c in changes if c[1] in names]
