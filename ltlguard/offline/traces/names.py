"""The names that the rules read: how a trace may spell them, and what it turns out to hold of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable

from ltlguard.logic.suggest import did_you_mean
from ltlguard.offline.traces.cells import TraceError, quoted
from ltlguard.offline.traces.columns import listing
from ltlguard.offline.traces.guesses import likely_keys
from ltlguard.offline.traces.recordings import Recordings
from ltlguard.protocol.rule import Rule, local_name

MAX_OTHER_NAMES = 1000
MAX_OTHER_CHARS = 200


class Names:
    def __init__(self, wanted: Collection[str]) -> None:
        self.wanted = {name: name for name in wanted}
        """Rows share one string for each name."""
        uses = Counter(map(local_name, self.wanted))
        self.spellings = {
            local_name(name): name for name in wanted if uses[local_name(name)] == 1
        } | self.wanted
        """A log knows no nodes, so its `paid` is `payments.paid`, unless another node has a `paid` too."""
        self.folded = {spelling.casefold(): spelling for spelling in self.spellings}
        self.keyed: dict[str, str] = {}
        """For each name, the first place where it has a key."""
        self.unkeyed: dict[str, str] = {}
        self.headed: set[str] = set()
        """The names that have a column."""
        self.events: set[str] = set()
        """The names that occur as events or spans."""
        self.has_events = False
        """Whether any file is a log of events or spans, where a name need not occur."""
        self.has_keyed_events = False
        self.others: dict[str, None] = {}
        """Some of the names and headings that no rule reads."""
        self.unread_keys: dict[str, None] = {}
        """Columns that are ignored, although their headings suggest that they tell entities apart."""
        self.recordings = Recordings()

    @property
    def has_keys(self) -> bool:
        return bool(self.keyed) or (self.has_keyed_events and not self.unkeyed)

    def note_others(self, texts: Iterable[str]) -> None:
        for text in texts:
            if len(self.others) < MAX_OTHER_NAMES:
                self.others[text[:MAX_OTHER_CHARS]] = None

    def note_unread(self, headings: Iterable[str]) -> None:
        if len(self.unread_keys) < MAX_OTHER_NAMES:
            self.unread_keys |= dict.fromkeys(likely_keys(headings))

    def is_written(self, name: str) -> bool:
        return name in self.keyed or name in self.unkeyed

    def require(self, rule: Rule, files: str) -> list[str]:
        """Refuse a trace that lacks a name of `rule`, or whose keys do not fit it. Returns warnings."""
        warnings = []
        for name in rule.automaton.propositions:
            if not self.is_written(name):
                warnings += self._absence(name, rule, files)
            if len(writers := sorted(self.recordings.writers.get(name, ()))) > 1:
                raise TraceError(
                    f"{name} was recorded by both {quoted(writers[0])} and {quoted(writers[1])}, and a bare name "
                    "belongs to one node; choose it with --node"
                )
            if rule.per_key and name in self.unkeyed:
                keys = listing(likely_keys(self.unread_keys))
                advice = "" if self.keyed else f"; name its column with --key{keys and f', such as {keys}'}"
                raise TraceError(
                    f"{self.unkeyed[name]}: {name} has no key, but {rule.name} is judged per key{advice}"
                )
            if not rule.per_key and name in self.keyed:
                raise TraceError(
                    f"{self.keyed[name]}: {name} has a key, but {rule.name} is not judged per key; set per_key = true"
                )
        return warnings

    def _absence(self, name: str, rule: Rule, files: str) -> list[str]:
        is_declared = name in self.recordings.declared
        if rule.per_key and (is_declared or name in self.headed):
            return []  # Per key, what was never written is false.
        if is_declared:
            return [f"{name} never has a value in {files}, so {rule.name} waits for ever"]
        if self.has_events:
            return [f"{name} never occurs in {files}. {self._hint(name)}"]
        hint = self._hint(name)
        if not (self.keyed or self.unkeyed or hint.startswith("Did")):
            hint += " If a column holds the names of events, give it with --event."
        raise TraceError(f"{name} never has a value in {files}. {hint}")

    def _hint(self, name: str) -> str:
        others = sorted(self.others)
        if same := [other for other in others if local_name(other) == local_name(name)]:
            return f"Did you mean {quoted(same[0])}?"
        present = listing(sorted({*others, *self.keyed, *self.unkeyed}))
        hint = did_you_mean(name, others) or did_you_mean(local_name(name), others)
        return hint or f"The trace has: {present or 'no changes'}."
