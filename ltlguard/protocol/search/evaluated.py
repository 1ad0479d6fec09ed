"""The search for a rule that the evaluator judges.

Its plan has one location for the whole run, with an exit for each node, "this node changes", and one for the clock.
Each exit leads back to it. So every change is a step, and duties, bounds and windows work as for any other rule. The
evaluator's memory rides in the step; whoever takes one runs the evaluator, and reads on in the same windows.

Clocks that differ by up to the skew can reorder two nodes' changes, or a change and the end of a bound. Each such
pair is a close call. It casts doubt on the verdicts that follow, for as long as the formula can remember it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ltlguard.logic.comparisons import IncomparableError
from ltlguard.logic.evaluator.program import Evaluator, Outcome
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.search.history import NEVER, Window, count_before
from ltlguard.protocol.search.location import Location
from ltlguard.protocol.search.plan import AFTER_GAP, WITNESSED, Plan
from ltlguard.protocol.search.run import Move, Run
from ltlguard.protocol.search.search import Search, Taken
from ltlguard.protocol.search.witness import Timeout, extend_trail


class Finding(NamedTuple):
    """What the search knows of a verdict, beside its step."""

    reason: str | None
    is_close_call: bool
    is_by_time: bool
    """It would have come at that instant without any change."""
    waits_ns: list[int]
    """When the waits began that it ends."""


class EvaluatedSearch(Search):
    """`taken` has the changes that a witness shows, and the verdicts. They lead out of `plan.witness`."""

    __slots__ = (
        "_resumed",
        "_skew_ns",
        "_source",
        "_step",
        "_windows",
        "compared",
        "findings",
        "has_moved",
        "hint",
    )

    def __init__(self, plan: Plan, run: Run, windows: Mapping[int, Window], skew_ns: int) -> None:
        self._windows, self._skew_ns, self._source = windows, skew_ns, run.step.location
        self._step = run.step
        self._resumed: Evaluator | None = None
        self.has_moved = False
        self.findings: dict[int, Finding] = {}
        """By the number in `decisions`."""
        self.compared: dict[int, tuple[int, int]] = {}
        """By instant: the comparisons of slots that changed, and all bits."""
        self.hint: str | None = None
        super().__init__(plan, run, windows, skew_ns)

    @property
    def _evaluator(self) -> Evaluator:
        """Made only when needed, as most searches take no step."""
        if self._resumed is None:
            assert self._plan.program
            self._resumed = Evaluator.resumed(self._plan.program, self._step.memory, self._step.time_ns)
        return self._resumed

    def extend(self, trail: tuple[Move, ...], steps: Sequence[Taken], end: int | None) -> tuple[Move, ...]:
        """`extend_trail` for steps that lead up to the decision with that number, or else up to now."""
        finding = None if end is None else self.findings.get(end)
        # Before the run begins, and after a gap, there is no evaluator.
        is_open = end is None and self.location is self._plan.evaluating and not self.over
        waits_ns = finding.waits_ns if finding else []
        if is_open:
            waits_ns = self._evaluator.subjects_ns(Verdict.UNKNOWN)
        due_ns = self._evaluator.wake_ns if is_open else steps[-1][0]
        bounds_ns = self._plan.rule.bounds_ns
        pinned_ns = [*waits_ns, *(due_ns - bound_ns for bound_ns in bounds_ns)]
        pinned_ns += [wait_ns + bound_ns for wait_ns in waits_ns for bound_ns in bounds_ns]
        trail = extend_trail(self._plan, trail, steps, self._windows, self.compared, pinned_ns)
        if finding and finding.is_by_time:
            trail = (*trail[:-1], Timeout.of(trail[-1], min(waits_ns, default=None)))
        return trail

    def memory(self) -> bytes:
        return self._evaluator.memory() if self.location is self._plan.evaluating and not self.over else b""

    def _deadline_on_entering(self, location: Location, time_ns: int) -> int:
        if location is not self._plan.evaluating:
            return NEVER
        assert self._plan.program
        self._resumed = Evaluator(self._plan.program, has_gap=self._source == AFTER_GAP)
        self._resumed.wake_ns = time_ns
        return time_ns

    def _hop(self, state: int, word: Iterator[tuple[int, int]]) -> tuple[int, int, int]:
        plan = self._plan
        if self.location is not plan.evaluating:
            return super()._hop(state, word)
        ticks, blind = plan.ticks, sum(part.absent | part.lost for part in plan.parts)
        for time_ns, flips in word:
            if time_ns >= self._due_ns or (state ^ flips) & blind or not flips & ticks:
                break
            if not self._evaluate(time_ns, state ^ flips):
                return state, NEVER, 0
            state = (state ^ flips) & ~ticks
        return state, time_ns, flips

    def _take(self, time_ns: int, state: int, enabled: int) -> int:
        self.has_moved, self._source = True, self.location.index
        if self.location is self._plan.evaluating and enabled & self.location.known[state]:
            return self._evaluate(time_ns, state)
        return super()._take(time_ns, state, enabled)

    def _evaluate(self, time_ns: int, state: int) -> int:
        """Take a step at the evaluating location. Returns what `_visit` does."""
        plan, evaluator = self._plan, self._evaluator
        before, due_ns, awaits_start = evaluator.bits, evaluator.wake_ns, evaluator.awaits_start
        had_begun = evaluator.has_begun
        by_time: Sequence[Outcome] = ()
        try:
            bits = state & plan.local_bits | (plan.comparer.bits(state) if plan.comparer.mask else 0)
        except IncomparableError as error:
            bits, self.hint = before, f"{error}, so its truth is unknown"
            evaluator.give_up(time_ns, str(error))
        else:
            if time_ns == due_ns:
                by_time = evaluator.by_time(self.entered_ns, bits)
            evaluator.step(time_ns, bits)
        if self._skew_ns and self._is_close_call(time_ns, state, due_ns):
            evaluator.doubt(NEVER if awaits_start else time_ns + self._skew_ns)
        if (bits ^ before) & plan.comparer.mask:
            self.compared[time_ns] = (bits ^ before) & plan.comparer.mask, bits
        still_ns = time_ns if had_begun and bits == before else None
        shown_ns = self._decide(by_time, still_ns) if evaluator.outcomes else None
        ends_pulse = time_ns == self.entered_ns + 1 and not bits & ~before
        if bits != before and not ends_pulse and shown_ns != time_ns and not evaluator.is_over:
            self.taken.append((time_ns, plan.witness.index, 0, 0))
        self.has_moved, self.entered_ns = True, time_ns
        self._pending.clear()
        self._elapsed = 0
        self.over = evaluator.is_over
        self._due_ns = self._deadline_ns = NEVER if self.over else evaluator.wake_ns
        self.duty = self._active = 0 if self.over else self.location.all
        return self._active

    def _decide(self, by_time: Sequence[Outcome], still_ns: int | None) -> int:
        """Make steps of the evaluator's verdicts. Returns the instant of the last. Nothing changed at `still_ns`."""
        witness, evaluator = self._plan.witness.index, self._evaluator
        for outcome in evaluator.outcomes:
            time_ns, verdict, reason = outcome
            if self.taken and self.taken[-1] == (time_ns, witness, 0, 0):
                self.taken.pop()
            self.taken.append((time_ns, witness, WITNESSED.index(verdict), 0))
            self.decisions.append(len(self.taken))
            self.findings[len(self.taken)] = Finding(
                reason,
                evaluator.is_doubted(outcome),
                not reason and (time_ns == still_ns or outcome in by_time),
                evaluator.subjects_ns(verdict),
            )
        evaluator.outcomes.clear()
        return time_ns

    def _is_close_call(self, time_ns: int, state: int, due_ns: int) -> bool:
        """`due_ns` is when the evaluator was to wake before this step. One nanosecond apart are a pulse's edges."""
        skew_ns, parts = self._skew_ns, self._plan.parts
        movers = [part.index for part in parts if state & part.tick]
        is_due = due_ns > self.entered_ns + 1
        if 1 < self._evaluator.wake_ns - time_ns <= skew_ns or (
            movers and is_due and due_ns - time_ns <= skew_ns
        ):
            return True
        for index, (entries, _) in self._windows.items():
            if [index] != movers and (movers or is_due):
                start = max(count_before(entries, time_ns - skew_ns), 1)
                end = count_before(entries, time_ns + skew_ns + 1)
                # A node's first values are no change that could have come earlier or later.
                if end > start + 1 or (end > start and entries[start - 1][1] & parts[index].ready):
                    return True
        return False
