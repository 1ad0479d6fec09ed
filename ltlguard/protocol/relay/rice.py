"""Numbers of about one size, such as the gaps between changes, in a Rice code.

A number's lowest `k` bits are written as they are, and the rest in unary. That takes about `k + 2` bits.

The first byte is `k`. Then come the numbers' lowest bytes, their second bytes and so on, as far as `k` covers whole
bytes. Last comes a code for each number: as many zeros as the rest counts, a one, and the other `k % 8` bits.
Zeros fill the last byte. A code counts only up to `MAX_UNARY`, and leaves the excess to a list beside the bytes.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
from functools import cache
from operator import add

from ltlguard.protocol.relay.wire import MalformedError, require

MAX_UNARY = 8
MIN_BITS, MAX_BITS = 8, 56
"""Of `k`. With a byte for each number, a small packet cannot unfold into a huge one."""
_SAMPLE = 64


@cache
def _codes(bits: int) -> list[str]:
    """By what is left of a number without its whole bytes, for so many other bits."""
    highs = range((MAX_UNARY << bits) + 1)
    return ["0" * (high >> bits) + f"{high % (1 << bits) | 1 << bits:b}" for high in highs]


@cache
def _reader(k: int) -> tuple[re.Pattern[str], dict[str, int]]:
    """What finds the codes, and what each adds to its number."""
    highs = {code: high << k // 8 * 8 for high, code in enumerate(_codes(k % 8))}
    return re.compile("0*1" + "." * (k % 8) + "|0+"), highs


def pack(numbers: Sequence[int]) -> tuple[bytes, list[int]]:
    """The bytes and the excesses of one or more numbers of 64 bits."""
    sample = sorted(numbers[:: len(numbers) // _SAMPLE + 1])
    median = sample[len(sample) // 2]
    k = min(max((median * 3 // 4).bit_length(), MIN_BITS), MAX_BITS)
    width, codes = k // 8, _codes(k % 8)
    shift, most = 8 * width, len(codes) - 1
    limit, last = most << shift, codes[most]
    bits = "".join([codes[number >> shift] if number < limit else last for number in numbers])
    excesses = [(number >> shift) - most for number in numbers if number >= limit]
    tail = (int(bits, 2) << -len(bits) % 8).to_bytes((len(bits) + 7) // 8)
    whole = struct.pack(f"<{len(numbers)}Q", *numbers)
    return b"".join([bytes([k]), *[whole[byte::8] for byte in range(width)], tail]), excesses


def unpack(data: bytes, excesses: Sequence[int], count: int) -> list[int]:
    """Raises MalformedError, unless these are `count` numbers."""
    require(data and MIN_BITS <= data[0] <= MAX_BITS, "the size of a time")
    width, (pattern, table) = data[0] // 8, _reader(data[0])
    tail = data[1 + width * count :]
    require(0 < len(tail) <= 2 * count, "the number of times")
    bits = f"{int.from_bytes(tail):0{8 * len(tail)}b}"
    codes = pattern.findall(bits)
    require(len("".join(codes)) == len(bits), "the code of a time")
    if "1" not in codes[-1] and len(codes[-1]) < 8:
        codes.pop()
    require(len(codes) == count, "the number of times")
    try:
        highs = [table[code] for code in codes]
    except KeyError:
        raise MalformedError("out_of_range", "the code of a time is out of range") from None
    limit, index = MAX_UNARY << data[0], -1
    require(highs.count(limit) == len(excesses), "the number of large times")
    for excess in excesses:
        index = highs.index(limit, index + 1)
        highs[index] += excess << 8 * width
    whole = bytearray(8 * count)
    for byte in range(width):
        whole[byte::8] = data[1 + byte * count : 1 + (byte + 1) * count]
    return list(map(add, highs, struct.unpack(f"<{count}Q", whole)))
