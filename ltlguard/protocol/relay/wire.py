"""What all messages are made of, and how a bad one is refused."""

from __future__ import annotations

from functools import lru_cache
from typing import TypeVar

from google.protobuf.message import DecodeError
from google.protobuf.message import Message as ProtobufMessage

from ltlguard.changes import CAUSE_BYTES, Place
from ltlguard.protocol.v1 import relay_pb2 as pb

MAX_PACKET_BYTES = 16 * 2**20
MAX_KEY_LENGTH = 512
MAX_PLACE_LENGTH = 300
"""Of the name of a file or function. A longer one keeps its end."""
_Parsed = TypeVar("_Parsed", bound=ProtobufMessage)


class MalformedError(ValueError):
    """A peer's mistake, not the caller's. `reason` is one of a few words, fit for a metric."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def require(condition: object, what: str) -> None:
    if not condition:
        raise MalformedError("out_of_range", f"{what} is out of range")


def parse(kind: type[_Parsed], data: bytes, limit: int | None = MAX_PACKET_BYTES) -> _Parsed:
    if limit and len(data) > limit:
        raise MalformedError("oversized", f"a message of {len(data)} bytes is over the limit")
    try:
        return kind.FromString(data)
    except (DecodeError, UnicodeError) as error:
        raise MalformedError("malformed", f"the bytes are not a {kind.__name__}") from error


def as_bytes(mask: int) -> bytes:
    return mask.to_bytes((mask.bit_length() + 7) // 8, "little")


def from_bytes(data: bytes) -> int:
    return int.from_bytes(data, "little")


def split_causes(data: bytes) -> tuple[bytes, ...]:
    require(not len(data) % CAUSE_BYTES, "a cause")
    return tuple(data[start : start + CAUSE_BYTES] for start in range(0, len(data), CAUSE_BYTES))


@lru_cache(maxsize=1024)
def encode_place(place: Place) -> pb.Place:
    file, function = (text.encode(errors="replace").decode()[-MAX_PLACE_LENGTH:] for text in place[::2])
    return pb.Place(file=file, line=max(place[1], 0), function=function)


def decode_place(place: pb.Place) -> Place | None:
    return _shared_place(place.file, place.line, place.function) if place.file else None


@lru_cache(maxsize=1024)
def _shared_place(file: str, line: int, function: str) -> Place:
    """Many keys were written at one place, and should not each keep a copy of it."""
    require(max(len(file), len(function)) <= MAX_PLACE_LENGTH, "a place")
    return file, line, function
