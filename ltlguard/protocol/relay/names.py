"""Names that a node's rules read and nothing at the node declares or writes.

Without keys such a rule waits, and says so. With keys the name is false for every key, and the verdicts look real.
So it is with a name whose class cannot be watched in full.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from ltlguard.changes import LATE, SPLIT, UNSEEN
from ltlguard.logic.names import as_written, local_name
from ltlguard.logic.suggest import did_you_mean
from ltlguard.protocol.rule import Rule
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
        self._unseen: dict[str, list[str]] = {}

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

    def learn_unseen(self, mark: str) -> bool:
        """Take the name of an `UNSEEN` change. Returns whether that is news."""
        fields = mark.removeprefix(UNSEEN).split("\0")
        if is_news := len(fields) > 2 and mark not in self._unseen and len(self._unseen) < MAX_UNREAD:
            self._unseen[mark] = fields
        return is_news

    def unseen(self, rule: Rule) -> list[Caveat]:
        """A doubt for each class whose unseen writes could turn the rule's verdicts."""
        read = {
            (owner, local_name(as_written(name)))
            for name, owner in zip(rule.automaton.propositions, rule.owners, strict=True)
        }
        caveats = []
        for flaw, cls, *names in self._unseen.values():
            shared = read.intersection((self._node, name) for name in names)
            # A rule on one object alone has read it before anything happens to it.
            is_moot = {SPLIT: len(shared) < 2, LATE: shared == read and not rule.bounds_ns}.get(flaw)
            if shared and not is_moot:
                caveats.append(
                    Caveat(f"{self._node} cannot watch {cls[:100]!r} in full, and may have missed a write")
                )
        return list(dict.fromkeys(caveats))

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
