"""Unpack gzip as it arrives, within limits: a small file can unpack to far more than a disk holds."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator

from ltlguard.offline.traces.cells import TraceError

MAGIC = b"\x1f\x8b"
MAX_BYTES = 16 << 30
MAX_RATIO = 250
"""Logs shrink 10 to 50 times. The format allows about 1,000."""
GRACE_BYTES = 4 << 20
"""No ratio is suspect up to this size."""
_PIECE_BYTES = 1 << 16
_WAY_OUT = "if you trust it, unpack it yourself: zcat FILE | ltlguard check ... -"


def gunzip(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The content of all the members, in pieces of a bounded size."""
    member, packed, unpacked = None, 0, 0
    for data in chunks:
        packed += len(data)
        if packed > 2 * unpacked + GRACE_BYTES:
            raise TraceError("the gzip data goes on, but unpacks to next to nothing")
        while member or (data := data.lstrip(b"\0")):  # Zeros may pad the end of a member.
            member = member or zlib.decompressobj(16 + zlib.MAX_WBITS)
            try:
                piece = member.decompress(data, _PIECE_BYTES)
            except zlib.error as error:
                raise TraceError(f"the gzip data is damaged ({error})") from None
            unpacked += len(piece)
            _check_size(packed, unpacked)
            if piece:
                yield piece
            data = member.unconsumed_tail
            if member.eof:
                data, member = member.unused_data, None
            elif not data and not piece:
                break
    if member:
        raise TraceError("the gzip data ends too soon; was the file cut short?")


def _check_size(packed: int, unpacked: int) -> None:
    if unpacked > MAX_BYTES:
        raise TraceError(f"the gzip data unpacks to more than {MAX_BYTES >> 30} GiB; {_WAY_OUT}")
    if unpacked > max(GRACE_BYTES, MAX_RATIO * packed):
        raise TraceError(f"the gzip data unpacks to more than {MAX_RATIO} times its size; {_WAY_OUT}")
