"""A host that makes itself a daemon may close our descriptors, and open its own files under their numbers."""

from __future__ import annotations

import os


class Claim:
    """Tells whether a descriptor still is what it was when we opened it."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._status = os.fstat(descriptor)

    def holds(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._status)
        except OSError:
            return False
