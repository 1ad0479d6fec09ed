"""What the holder's log says, now and then, about rules that cannot get on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ltlguard.config.settings import Settings
from ltlguard.node import spelling, status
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
            self.suspect_spelling(only_likely=False)
            self._patience_ns = min(4 * self._patience_ns, 3600 * 10**9)
            self._reminder_ns = now_ns + self._patience_ns
        return self._reminder_ns

    def suspect_spelling(self, *, only_likely: bool) -> None:
        for watch in self._relay.watches.values():
            for warning in spelling.suspicions(watch, self._settings, only_likely=only_likely):
                if warning not in self._suspicions:
                    self._suspicions.add(warning)
                    log.warning("%s", warning)
