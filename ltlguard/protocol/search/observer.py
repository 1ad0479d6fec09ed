"""One judge with every node's history at hand: what `check` and a central monitor are."""

from __future__ import annotations

from collections.abc import Iterable

from ltlguard.changes import WRITTEN_BACK, Change
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.agenda import Agenda
from ltlguard.protocol.search.gaps import end_gap
from ltlguard.protocol.search.history import NEVER, ORIGIN, History, Window, count_before
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.location import END, Part
from ltlguard.protocol.search.plan import INITIAL, WAITING, Plan
from ltlguard.protocol.search.prelude import Prelude, PreludeWriter
from ltlguard.protocol.search.pulses import PulseCheck
from ltlguard.protocol.search.run import Loss, Run, first_facts
from ltlguard.protocol.search.search import deadline_ns


class _ObservedRun(Run):
    __slots__ = ("histories", "wake_ns")

    def __init__(self, plan: Plan) -> None:
        super().__init__(*first_facts(plan.first), duty=plan.first.all)
        self.histories = [History.begin(part, plan.rule.per_key) for part in plan.parts]
        self.wake_ns = NEVER
        if not plan.rule.per_key:
            self.preludes = {part.index: Prelude.begin(part) for part in plan.parts}


class Observer:
    """Judges one rule on changes that come in order of time, under the formula's names.

    History is dropped as it is judged. Keys are never forgotten, so memory grows with their number alone.
    """

    def __init__(self, rule: Rule, *, skew_ns: int = 0, node: str = "check") -> None:
        self._plan = plan = Plan(rule)
        self._judge = Judge(plan, node, skew_ns)
        parts = {part.node: part for part in plan.parts}
        names = zip(rule.automaton.propositions, rule.owners, strict=True)
        self._bits = {name: (parts[owner], *plan.inputs([name], self._judge.hint)) for name, owner in names}
        self._optional = [] if rule.per_key else sorted(rule.optional)
        self._pulses = PulseCheck(rule)
        self._runs: dict[str | None, _ObservedRun] = {}
        self._finished: set[str | None] = set()
        self._losses: dict[Part, int] = {}
        self._agenda = Agenda(self._runs)
        self.has_started = rule.starts is None
        """Whether any run has reached the rule's `starts`."""
        self._preludes = [PreludeWriter(part) for part in plan.parts]

    @property
    def wake_ns(self) -> int:
        """The `until_ns` at which `advance` has work even without another change; `NEVER` if there is none."""
        return self._agenda.next_ns

    def record(self, changes: Iterable[Change]) -> None:
        """Take changes. Names outside the rule are ignored, and so is a key for a rule without keys."""
        per_key, skew_ns = self._plan.rule.per_key, self._judge.skew_ns
        if self._optional or self._pulses:
            changes = self._prepared(list(changes))
        for change in changes:
            time_ns, name, _, key, origin = change
            if (found := self._bits.get(name)) is None and self._bits:
                continue
            # Any change starts a formula without names.
            part, mask, reading = found or (self._plan.parts[0], 0, None)
            key = key if per_key else None
            is_news = not (per_key and origin and origin[2] == WRITTEN_BACK)
            if (run := self._runs.get(key) or (self._begin(key) if is_news else None)) is None:
                continue
            if run.preludes:
                self._preludes[part.index].write(mask, change, reading)
            is_letter = run.write(part, run.histories[part.index], mask, change, reading)
            if (is_letter or run.preludes) and time_ns + skew_ns < run.wake_ns:
                self._agenda.add(key, run, time_ns + skew_ns)

    def lose(self, node: str, time_ns: int) -> None:
        """A node lost changes from this instant on, until it writes its propositions again."""
        for part in self._plan.parts:
            if part.node != node:
                continue
            if self._plan.rule.per_key:
                self._losses[part] = time_ns
                for run in self._runs.values():
                    run.lose(part, run.histories[part.index], Loss(time_ns))
            else:
                if whole := self._runs.get(None):
                    whole.histories[part.index].lose_before_first(part, time_ns)
                self.record(
                    (time_ns, name, None, None, None) for name, b in self._bits.items() if b[0] is part
                )

    def advance(self, until_ns: int, now_ns: int | None = None) -> list[Report]:
        """Judge, given that no change stamped up to `until_ns` is still to come. Reports are in order of time.

        The last `skew_ns` stay unjudged until `finish`. `now_ns` is the reports' `detected_ns`, by default the
        verdict's own instant.
        """
        horizon_ns = until_ns - self._judge.skew_ns
        for key in self._agenda.due(until_ns):
            run = self._runs[key]
            windows = {
                index: Window(history.entries, until_ns) for index, history in enumerate(run.histories)
            }
            if run.preludes:
                run.preludes = {index: writer.until(until_ns) for index, writer in enumerate(self._preludes)}
            self._judge.advance(key, run, windows, ORIGIN if now_ns is None else now_ns)
            if run.step.epoch and run.step.location != END:
                end_gap(self._plan, run, max(history.recovered_ns for history in run.histories))
            self.has_started = self.has_started or run.step.location not in (WAITING, INITIAL)
            if run.step.location == END:
                self._finished.add(key)
                del self._runs[key]
                continue
            upcoming = [due_ns] if (due_ns := deadline_ns(self._plan, run.step)) < NEVER else []
            for part, history in zip(self._plan.parts, run.histories, strict=True):
                history.forget_before(part, horizon_ns - self._judge.skew_ns)
                upcoming += (
                    entry[0] for entry in history.entries[count_before(history.entries, horizon_ns + 1) :]
                )
            if upcoming:
                self._agenda.add(key, run, min(upcoming) + self._judge.skew_ns)
        reports, self._judge.reports = self._judge.reports, []
        return sorted(reports, key=lambda report: (report.time_ns, report.key or ""))

    def take_hints(self) -> list[str]:
        hints, self._judge.hints = self._judge.hints, []
        return hints

    def finish(self, until_ns: int) -> list[Report]:
        """Judge all up to and including `until_ns`, where the trace ends."""
        return self.advance(until_ns + self._judge.skew_ns)

    def _prepared(self, changes: list[Change]) -> list[Change]:
        """Look out for pulses, and give the optional names their first value along with the first change."""
        if self._pulses and (warning := self._pulses.review(c for c in changes if c[1] in self._bits)):
            self._judge.hint(warning)
        if changes and self._optional:
            changes[:0] = [(changes[0][0], name, False, None, None) for name in self._optional]
            self._optional = []
        return changes

    def _begin(self, key: str | None) -> _ObservedRun | None:
        if key in self._finished or (key is None and self._plan.rule.per_key):
            return None
        run = self._runs[key] = _ObservedRun(self._plan)
        for part, lost_ns in self._losses.items():
            run.lose(part, run.histories[part.index], Loss(lost_ns))
        return run
