"""Turn the events and spans of one run into changes of truth, as one rule reads them."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from heapq import merge
from operator import itemgetter

from ltlguard.changes import ANY_EVENT, LAST_LETTER, Origin
from ltlguard.logic.names import local_name
from ltlguard.protocol.rule import Rule

EVENT, OPEN, CLOSE = b"e", b"o", b"c"
"""Marks in place of a value: an event, and the two ends of a span."""
OTHER = ""
"""The name of a row that writes nothing that the rules read."""

Entry = tuple[int, str, bool | str | bytes | None, str | None, Origin | None]
"""What a row says. It is a `Change`, except that it may hold a mark, or a compared value packed as text."""


class Resolver:
    """An event is true for one nanosecond. A span's name is true while any span of that name runs.

    Events that share an instant move two nanoseconds apart, in the order of their rows, and the values in each row
    move with it. `states` are the names that the trace writes in other ways than as events.
    """

    def __init__(self, rule: Rule, states: Collection[str]) -> None:
        self.names = set(rule.automaton.propositions)
        self.any_event = next(
            (str(n) for n in rule.automaton.propositions if local_name(n) == ANY_EVENT), None
        )
        self.completes = LAST_LETTER in self.names
        self.reads_all = bool(self.any_event) or not self.names.isdisjoint(states)
        """Whether events of other names matter, as letters or for the values in their rows."""
        self._counts_events = rule.events is not None
        self.spread_ns = 0
        """How far an event had to move, in the latest run that `resolve` has finished."""
        self.overwritten: str | None = None
        """A compared name that had two values at one instant of some run, so that the first was never read."""
        self.ending: list[Entry] = []
        """For a rule that `completes`, the pulse that ends that run."""

    def whole(self, read: Callable[[], Iterator[Entry]]) -> Callable[[], Iterator[Entry]]:
        """Reads a run of any length, resolved and with its ending. It takes a first pass, which sets `spread_ns`."""
        deque(self.resolve(read()), maxlen=0)
        ending = self.ending
        return lambda: iter(merge(self.resolve(read()), ending, key=itemgetter(0)))

    def resolve(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """Takes the entries of one key, or all those without, in order of time. Yields entries without marks."""
        names, any_event, reads_all = self.names, self.any_event, self.reads_all
        latest_ns, risen_ns, letter_ns, spread_ns = -2, -2, None, 0
        time_ns = key = None
        falls: list[Entry] = []
        running: Counter[str] | None = None
        held: dict[str, Entry] = {}
        for entry in entries:
            time_ns, name, value, key, origin = entry
            if value == EVENT and (reads_all or name in names):
                if time_ns < latest_ns + 2:
                    spread_ns = max(spread_ns, latest_ns + 2 - time_ns)
                    time_ns = latest_ns + 2
                latest_ns = time_ns
            elif time_ns < latest_ns:
                time_ns = latest_ns
                entry = time_ns, name, value, key, origin
            if falls and falls[0][0] <= time_ns:
                yield from falls
                falls = []
            if value == EVENT:
                for pulse in (name if name in names else None, any_event):
                    if pulse:
                        letter_ns = time_ns
                        yield time_ns, pulse, True, key, origin
                        falls.append((time_ns + 1, pulse, False, key, None))
            elif name not in names:
                continue
            elif type(value) is bytes:
                running = running or Counter()
                running[name] += 1 if value == OPEN else -1
                yield time_ns, name, running[name] > 0, key, origin
            else:
                if value is True:
                    risen_ns = time_ns
                elif value is False and time_ns == risen_ns + 1:  # A recording shows an event like this.
                    letter_ns = risen_ns
                elif type(value) is str:
                    if (last := held.get(name)) and last[0] == time_ns and last[2] != value:
                        self.overwritten = name
                    held[name] = entry
                yield entry
        yield from falls
        self.spread_ns, self.ending = spread_ns, []
        if self.completes and time_ns is not None:
            end_ns = letter_ns if self._counts_events and letter_ns is not None else time_ns
            self.ending = [
                (end_ns, LAST_LETTER, True, key, None),
                (end_ns + 1, LAST_LETTER, False, key, None),
            ]
