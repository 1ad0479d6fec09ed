"""Sets of small numbers, kept as the bits of an integer."""

from collections.abc import Iterator


def members(mask: int) -> Iterator[int]:
    """The positions of the bits that are set, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest
