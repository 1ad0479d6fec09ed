"""Keeps a flood of harmless inconclusive verdicts, as after a restart, to one line of the log."""

from __future__ import annotations

from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report

QUIET_NS = 300 * 10**9
"""A flood has ended when its property has had no such verdict for this long."""
NOTICE = "More such verdicts of this property are logged at DEBUG; ltlguard.verdicts counts them all."


def is_otherwise_satisfied(report: Report) -> bool:
    reason = report.reason or ""
    return report.verdict is Verdict.INCONCLUSIVE and reason.endswith("otherwise it is satisfied")


class Floods:
    def __init__(self) -> None:
        self._latest_ns: dict[str, int] = {}
        """By property."""

    def begins_one(self, report: Report) -> bool:
        """Note a verdict that is otherwise satisfied."""
        latest_ns = self._latest_ns.get(report.property)
        self._latest_ns[report.property] = report.detected_ns
        return latest_ns is None or report.detected_ns - latest_ns >= QUIET_NS
