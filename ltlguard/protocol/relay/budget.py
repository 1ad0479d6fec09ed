"""Keeps the histories of one rule's runs within the history limit."""

from __future__ import annotations

from collections.abc import Mapping

from ltlguard.protocol.search.history import SHORT_HISTORY
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.shapes.local_run import LocalRun

REVIEW_EVERY = 4096


class HistoryBudget:
    def __init__(self, runs: Mapping[str | None, LocalRun], part: Part, limit: int) -> None:
        self._runs = runs
        self._part = part
        self._limit = limit
        self._long: dict[str | None, None] = {}  # A set would not replay from a seed.
        self._unreviewed = 0
        self.lost = 0
        """How many entries were cut while a search could still need them."""

    def spend(self, key: str | None, length: int, added: int) -> None:
        if length > SHORT_HISTORY:
            self._long[key] = None
            self._unreviewed += added

    def due_for_review(self) -> list[str | None]:
        """The runs to search, which trims what it can, before `review`. Mostly there are none."""
        if self._unreviewed <= max(min(REVIEW_EVERY, self._limit // 4), len(self._long)):
            return []
        self._unreviewed = 0
        self._long = {key: None for key in self._long if key in self._runs}
        return list(self._long)

    def review(self) -> list[str | None]:
        """Cut what is past the limit. Returns the runs whose history piles up for want of newer bounds."""
        histories = {key: run.history for key in self._long if (run := self._runs.get(key))}
        histories = {
            key: history for key, history in histories.items() if len(history.entries) > SHORT_HISTORY
        }
        self._long = dict.fromkeys(histories)
        share = SHORT_HISTORY + self._limit // max(len(histories), 1)
        if sum(len(history.entries) - SHORT_HISTORY for history in histories.values()) > self._limit:
            for history in histories.values():
                if (excess := len(history.entries) - share) > 0:
                    history.forget_before(self._part, history.entries[excess][0])
                    self.lost += excess
        return [
            key for key, history in histories.items() if len(history.entries) > min(REVIEW_EVERY, share) // 4
        ]
