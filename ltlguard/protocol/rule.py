"""A property as the protocol sees it: an automaton, who owns each proposition, and how runs begin and end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from ltlguard.changes import ANY_EVENT, LAST_LETTER
from ltlguard.logic import analysis, rewriting
from ltlguard.logic.automaton import Automaton
from ltlguard.logic.compiler import Events, compile, shaped
from ltlguard.logic.names import as_written, local_name, node_of, spelling
from ltlguard.logic.parser import parse
from ltlguard.logic.starts import gated
from ltlguard.logic.table import is_table

__all__ = ["DEFAULT_KEY_EXPIRY_NS", "DEFAULT_MAX_KEYS", "Rule", "local_name"]

DEFAULT_KEY_EXPIRY_NS = 3600 * 10**9
DEFAULT_MAX_KEYS = 250_000


@dataclass(frozen=True)
class Rule:
    """One named property."""

    name: str
    compiled: Automaton
    """The formula alone. Runs follow `automaton`."""
    reader: str | None = None
    """The node that owns the bare names. With None, each bare name is a node of its own."""
    per_key: bool = False
    repeat: bool | None = None
    key_expiry_ns: int = DEFAULT_KEY_EXPIRY_NS
    max_keys: int = DEFAULT_MAX_KEYS
    description: str | None = None
    """What the rule means, for whoever reads a verdict. Nodes need not agree on it."""
    starts: str | None = None
    """A Boolean formula. A run's first letter is the first at which it holds."""
    ends: str | None = None
    """A Boolean formula. The first letter at which it holds is the run's last."""
    events: Events | None = None
    """The names whose pulses are the letters, beside the rule's own."""
    when_absent: str = "wait"
    """What to assume of a node that is absent: nothing, or that it is "unchanged" or "false"."""

    @cached_property
    def ungated(self) -> Automaton:
        """The formula with every option but `starts`."""
        return shaped(self.compiled, self.starts, self.ends, self.events, repeats=self.repeats)

    @cached_property
    def automaton(self) -> Automaton:
        """The formula with the options that shape a run."""
        return self.ungated if self.starts is None else gated(self.ungated, self.starts)

    @property
    def initial(self) -> int:
        """The location of `automaton` that reads a run's first letter, and the first after a verdict."""
        return int(self.starts is not None)

    @cached_property
    def owners(self) -> tuple[str, ...]:
        """The node of each of the automaton's propositions."""
        return tuple(node_of(name) or self.reader or name for name in self.automaton.propositions)

    @cached_property
    def written(self) -> tuple[str, ...]:
        """The propositions as the application writes them: `leader` for `replicas(leader)`."""
        return tuple(dict.fromkeys(map(as_written, self.automaton.propositions)))

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """The nodes that take part, in order of first mention. A formula without names is its reader's."""
        return tuple(dict.fromkeys(self.owners)) or (self.reader or "local",)

    @cached_property
    def optional(self) -> frozenset[str]:
        """The propositions that are false until they are written, so that no run waits for them."""
        listed = self.events if isinstance(self.events, tuple) else ()
        names = self.automaton.propositions
        return frozenset(
            name
            for name in names
            if local_name(name) in (ANY_EVENT, LAST_LETTER)
            or (name in listed and name not in self.automaton._compared)
        )

    def completed(self) -> Rule:
        """The rule whose runs also end at a pulse of `LAST_LETTER`."""
        last = spelling(LAST_LETTER)
        return replace(self, ends=last if self.ends is None else f"({self.ends}) | {last}")

    def widened(self, slack_ns: int) -> Rule:
        """The rule with each bound reaching that much further at both ends."""
        if is_table(self.compiled):
            return self
        return replace(self, compiled=compile(str(rewriting.widened(parse(self.compiled.formula), slack_ns))))

    @cached_property
    def bounds_ns(self) -> set[int]:
        parts = [] if is_table(self.compiled) else parse(self.compiled.formula).parts()
        return {bound_ns for part in parts for bound_ns in (part.lower_ns, part.bound_ns) if bound_ns}

    def warnings(self) -> list[str]:
        """Signs that the rule does not say what its author meant, as sentences."""
        of_options = {name for text in (self.starts, self.ends) if text for name in parse(text).names()}
        return analysis.warnings(self.ungated, of_options, per_key=self.per_key)

    @property
    def repeats(self) -> bool:
        """Whether a run starts afresh after a verdict."""
        if self.repeat is None:
            return self.compiled.is_invariant and not self.per_key
        return self.repeat
