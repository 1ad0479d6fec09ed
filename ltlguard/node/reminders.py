"""What the holder's log says, now and then, about rules that cannot get on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ltlguard.config.settings import Settings
from ltlguard.node import status
from ltlguard.node.context import log
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Watch
from ltlguard.telemetry.lane import is_milestone

FIRST_REMINDER_NS = 5_000_000_000
"""When the log first says what a property waits for. Each later reminder takes four times as long."""


class Reminders:
    def __init__(
        self, settings: Settings, relay: Relay, describe: Callable[[], dict[str, Any]], now_ns: int
    ) -> None:
        self._settings, self._relay, self._describe = settings, relay, describe
        self._patience_ns = FIRST_REMINDER_NS
        self._reminder_ns = now_ns + FIRST_REMINDER_NS
        self._overdue: dict[str, int] = {}
        self._suspicions: set[str] = set()

    def step(self, now_ns: int) -> int:
        for watch in self._relay.watches.values():
            if watch.outage.overdue or self._overdue:
                self._tell_overdue(watch)
        if now_ns >= self._reminder_ns:
            for name, description in self._describe()["properties"].items():
                if description["state"] == "waiting" and (causes := status.waiting_for(description)):
                    log.warning("property %r is waiting for %s", name, causes)
            self.suspect_spelling()
            self._patience_ns = min(4 * self._patience_ns, 3600 * 10**9)
            self._reminder_ns = now_ns + self._patience_ns
        return self._reminder_ns

    def _tell_overdue(self, watch: Watch) -> None:
        name, count = watch.rule.name, len(watch.outage.overdue)
        if is_milestone(self._overdue.get(name, 0), count):
            nodes = ", ".join(watch.rule.nodes[part] for part in watch.outage.absent)
            log.warning(
                "property %r has overdue deadlines (%d so far), which wait for %s", name, count, nodes
            )
        self._overdue[name] = max(count, self._overdue.get(name, 0))
        if not watch.outage.absent:
            del self._overdue[name]

    def suspect_spelling(self) -> None:
        """Warn of each name that a rule reads and a mistake seems to keep from being written."""
        for hint in self._relay.take_spelling_hints():
            log.warning("%s", hint)
        for target in self._settings.targets:
            if target.name in self._relay.names.unknown and target.name not in self._suspicions:
                self._suspicions.add(target.name)
                log.warning(
                    "nothing at node %r has declared or written %r so far. "
                    "Is its target %r spelt right, and is that module imported?",
                    *(self._settings.node, target.name, target.target),
                )
