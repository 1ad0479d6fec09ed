"""Names that a node's rules read and nothing at the node declares or writes.

Without keys such a rule waits, and says so. With keys the name is false for every key, and the verdicts look real.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from ltlguard.logic.suggest import did_you_mean
from ltlguard.protocol.search.run import Caveat

MAX_UNREAD = 1000


class Names:
    """`own` are the local names that the node is to write, and `read` those that any of its rules read anywhere."""

    def __init__(self, node: str, own: Collection[str], read: Collection[str]) -> None:
        self._node = node
        self._read = read
        self._unread: set[str] = set()
        self._similar: dict[str, set[str]] = {name: set() for name in own}
        """The unread names that each could be a mistake for."""
        self.unknown = frozenset(own)

    def learn(self, names: Iterable[str]) -> bool:
        """These are declared or written. Returns whether that is news."""
        before = len(self.unknown), len(self._unread)
        if self.unknown:
            names = set(names)
            self.unknown -= names
            unread = sorted(names.difference(self._read, self._unread))[: MAX_UNREAD - len(self._unread)]
            self._unread.update(unread)
            for name in self.unknown:
                self._similar[name].update(other for other in unread if did_you_mean(name, [other]))
        return before != (len(self.unknown), len(self._unread))

    def caveats(self, names: Iterable[str]) -> list[Caveat]:
        """One for each of these that is unknown. It is a doubt where a typing mistake would explain it."""
        caveats = []
        for name in sorted(self.unknown.intersection(names)):
            hint = did_you_mean(name, sorted(self._similar[name]))
            fact = f"at node {self._node!r} has declared or written {name!r}"
            caveats.append(
                Caveat(f"{hint} Nothing {fact}" if hint else f"nothing {fact}", is_doubt=bool(hint))
            )
        return caveats
