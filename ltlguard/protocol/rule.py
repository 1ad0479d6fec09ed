"""A property as the protocol sees it: an automaton, who owns each proposition, and how runs begin and end."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ltlguard.logic.automaton import Automaton
from ltlguard.logic.starts import gated

DEFAULT_KEY_EXPIRY_NS = 3600 * 10**9
DEFAULT_MAX_KEYS = 250_000


def local_name(proposition: str) -> str:
    """The name its own node knows a proposition by: `paid` for `payments.paid`."""
    return proposition.rpartition(".")[2]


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

    @cached_property
    def automaton(self) -> Automaton:
        """The formula with the options that shape a run."""
        return self.compiled if self.starts is None else gated(self.compiled, self.starts)

    @property
    def initial(self) -> int:
        """The location of `automaton` that reads a run's first letter, and the first after a verdict."""
        return int(self.starts is not None)

    @cached_property
    def owners(self) -> tuple[str, ...]:
        """The node of each of the automaton's propositions."""
        return tuple(name.rpartition(".")[0] or self.reader or name for name in self.automaton.propositions)

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """The nodes that take part, in order of first mention. A formula without names is its reader's."""
        return tuple(dict.fromkeys(self.owners)) or (self.reader or "local",)

    @property
    def repeats(self) -> bool:
        """Whether a run starts afresh after a verdict."""
        if self.repeat is None:
            return self.automaton.is_invariant and not self.per_key
        return self.repeat
