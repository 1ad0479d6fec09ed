"""A rule's summary of forgotten keys in the store: a copy of it, and a log of the keys that were added since.

Each key changes bits all over the summary, so writing what changed would mean writing all of it.
"""

from __future__ import annotations

from collections.abc import Iterable

from ltlguard.protocol.checkpoint.requests import SummaryRow
from ltlguard.protocol.relay.summary import Summary
from ltlguard.protocol.relay.wire import parse
from ltlguard.protocol.v1 import checkpoint_pb2 as pb

BYTES_PER_LOGGED_KEY = 1500
"""A new copy replaces the log once that has one key for this many bytes of summary: at most 51,000 keys."""
MIN_LOGGED_KEYS = 500


class SummaryLog:
    def __init__(self, rule: int, summary: Summary, rows: Iterable[SummaryRow]) -> None:
        """Fills the summary from its rule's rows, which are in order. Raises MalformedError."""
        self._rule, self._summary = rule, summary
        self._number = self._logged = 0
        """Of the next row; and how many keys the log has."""
        for row in rows:
            if row.rule == rule:
                part = parse(pb.SummaryPart, row.data, limit=None)
                if not row.number:
                    summary.restore(part.layers, part.count)
                for key, fate in zip(part.keys, part.fates, strict=False):
                    summary.add(key, fate)
                self._number, self._logged = row.number + 1, self._logged + len(part.keys)
        self._added: list[tuple[str, int]] = []
        summary.added = self._added

    def take_rows(self) -> list[SummaryRow]:
        summary = self._summary
        if not (self._added or (summary.layers and not self._number)):
            return []
        self._logged += len(self._added)
        limit = max(MIN_LOGGED_KEYS, sum(map(len, summary.layers)) // BYTES_PER_LOGGED_KEY)
        if self._number and self._logged <= limit:
            part = pb.SummaryPart(
                keys=[key for key, _ in self._added], fates=[fate for _, fate in self._added]
            )
        else:
            part = pb.SummaryPart(layers=map(bytes, summary.layers), count=summary.count)
            self._number = self._logged = 0
        self._added.clear()
        self._number += 1
        return [SummaryRow(self._rule, self._number - 1, part.SerializeToString())]
