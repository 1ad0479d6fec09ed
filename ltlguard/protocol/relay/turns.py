"""What a node does to one run at a time. Each method changes only that run, so that `ShapeMemo` can repeat it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ltlguard.changes import Content, Origin
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.relay.composer import Composer
from ltlguard.protocol.relay.outage import Outage
from ltlguard.protocol.relay.routing import Handoff, route
from ltlguard.protocol.report import Report
from ltlguard.protocol.search.gaps import end_gap
from ltlguard.protocol.search.history import NEVER, ORIGIN, count_before
from ltlguard.protocol.search.inputs import Reading
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.location import END, Part
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.shapes.local_run import LocalRun
from ltlguard.protocol.shapes.shape import Shape


class Outcome(NamedTuple):
    """Of a search."""

    reports: Sequence[Report]
    unread_delay_ns: int | None
    """In place of the last report, if the run has ended satisfied and nobody would read that."""
    is_over: bool
    must_tell: bool
    """The peers are to hear of the step."""
    handoff: Handoff | None
    wake_ns: int


class Turns:
    def __init__(
        self,
        judge: Judge,
        part: Part,
        inputs: Mapping[str, tuple[int, Reading | None]],
        composer: Composer,
        outage: Outage,
    ) -> None:
        self._judge, self._plan, self._part, self._inputs = judge, judge.plan, part, inputs
        self._composer, self._outage = composer, outage
        self.heard_ns = [ORIGIN] * len(self._plan.parts)
        """By part: the end of its latest window. It only breaks ties between peers, so a recipe need not follow it."""

    def write(
        self, run: LocalRun, name: str, value: Content, origin: Origin | None, time_ns: int, span: bytes = b""
    ) -> int | None:
        """Returns None if that makes no letter, and otherwise `first_due_ns`. `span` goes into the origin."""
        mask, reading = self._inputs[name]
        change = time_ns, name, value, None, (span, *origin[1:]) if span and origin else origin
        return (
            self.first_due_ns(run, time_ns)
            if run.write(self._part, run.history, mask, change, reading)
            else None
        )

    def first_due_ns(self, run: LocalRun, since_ns: int) -> int:
        """When the entries from that instant on need a search. Those that leave all duties refuted need none."""
        due_ns, skew_ns, part = NEVER, self._judge.skew_ns, self._part
        if run.step.epoch and run.history.recovered_ns >= since_ns:
            due_ns = run.history.recovered_ns + skew_ns
        if run.preludes and len(run.preludes) == len(self._plan.parts):
            return since_ns
        if run.duty and since_ns + skew_ns < run.wake_ns:
            entries, allows = run.history.entries, self._plan.locations[run.step.location].allows[part.index]
            for time_ns, value, _ in entries[count_before(entries, since_ns) :]:
                if run.duty & allows[value | part.tick]:
                    return min(due_ns, time_ns + skew_ns)
        return due_ns

    def merge(self, run: LocalRun, facts: Run) -> None:
        run.merge(facts)
        if self._outage.matters and facts.step.order < run.step.order:
            run.add_windows(facts.windows)

    def merge_folded(self, run: LocalRun, shape: Shape, *cells: Any) -> None:
        facts, _ = shape.fill(cells)
        # Only a faulty peer sends a node its own window, and a stored shape has no place for it.
        if facts.windows:
            facts.windows.pop(self._part.index, None)
        self.merge(run, facts)

    def search(
        self, run: LocalRun, _trusts_starts: bool, now_ns: int, clock_ns: int, key: str | None
    ) -> Outcome:
        """The trust in `starts` may end with any search, so it is among the arguments that a recipe depends on."""
        judge, plan, skew_ns = self._judge, self._plan, self._judge.skew_ns
        windows, before, must_tell = self._composer.windows(run, now_ns), run.step, False
        self._composer.refresh(run, now_ns)
        reports: list[Report] = []
        earlier, judge.reports = judge.reports, reports
        try:
            if before.epoch:
                end_gap(plan, run, run.history.recovered_ns)
            enabled = judge.advance(key, run, windows, clock_ns)
            if run.step.epoch and run.step.location != END:
                if end_gap(plan, run, run.history.recovered_ns):
                    enabled = judge.advance(key, run, windows, clock_ns)
                was_waiting = plan.locations[before.location].is_patient
                # Should this node die again, peers that had not heard of this step would report the old gap.
                must_tell = run.step.epoch > before.epoch or (was_waiting and run.step != before)
        finally:
            judge.reports = earlier
        if run.step.location == END:
            delay_ns = None
            if reports and not judge.explains_satisfied and _is_routine(last := reports[-1]):
                delay_ns = reports.pop().detected_ns - last.time_ns
            return Outcome(tuple(reports), delay_ns, True, False, None, NEVER)
        location = plan.locations[run.step.location]
        course = route(location, run, enabled, windows, self._part.index, skew_ns, self.heard_ns)
        handoff = course if isinstance(course, Handoff) else None
        wake_ns = NEVER if isinstance(course, Handoff) or course == NEVER else course + skew_ns
        entries = run.history.entries
        if run.duty and len(entries) > 1 and entries[-1][0] > now_ns - skew_ns:
            seen = max(count_before(entries, now_ns - skew_ns + 1), 1)
            wake_ns = min(wake_ns, entries[seen][0] + skew_ns)
        self._trim(run, min(run.bounds) if run.bounds else now_ns)
        return Outcome(tuple(reports), None, False, must_tell, handoff, wake_ns)

    def _trim(self, run: LocalRun, floor_ns: int) -> None:
        """Drop the history that no search from `floor_ns` on can need."""
        skew_ns = self._judge.skew_ns
        if len(run.history.entries) > 2:
            run.history.forget_before(self._part, floor_ns - skew_ns)
        if run.windows:
            keeps_all = self._outage.keeps_windows(run)
            run.windows = {
                part: window.since(floor_ns - skew_ns)
                for part, window in run.windows.items()
                if part != self._part.index
                and (keeps_all or floor_ns <= max(window.until_ns - skew_ns, window.entries[-1][0]))
            } or None


def _is_routine(report: Report) -> bool:
    return report.certain and report.verdict is Verdict.SATISFIED
