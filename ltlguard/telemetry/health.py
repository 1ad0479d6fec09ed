"""The monitor's figures about itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

LOSSES = ("changes", "history", "notes", "processes")
REFUSALS = (
    "clock",
    "credentials",
    "malformed",
    "other_properties",
    "out_of_range",
    "oversized",
    "unknown_node",
)
"""Their series start at 0, because Prometheus sees no increase in one that first appears at 1."""


@dataclass(frozen=True)
class Health:
    """A snapshot. Other threads read it, so its mappings must not change afterwards."""

    # Totals since the monitor started.
    changes: int = 0
    packets_sent: int = 0
    bytes_sent: int = 0
    messages_sent: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """By property and type of message."""
    refused: Mapping[str, int] = field(default_factory=dict)
    """By reason."""
    lost: Mapping[str, int] = field(default_factory=dict)
    """By what was lost."""
    predicate_errors: int = 0

    # The state now.
    peers_connected: int = 0
    peers_expected: int = 0
    history_size: int = 0
    keys_active: int = 0
    keys_overdue: int = 0
    properties_waiting: int = 0
    properties_paused: int = 0
    clock_offsets_ns: Mapping[str, int] = field(default_factory=dict)
    """By peer."""
