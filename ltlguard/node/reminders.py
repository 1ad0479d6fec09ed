"""What the holder's log says, now and then, about rules that cannot get on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ltlguard.config.settings import Settings
from ltlguard.node import status
from ltlguard.node.context import log
from ltlguard.protocol.relay.relay import Relay

FIRST_REMINDER_NS = 5_000_000_000
"""When the log first says what a property waits for. Each later reminder takes four times as long."""


class Reminders:
    def __init__(
        self, settings: Settings, relay: Relay, describe: Callable[[], dict[str, Any]], now_ns: int
    ) -> None:
        self._settings, self._relay, self._describe = settings, relay, describe
        self._patience_ns = FIRST_REMINDER_NS
        self._reminder_ns = now_ns + FIRST_REMINDER_NS
        self._suspicions: set[str] = set()

    def step(self, now_ns: int) -> int:
        if now_ns >= self._reminder_ns:
            for name, description in self._describe()["properties"].items():
                if description["state"] == "waiting" and (causes := status.waiting_for(description)):
                    log.warning("property %r is waiting for %s", name, causes)
            self.suspect_spelling()
            self._patience_ns = min(4 * self._patience_ns, 3600 * 10**9)
            self._reminder_ns = now_ns + self._patience_ns
        return self._reminder_ns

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
