"""`replicas(name)`: in how many of a node's live processes a name is true.

The rules:

1. A process *votes* with each write of a counted name: it sends the truth as a change of `replicas(name)`. A value that
   it has inherited through a fork is a vote against.
2. The holder turns the votes into counts, under the same name. A count is unknown while a vote is.
3. A process's votes end with it. A loss makes them unknown until it casts them again.
4. A process restates its votes to each new holder. The last holder leaves only which counts there were.
5. A process has at most `MAX_VOTES` standing. Past that, the count of its oldest is unknown.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import groupby

from ltlguard.changes import DECLARED, INHERITED, LOST, Change, Origin
from ltlguard.logic.names import as_written, is_replica_count
from ltlguard.values import value_of

MAX_VOTES = 10_000
ENDED = "."
"""The name of a process's last change. No proposition has it."""

Subject = tuple[str, str | None]
"""The name of a count, and its key."""


def counted(names: Iterable[str]) -> dict[str, str]:
    """Of these local names, the counts, each by the name that it counts."""
    return {as_written(name): name for name in names if is_replica_count(name)}


def is_vote(change: Change) -> bool:
    return is_replica_count(change[1])


def cast(changes: list[Change], counts: dict[str, str], read: Collection[str]) -> list[Change]:
    """A process's changes with its votes. `read` are the names that the rules read."""
    result: list[Change] = []
    for change in changes:
        time_ns, name, value, key, origin = change
        if name in counts:
            is_inherited = bool(origin and origin[2] == INHERITED)
            origin = None if is_inherited else origin
            if name in read:
                result.append((time_ns, name, value, key, origin))
            vote = False if is_inherited else None if value is None else bool(value)
            result.append((time_ns, counts[name], vote, key, origin))
            continue
        result.append(change)
        if name.startswith(DECLARED) and (count := counts.get(name.removeprefix(DECLARED))):
            result.append((time_ns, DECLARED + count, *change[2:]))
    return result


class Votes(dict[Subject, bool | None]):
    """The standing votes of one process. One against, on a key, is the same as none."""

    def apply(self, change: Change) -> Subject | None:
        """Take a vote or the mark of a loss. Returns the subject that had to make room, if one did."""
        _, name, value, key, _ = change
        if name == LOST:
            self.update(dict.fromkeys(self))
        elif value is False and key is not None:
            self.pop((name, key), None)
        else:
            self[name, key] = None if value is None else bool(value)
            if len(self) > MAX_VOTES:
                del self[oldest := next(subject for subject in self if subject[1] is not None)]
                return oldest
        return None

    def restated(self, time_ns: int) -> list[Change]:
        return [(time_ns, name, vote, key, None) for (name, key), vote in self.items()]


class Tally:
    """`names` are those of the counts. A voter is any object that stands for a process."""

    def __init__(self, names: Collection[str]) -> None:
        self.names = names
        self._votes: dict[object, Votes] = {}
        self._valued: set[str] = set()
        """The counts without a key on which some process has voted."""
        self._losing: set[object] = set()
        """The voters that are between the two marks of a loss."""

    def save(self) -> list[Change]:
        """A vote against for each count there is, which makes the next holder count it anew."""
        subjects = [(name, None) for name in sorted(self._valued)]
        keyed = (subject for votes in self._votes.values() for subject in votes if subject[1] is not None)
        return [(0, name, False, key, None) for name, key in [*subjects, *dict.fromkeys(keyed)]]

    def count(self, cast: list[tuple[Change, object]]) -> Iterator[Change]:
        """The counts that follow from these votes, losses and ends, each with its voter. They are in order."""
        for time_ns, letter in groupby(cast, lambda each: each[0][0]):
            origins: dict[Subject, Origin | None] = {}
            evicted = [
                subject for change, voter in letter if (subject := self._apply(change, voter, origins))
            ]
            yield from ((time_ns, name, None, key, None) for name, key in evicted)
            for subject, origin in origins.items():
                name, key = subject
                votes = [each[subject] for each in self._votes.values() if subject in each]
                if None in votes or (self._losing and key is None):
                    yield time_ns, name, None, key, origin
                elif key is not None or name in self._valued:
                    yield time_ns, name, value_of(votes.count(True)), key, origin

    def _apply(self, change: Change, voter: object, origins: dict[Subject, Origin | None]) -> Subject | None:
        _, name, value, key, origin = change
        votes = self._votes.setdefault(voter, Votes())
        if name == ENDED:
            origins |= dict.fromkeys(self._votes.pop(voter)) | origins
            return None
        if name == LOST:  # The monitor forgets every value without a key.
            self._losing ^= {voter}
            origins |= dict.fromkeys([*votes, *((each, None) for each in sorted(self._valued))])
        else:
            origins[name, key] = origin or origins.get((name, key))
            if key is None and value is not None:
                self._valued.add(name)
        return votes.apply(change)
