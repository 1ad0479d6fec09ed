"""A bounded summary of forgotten keys, which tells them from new ones.

It is a Bloom filter that grows in layers: it never takes a forgotten key for a new one. Up to `CAPACITY` keys
it takes fewer than one new key in a hundred million for a forgotten one; past that, more and more.
"""

from __future__ import annotations

from hashlib import blake2b
from struct import Struct

LAYER_BYTES = (2**17, 2**20, 2**23, 2**26)
BYTES_PER_KEY = 6
PROBES = 16
CAPACITY = sum(size // BYTES_PER_KEY for size in LAYER_BYTES)


class Summary:
    """A set of `(key, fate)` pairs, where the fate is a small number."""

    def __init__(self) -> None:
        self.layers: list[bytearray] = []
        self.count = 0

    @property
    def is_saturated(self) -> bool:
        return self.count > CAPACITY

    def add(self, key: str, fate: int) -> None:
        room = sum(len(layer) // BYTES_PER_KEY for layer in self.layers)
        if self.count >= room and len(self.layers) < len(LAYER_BYTES):
            self.layers.append(bytearray(LAYER_BYTES[len(self.layers)]))
        self.count += 1
        layer = self.layers[-1]
        for probe in _probes(key, fate):
            layer[(probe >> 3) % len(layer)] |= 1 << (probe & 7)

    def may_hold(self, key: str, fate: int) -> bool:
        if not self.layers:
            return False
        probes = _probes(key, fate)
        return any(all(layer[(p >> 3) % len(layer)] >> (p & 7) & 1 for p in probes) for layer in self.layers)


_WORDS = Struct(f"<{PROBES}I")


def _probes(key: str, fate: int) -> tuple[int, ...]:
    return _WORDS.unpack(blake2b(key.encode(), digest_size=_WORDS.size, salt=bytes([fate])).digest())
