"""A bounded summary of forgotten keys, which tells them from new ones.

It is a Bloom filter that grows in layers, and takes fewer than one new key in a hundred million for a forgotten one.
When the last layer is full the older ones go, so it always holds the latest 5 million keys, in at most 73 MB.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from hashlib import blake2b
from struct import Struct

LAYER_BYTES = (2**17, 2**20, 2**23, 2**25, 2**25)
BYTES_PER_KEY = 6
PROBES = 16


class Summary:
    """A set of `(key, fate)` pairs, where the fate is a small number."""

    def __init__(self) -> None:
        self.layers: list[bytearray] = []
        self.count = 0
        """Of the keys in the last layer."""
        self.added: list[tuple[str, int]] | None = None
        """For a store: collects what is added."""
        self._fates: set[int] | None = None
        """All that were added, if the layers began empty here. Most summaries never see more than one."""

    @property
    def has_dropped(self) -> bool:
        return bool(self.layers) and len(self.layers[0]) > LAYER_BYTES[0]

    def restore(self, layers: Iterable[bytes], count: int) -> None:
        self.layers, self.count, self._fates = list(map(bytearray, layers)), count, None

    def add(self, key: str, fate: int) -> None:
        if not self.layers:
            self._fates = set()
        if self._fates is not None:
            self._fates.add(fate)
        if not self.layers or self.count >= len(self.layers[-1]) // BYTES_PER_KEY:
            if self.has_dropped or len(self.layers) == len(LAYER_BYTES):
                del self.layers[:-1]
            self.layers.append(bytearray(LAYER_BYTES[-1 if self.has_dropped else len(self.layers)]))
            self.count = 0
        self.count += 1
        if self.added is not None:
            self.added.append((key, fate))
        size = len(layer := self.layers[-1])
        for probe in _probes(key, fate):
            layer[(probe >> 3) % size] |= _BITS[probe & 7]

    def may_hold(self, key: str, fate: int) -> bool:
        if not self.layers or (self._fates is not None and fate not in self._fates):
            return False
        probes = _probes(key, fate)
        for layer in self.layers:
            size = len(layer)
            for probe in probes:
                if not layer[(probe >> 3) % size] & _BITS[probe & 7]:
                    break
            else:
                return True
        return False


_WORDS = Struct(f"<{PROBES}I")
_BITS = tuple(1 << index for index in range(8))


@cache
def _hasher(fate: int) -> blake2b:
    return blake2b(digest_size=_WORDS.size, salt=bytes([fate]))


def _probes(key: str, fate: int) -> tuple[int, ...]:
    (hasher := _hasher(fate).copy()).update(key.encode())
    return _WORDS.unpack(hasher.digest())
