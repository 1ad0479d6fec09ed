"""The verdicts that this node gave while another was absent, until the true run confirms or withdraws them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import islice

from ltlguard.protocol.report import Report
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.timeline import format_time


class Guesses:
    """It remembers the latest `limit` reports, and follows up that many."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._given: dict[str, None] = {}
        self._open: dict[str | None, dict[str, Report]] = {}
        self._overtaken: set[str] = set()
        self._judged: set[str | None] = set()
        """The open keys whose true runs have given some other verdict."""

    def __bool__(self) -> bool:
        return bool(self._open)

    def __contains__(self, key: str | None) -> bool:
        return key in self._open

    def add(self, report: Report, *, is_open: bool) -> bool:
        """Returns whether the report is new. One that `is_open` rests on an assumption."""
        if report.id in self._given:
            return False
        if len(self._given) >= self._limit:
            self._given = dict.fromkeys(islice(self._given, len(self._given) // 2 + 1, None))
        self._given[report.id] = None
        if is_open and max(len(self._open), len(self._open.get(report.key, ()))) < self._limit:
            self._open.setdefault(report.key, {})[report.id] = report
        return True

    def settle(self, key: str | None, report_id: str) -> None:
        """The true run gave this verdict. An empty id says that it is inconclusive, and the guesses then stand."""
        if (reports := self._open.get(key)) is not None:
            for settled in [report_id] if report_id else list(reports):
                reports.pop(settled, None)
                self._overtaken.discard(settled)
            self._judged.add(key)
            if not reports:
                del self._open[key]
                self._judged.discard(key)

    def review(
        self, live: Mapping[str | None, Run], count: int, has_forgotten: Callable[[Run], bool]
    ) -> tuple[list[str], list[str | None]]:
        """Look at so many keys, in turn. Returns a line for each verdict that is withdrawn, and the keys to ask about.

        Word of a verdict may come after word of the run, so one is withdrawn only when it is found overtaken twice.
        A run that is gone without a verdict was evicted. Its guesses stand, as do those of one that
        `has_forgotten`.
        """
        lines, unsettled = [], []
        for key in list(islice(self._open, count)):
            reports, run = self._open.pop(key), live.get(key)
            floor_ns = min(run.bounds, default=NEVER) if run else NEVER
            for report in [report for report in reports.values() if report.time_ns < floor_ns]:
                if report.id in self._overtaken:
                    del reports[report.id]
                    if not has_forgotten(run) if run else key in self._judged:
                        lines.append(_withdrawal(report))
                self._overtaken ^= {report.id}
            if reports:
                self._open[key] = reports
                unsettled += [key] if run else []
            else:
                self._judged.discard(key)
        return lines, unsettled


def _withdrawal(report: Report) -> str:
    key = "" if report.key is None else f" for key {report.key!r}"
    return (
        f"property {report.property!r}: the verdict {report.verdict.value}{key} at {format_time(report.time_ns)} "
        f"(id {report.id}) is withdrawn. The absent node is back, and its history does not bear it out"
    )
