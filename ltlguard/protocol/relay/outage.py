"""What one rule does at one node about nodes that are absent: before they are, meanwhile, and when they are back.

Nobody can ask an absent node, so where a rule will assume that it is unchanged, each node *shares* its changes
with the others as they happen.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice

from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.relay.guesses import Guesses
from ltlguard.protocol.relay.provisional import LAG_NS, Provisional, Purpose
from ltlguard.protocol.relay.sharing import Sharing
from ltlguard.protocol.report import Report
from ltlguard.protocol.search.agenda import Agenda
from ltlguard.protocol.search.assumptions import forced_plan, violating_letters
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.search.run import Run
from ltlguard.protocol.shapes.local_run import LocalRun

REVIEW_NS = 10**9
SLOW_SHARING_NS = 600_000_000
"""Changes that are shared only to count overdue deadlines wait this long for a packet that leaves anyway."""
KEYS_AT_ONCE = 1000
SHORT_RUN_ENTRIES = 16
"""A key with no more history than this keeps no provisional runs: they are copied and searched anew when needed."""


@dataclass(slots=True)
class _Turn:
    wake_ns: int = NEVER
    asked: tuple[int, int] = (NEVER, ORIGIN)
    """From which instant windows were last requested, and when."""


class Outage:
    """Its reports and hints join those of `judge`. Without liveness checks, `is_noticed` is false and it idles."""

    def __init__(
        self, judge: Judge, own: Part, live: Mapping[str | None, LocalRun], *, is_noticed: bool
    ) -> None:
        self._judge, self._own, self._live = judge, own, live
        plan, rule = judge.plan, judge.plan.rule
        self._peers = [part.index for part in plan.parts if part is not own] if is_noticed else []
        self._assumes = bool(self._peers) and rule.when_absent != "wait"
        has_deadline = plan.program.looks_ahead if plan.program else plan.longest_timeout_ns > 0
        self._counts = bool(self._peers) and not self._assumes and has_deadline
        self.shares = self._assumes or (self._counts and rule.per_key)
        self.matters = self._assumes or self._counts or bool(self._peers and violating_letters(plan))
        self.sharing = Sharing(2 * rule.max_keys)
        self.absent: Mapping[int, int] = {}
        """By part: the last instant at which it was heard."""
        self.overdue: set[str | None] = set()
        self._guesses = Guesses(rule.max_keys)
        self._provisional: list[Provisional] = []
        self._turns: dict[str | None, _Turn] = {}
        self._agenda = Agenda(self._turns)
        self._review_ns = self._away_ns = NEVER

    def set_absent(self, absent: Mapping[int, int]) -> None:
        if absent.keys() == self.absent.keys() or not self.matters:
            return
        if absent and not self.absent and not self._guesses:
            self._away_ns = min(absent.values())
        self.absent, plan = absent, self._judge.plan
        plans = {
            Purpose.FORCED: forced_plan(plan, absent) if absent else None,
            Purpose.ASSUMED: plan if absent and self._assumes else None,
            Purpose.OVERDUE: plan if absent and self._counts else None,
        }
        self._provisional = [
            Provisional(purpose, each, self._judge, self._own, absent)
            for purpose, each in plans.items()
            if each
        ]
        self._turns.clear()
        self.overdue.clear()
        self._review_ns = ORIGIN
        for key in self._live:
            self.touch(key, ORIGIN)

    def touch(self, key: str | None, time_ns: int) -> None:
        """There is news of the run from that instant."""
        if self._provisional:
            turn = self._turns.get(key) or self._turns.setdefault(key, _Turn())
            self._agenda.add(key, turn, time_ns + LAG_NS + self._judge.skew_ns)

    def note_letter(self, key: str | None, time_ns: int) -> None:
        """This node has changed."""
        for part in self._peers if self.shares else ():
            self.share(part, key, time_ns)
        self.touch(key, time_ns)

    def share(self, part: int, key: str | None, since_ns: int) -> None:
        if self.shares:
            self.sharing.offer(part, key, since_ns, ORIGIN if self._assumes else since_ns + SLOW_SHARING_NS)

    def keeps_windows(self, run: LocalRun) -> bool:
        """Whether the run is to remember the others' last values, though no search needs them now."""
        plan = self._judge.plan
        is_plain_deadline = not plan.program and plan.locations[run.step.location].timeout_ns is not None
        return self._assumes or (self.shares and not is_plain_deadline)

    def drop_windows(self) -> None:
        """This node had restarted without knowing. So may those have that shared windows with it meanwhile."""
        for run in self._live.values():
            run.windows = None

    def note_verdicts(self, reports: Iterable[Report]) -> None:
        """Of the true runs at this node. Another node may have guessed them."""
        if self._assumes:
            for report in reports:
                run = self._live.get(report.key)
                # A verdict that rests on a loss disproves no guess.
                has_loss = run and run.losses and (not report.certain or self._has_forgotten(run))
                report_id = "" if report.verdict is Verdict.INCONCLUSIVE or has_loss else report.id
                self.hear_verdict(report.key, report_id)
                for part in self._peers:
                    self.sharing.tell_verdict(part, report.key, report_id)

    def hear_verdict(self, key: str | None, report_id: str) -> None:
        self._guesses.settle(key, report_id)

    def holds(self, key: str | None) -> bool:
        """Whether the key's run must stay in memory."""
        return key in self._turns or key in self.overdue or key in self._guesses or key in self.sharing

    @property
    def wake_ns(self) -> int:
        return min(self._agenda.next_ns, self._review_ns)

    def advance(self, now_ns: int, clock_ns: int) -> list[str | None]:
        """Returns the keys whose true runs must be brought up to date, at every node."""
        for key in list(islice(self._agenda.due(now_ns), KEYS_AT_ONCE)):
            if run := self._live.get(key):
                self._search(key, run, now_ns, clock_ns)
        if self._review_ns > now_ns:
            return []
        self._review_ns = now_ns + REVIEW_NS if self._provisional or self._guesses else NEVER
        self.overdue = {key for key in self.overdue if key in self._live}
        if len(self._turns) > 2 * len(self._live):
            for key in [key for key in self._turns if key not in self._live]:
                self._forget(key)
        if self.absent:
            return []
        withdrawn, unsettled = self._guesses.review(self._live, KEYS_AT_ONCE, self._has_forgotten)
        self._judge.hints += withdrawn
        return unsettled

    def _has_forgotten(self, run: Run) -> bool:
        """Whether a node may have lost writes to the key since the open guesses' outage began."""
        return any(loss.since_ns >= self._away_ns for loss in (run.losses or {}).values())

    def _search(self, key: str | None, run: LocalRun, now_ns: int, clock_ns: int) -> None:
        turn = self._turns[key]
        for provisional in self._provisional:
            reports, needed, since_ns, wake_ns = provisional.advance(key, run, now_ns, clock_ns)
            for report in reports:
                if provisional.purpose is Purpose.OVERDUE:
                    is_late = report._awaited or not report.witness[-1].changes
                    if report.verdict is Verdict.VIOLATED and is_late:
                        self.overdue.add(key)
                elif provisional.purpose is Purpose.ASSUMED:
                    self._report(report, is_guess=True)
                elif report.verdict is Verdict.VIOLATED:
                    self._report(self._without_absent(report), is_guess=False)
            if needed:
                if since_ns != turn.asked[0] or now_ns >= turn.asked[1] + REVIEW_NS:
                    turn.asked = since_ns, now_ns
                    for part in needed:
                        self.sharing.request(part, key, since_ns)
                wake_ns = turn.asked[1] + REVIEW_NS
            if wake_ns < NEVER:
                self._agenda.add(key, turn, max(wake_ns, now_ns + 1))
        entries = len(run.history.entries) + sum(len(each.entries) for each in (run.windows or {}).values())
        if key is not None and turn.wake_ns == NEVER and entries <= SHORT_RUN_ENTRIES:
            self._forget(key)

    def _forget(self, key: str | None) -> None:
        del self._turns[key]
        for provisional in self._provisional:
            provisional.runs.pop(key, None)

    def _report(self, report: Report, *, is_guess: bool) -> None:
        if self._guesses.add(report, is_open=is_guess):
            self._judge.reports.append(report)

    def _without_absent(self, report: Report) -> Report:
        """The report without the values that were made up for the search."""
        plan = self._judge.plan
        made_up = {name for index in self.absent for name in plan.names_of(plan.parts[index].propositions)}
        return replace(report, values={name: v for name, v in report.values.items() if name not in made_up})
