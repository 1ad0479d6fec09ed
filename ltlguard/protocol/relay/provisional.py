"""Runs that go on beside the true ones while some nodes are absent. They never change a true run.

The rules:

1. A provisional run begins as a copy of the true one, and again whenever that has overtaken it.
2. It holds every duty. Live nodes' windows are the real ones, which it asks for; absent nodes' are made up.
3. It stays `LAG_NS` behind, so that whatever the true run can decide, the true run does.
4. Every live node carries one. A verdict is reported by the node whose write decided it, or started its deadline.
   If that was no live node, it is reported by the first that is.
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report
from ltlguard.protocol.search.assumptions import all_false, assumed
from ltlguard.protocol.search.history import NEVER, ORIGIN, Window, count_before
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.location import END, Part
from ltlguard.protocol.search.plan import AFTER_GAP, AFTER_VERDICT, INITIAL, WAITING, Plan
from ltlguard.protocol.search.run import Caveat, Run, Step
from ltlguard.protocol.search.search import deadline_ns
from ltlguard.protocol.shapes.local_run import LocalRun
from ltlguard.protocol.timeline import format_time

LAG_NS = 800_000_000
"""The true run gets this long to report first. A busy node may need two beats."""


class Purpose(Enum):
    FORCED = auto()
    """To find the violations that hold whatever the absent nodes did. Its plan does not read them."""
    ASSUMED = auto()
    """To judge on what `when_absent` says."""
    OVERDUE = auto()
    """To count the deadlines that pass if the absent nodes have done nothing."""


class Progress(NamedTuple):
    reports: list[Report]
    needed: list[int]
    """The live parts whose windows from `since_ns` on it takes to go further."""
    since_ns: int
    wake_ns: int


class Provisional:
    """The provisional runs of one rule for one purpose. `absent` gives each such part the last instant it was heard."""

    def __init__(
        self, purpose: Purpose, plan: Plan, true: Judge, own: Part, absent: Mapping[int, int]
    ) -> None:
        self.purpose = purpose
        self._plan, self._true, self._own, self._absent = plan, true, own, absent
        self._judge = Judge(plan, own.node, true.skew_ns)
        self._live = [part.node for part in plan.parts if part.index not in absent]
        self.runs: dict[str | None, Run] = {}

    def advance(self, key: str | None, true: LocalRun, now_ns: int, clock_ns: int) -> Progress:
        floor_ns, run = min(true.bounds, default=NEVER), self.runs.get(key)
        if run is None or min(run.bounds, default=NEVER) < floor_ns:
            run = self._copy(true, floor_ns)
        if run is None or run.step.location == END:
            return Progress([], [], NEVER, NEVER)
        self.runs[key] = run
        run.losses, run.caveats, run.born_ns = true.losses, true.caveats, min(run.born_ns, true.born_ns)
        if self.purpose is Purpose.ASSUMED:
            run.add_caveat(self._own, Caveat(self._assumption(), True, 0))
        judge, horizon_ns = self._judge, now_ns - LAG_NS
        judge.skew_ns, judge.unsure = self._true.skew_ns, self._true.unsure
        judge.births.are_trusted = self._true.births.are_trusted
        windows = self._windows(true, horizon_ns)
        judge.advance(key, run, windows, clock_ns)
        judge.hints.clear()
        reports, judge.reports = judge.reports, []
        # A fault that the true run has reported may still last where the copy began.
        is_lasting = self.purpose is Purpose.FORCED and true.step.location == AFTER_VERDICT
        reports = [each for each in reports if each.time_ns >= floor_ns + is_lasting and self._is_ours(each)]
        return self._progress(reports, run, windows, floor_ns, horizon_ns - judge.skew_ns)

    def _progress(
        self, reports: list[Report], run: Run, windows: Mapping[int, Window], floor_ns: int, horizon_ns: int
    ) -> Progress:
        if run.step.location == END:
            return Progress(reports, [], NEVER, NEVER)
        since_ns, skew_ns = min(run.bounds, default=NEVER), self._judge.skew_ns
        # What other live nodes write is for them to look at.
        instants = [deadline_ns(self._plan, run.step), *([floor_ns] if floor_ns >= since_ns else [])]
        for index in (self._own.index, *self._absent):
            entries = windows[index].entries
            instants += (entry[0] for entry in entries[count_before(entries, since_ns) :][:1])
        if (next_ns := min(instants)) > horizon_ns:
            return Progress(reports, [], NEVER, min(next_ns + skew_ns + LAG_NS, NEVER))
        needed = [
            part.index
            for part in self._plan.parts
            if part.index not in windows or not windows[part.index].covers(since_ns, skew_ns)
        ]
        return Progress(reports, needed, since_ns, NEVER)

    def _copy(self, true: LocalRun, floor_ns: int) -> Run | None:
        rule, location = self._true.plan.rule, true.step.location
        if floor_ns == NEVER:
            return None
        if self.purpose is not Purpose.FORCED:
            return Run(true.step, true.bounds, self._plan.locations[location].all, true.doubt_ns)
        plan = self._plan
        has_started = not rule.starts or location in (AFTER_GAP, AFTER_VERDICT, INITIAL + rule.initial)
        if not has_started and not plan.rule.starts:
            return None
        # Such a rule has no memory, so the copy can begin anywhere. But it must not pass over an end in a gap.
        if location == WAITING and (rule.per_key or rule.ends):
            at = plan.locations[WAITING]
        elif rule.per_key or rule.ends:
            at = plan.locations[INITIAL + plan.rule.initial * has_started]
        else:
            at = plan.locations[AFTER_GAP if has_started else -1]
        return Run(Step(0, floor_ns - 1, at.index), (floor_ns,) * len(at.cubes), at.all)

    def _windows(self, true: LocalRun, until_ns: int) -> dict[int, Window]:
        real, rule = true.windows or {}, self._plan.rule
        windows = {index: Window(w.entries, min(w.until_ns, until_ns)) for index, w in real.items()}
        windows[self._own.index] = Window(true.history.entries, until_ns)
        for index, heard_ns in self._absent.items():
            part, window = self._plan.parts[index], real.get(index)
            is_false = self.purpose is Purpose.ASSUMED and rule.when_absent == "false"
            if window and self.purpose is not Purpose.FORCED:
                known, heard_ns = window.entries, max(heard_ns, window.until_ns)
            elif rule.per_key or self.purpose is not Purpose.ASSUMED or (is_false and heard_ns == ORIGIN):
                known = all_false(part)
            else:
                known = [(ORIGIN, part.lost, None)]
            windows[index] = assumed(part, known, heard_ns + 1 if is_false else None, until_ns)
        return windows

    def _assumption(self) -> str:
        nodes = (
            f"{self._plan.parts[index].node} has been absent"
            + (f" since {format_time(heard_ns)}" if heard_ns > ORIGIN else "")
            for index, heard_ns in self._absent.items()
        )
        return f"{', '.join(nodes)}, and is taken to be {self._plan.rule.when_absent}"

    def _is_ours(self, report: Report) -> bool:
        writers = {source.node for source in report.sources}
        reporter = next((node for node in self._live if node in writers), self._live[0])
        return report.verdict is not Verdict.INCONCLUSIVE and reporter == self._own.node
