"""The names that the rules read: how a trace may spell them, and what it turns out to hold of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from ltlguard.changes import ANY_EVENT, LAST_LETTER
from ltlguard.logic.comparisons import quotes_hint
from ltlguard.logic.names import is_replica_count, local_name, node_of
from ltlguard.logic.suggest import did_you_mean
from ltlguard.offline.traces.cells import TraceError, quoted
from ltlguard.offline.traces.columns import listing
from ltlguard.offline.traces.events import EVENT, Entry
from ltlguard.offline.traces.guesses import likely_keys
from ltlguard.offline.traces.recordings import Recordings
from ltlguard.offline.traces.value_cells import compared_types
from ltlguard.protocol.rule import Rule

MAX_OTHER_NAMES = 1000
MAX_OTHER_CHARS = 200


class Names:
    def __init__(self, rules: Sequence[Rule], reader: str | None) -> None:
        every = [name for rule in rules for name in rule.automaton.propositions]
        self.wanted = {name: name for name in map(str, every)}
        """Rows share one plain string for each name."""
        self.own = {name for name in every if local_name(name) in (ANY_EVENT, LAST_LETTER)}
        """The names that ltlguard has made up."""
        wanted = dict.fromkeys(name for name in every if name not in self.own)
        self.bare = {name for name in wanted if not node_of(name)}
        self.compared = compared_types(rules)
        self.needs_events = any(rule.events is not None for rule in rules)
        uses = Counter(map(local_name, wanted))
        self.spellings = {
            local_name(name): str(name) for name in wanted if uses[local_name(name)] == 1
        } | self.wanted
        """A log knows no nodes, so its `paid` is `payments.paid`, unless another node has a `paid` too."""
        self.folded = {spelling.casefold(): spelling for spelling in self.spellings}
        self.keyed: dict[str, str] = {}
        """For each name, the first place where it has a key."""
        self.unkeyed: dict[str, str] = {}
        self.headed: set[str] = set()
        """The names that have a column."""
        self.pulses: set[str] = set()
        """The names that occur as events."""
        self.spans: set[str] = set()
        self.has_events = False
        """Whether any file is a log of events or spans, where a name need not occur."""
        self.has_keyed_events = False
        self.others: dict[str, None] = {}
        """Some of the names and headings that no rule reads."""
        self.unread_keys: dict[str, None] = {}
        """Columns that are ignored, although their headings suggest that they tell entities apart."""
        self.entity_columns: set[str] = set()
        """Columns with such a heading whose first rows do show several entities."""
        self.recordings = Recordings(self.bare, self.compared, self.wanted, reader)

    @property
    def has_keys(self) -> bool:
        return bool(self.keyed.keys() - self.own) or (self.has_keyed_events and not self.unkeyed)

    @property
    def mixes_entities(self) -> bool:
        """Whether the rows of several entities are read as those of one."""
        return not self.has_keys and not self.entity_columns.isdisjoint(self.unread_keys)

    def suggested_keys(self) -> list[str]:
        """The `unread_keys`, best first."""
        return sorted(likely_keys(self.unread_keys), key=lambda heading: heading not in self.entity_columns)

    def note_first(self, entry: Entry, place: str) -> None:
        _, name, value, key, _ = entry
        (self.unkeyed if key is None else self.keyed)[name] = place
        if isinstance(value, bytes):
            (self.pulses if value == EVENT else self.spans).add(name)

    def note_others(self, texts: Iterable[str]) -> None:
        for text in texts:
            if len(self.others) < MAX_OTHER_NAMES:
                self.others[text[:MAX_OTHER_CHARS]] = None

    def note_unread(self, headings: Iterable[str]) -> None:
        if len(self.unread_keys) < MAX_OTHER_NAMES:
            self.unread_keys |= dict.fromkeys(likely_keys(headings))

    def is_written(self, name: str) -> bool:
        return name in self.keyed or name in self.unkeyed

    def false_at_first(self) -> list[str]:
        """The names without a key that need no first value: the events and spans of a log."""
        others = self.compared.keys() | self.keyed.keys() | (self.unkeyed.keys() - self.pulses - self.spans)
        return [name for name in self.wanted if self.has_events and name not in others]

    def require(self, rule: Rule, files: str) -> list[str]:
        """Refuse a trace that lacks a name of `rule`, or whose keys do not fit it. Returns warnings."""
        warnings = []
        if rule.events is not None and self.spans:
            warnings.append(f"{rule.name} counts events, but a span is no event; add --event name")
        elif rule.events == "all" and not (self.has_events or self.recordings):
            warnings.append(
                f"{rule.name} reads only events, but no column of {files} was taken for them; name it with --event"
            )
        for name in rule.automaton.propositions:
            if name in self.own:
                continue
            if not self.is_written(name):
                warnings += self._absence(name, rule, files)
            if len(writers := sorted(self.recordings.writers.get(name, ()))) > 1:
                raise TraceError(
                    f"{name} was recorded by both {quoted(writers[0])} and {quoted(writers[1])}, and a bare name "
                    "belongs to one node; choose it with --node"
                )
            if rule.per_key and name in self.unkeyed:
                keys = listing(self.suggested_keys())
                advice = "" if self.keyed else f"; name its column with --key{keys and f', such as {keys}'}"
                raise TraceError(
                    f"{self.unkeyed[name]}: {name} has no key, but {rule.name} is judged per key{advice}"
                )
            if not rule.per_key and name in self.keyed:
                raise TraceError(
                    f"{self.keyed[name]}: {name} has a key, but {rule.name} is not judged per key; "
                    "set per_key = true, or add --per-key"
                )
        return warnings

    def _absence(self, name: str, rule: Rule, files: str) -> list[str]:
        is_declared = name in self.recordings.declared
        if rule.per_key and (is_declared or name in self.headed):
            return []  # Per key, what was never written is false.
        if is_declared:
            return [f"{name} never has a value in {files}, so {rule.name} waits for ever"]
        if name in rule.optional and not self.has_events:
            return []
        if self.has_events and name not in self.compared:
            return [f"{name} never occurs in {files}. {self._hint(name)}"]
        hint = self._hint(name)
        if quotes := quotes_hint(rule.automaton._variables, name):
            hint = quotes if name in self.others else f"{hint} {quotes}"
        elif not (self.keyed or self.unkeyed or self.has_events or hint.startswith("Did")):
            hint += " If a column holds the names of events, give it with --event."
        raise TraceError(f"{name} never has a value in {files}. {hint}")

    def _hint(self, name: str) -> str:
        others = sorted(self.others)
        if same := [other for other in others if local_name(other) == local_name(name)]:
            return f"Did you mean {quoted(same[0])}?"
        if is_replica_count(local_name(name)):
            return "Only a node that runs this rule counts its processes, and records the count."
        present = listing(sorted({*others, *self.keyed, *self.unkeyed}))
        hint = did_you_mean(name, others) or did_you_mean(local_name(name), others)
        return hint or f"The trace has: {present or 'no changes'}."
