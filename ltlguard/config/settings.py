"""Everything a node needs to run, already checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from ltlguard.transport.security import Security

if TYPE_CHECKING:
    from ltlguard.instrument.targets import Target
    from ltlguard.protocol.rule import Rule
    from ltlguard.store.address import StoreAddress

REMOTE_MAX_SKEW_NS = 10_000_000
"""The default of `max_skew_ns` once any node is off loopback."""


@dataclass(frozen=True)
class Settings:
    """One node's configuration."""

    node: str
    rules: tuple[Rule, ...]
    """Every property, also those that this node has no part in."""
    peers: Mapping[str, str] = field(default_factory=dict)
    """The address of every node, this one included. Empty exactly when `listen` is None."""
    listen: str | None = None
    advertise: str | None = None
    """Where other replicas reach this one. None unless the node has an address and a PostgreSQL store."""
    pace_ns: int = 20_000_000
    max_skew_ns: int = 0
    max_clock_lead_ns: int = 1_000_000_000
    history_limit: int = 250_000
    exit_timeout_ns: int = 2_000_000_000
    security: Security = field(default_factory=Security)
    spans: str = "all"
    """Which verdicts get a span: "all", or "problems" for all but the satisfied."""
    verdict_file: Path | None = None
    record_file: Path | None = None
    store: StoreAddress | None = None
    strict: bool = False
    targets: tuple[Target, ...] = ()
    """This node's entries of `[propositions]`, under their local names."""
    warnings: tuple[str, ...] = ()
    """To be logged at start."""
