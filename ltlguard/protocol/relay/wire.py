"""What all messages are made of, and how a bad one is refused."""

from __future__ import annotations

from typing import TypeVar

from google.protobuf.message import DecodeError
from google.protobuf.message import Message as ProtobufMessage

MAX_PACKET_BYTES = 16 * 2**20
MAX_KEY_LENGTH = 512
CAUSE_BYTES = 25
_Parsed = TypeVar("_Parsed", bound=ProtobufMessage)


class MalformedError(ValueError):
    """A peer's mistake, not the caller's. `reason` is one of a few words, fit for a metric."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def require(condition: object, what: str) -> None:
    if not condition:
        raise MalformedError("out_of_range", f"{what} is out of range")


def parse(kind: type[_Parsed], data: bytes) -> _Parsed:
    if len(data) > MAX_PACKET_BYTES:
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
