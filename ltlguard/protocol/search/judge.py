"""Takes a run as far as the windows at hand allow, and puts its verdicts into words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report
from ltlguard.protocol.search.births import Births
from ltlguard.protocol.search.certainty import UNJUDGED_START, assess, needs_no_past
from ltlguard.protocol.search.close_calls import CloseCalls
from ltlguard.protocol.search.evaluated import EvaluatedSearch, Finding
from ltlguard.protocol.search.gaps import describe_gap
from ltlguard.protocol.search.history import NEVER, ORIGIN, Window
from ltlguard.protocol.search.location import END, Cube
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.search.prelude import Prelude, review
from ltlguard.protocol.search.run import Caveat, Move, Run, Step
from ltlguard.protocol.search.search import Search
from ltlguard.protocol.search.witness import evidence, extend_trail

MAX_HINTS = 100


class Judge:
    """Searches the runs of one rule at one node. Their reports collect in `reports`."""

    def __init__(self, plan: Plan, node: str, skew_ns: int) -> None:
        self.plan = plan
        self.node = node
        self._own = next((part for part in plan.parts if part.node == node), plan.parts[0])
        self.skew_ns = skew_ns if len(plan.parts) > 1 else 0
        self.reports: list[Report] = []
        self.hints: list[str] = []
        """Signs that the rule does not fit what the services do, each once."""
        self._hinted: set[str] = set()
        self.explains_satisfied = True
        """Without it, a report that is satisfied and certain has no witness, values or sources."""
        self.births = Births(plan)
        self.unsure: tuple[int, int] | None = None
        """The node may have restarted at the first instant without knowing, which matters until the second."""

    def advance(
        self, key: str | None, run: Run, windows: Mapping[int, Window], now_ns: int
    ) -> tuple[int, int] | None:
        """Raise the run's bounds and take its steps. Returns `Search.enabled`."""
        lapsing = self._review_preludes(run, run.preludes) if run.preludes else None
        evaluated = EvaluatedSearch(self.plan, run, windows, self.skew_ns) if self.plan.program else None
        search = evaluated or Search(self.plan, run, windows, self.skew_ns)
        if lapsing and self.plan.program and search.taken:
            until_ns = search.taken[0][0] + self.plan.program.span_ns
            run.add_caveat(self._own, Caveat(lapsing, True, 0, until_ns))
        if evaluated and evaluated.hint:
            self.hint(evaluated.hint)
        if self.plan.birth and (hint := self.births.review(run, search.taken, windows, self.skew_ns)):
            self.hint(hint)
        calls = CloseCalls(self.plan, windows, self.skew_ns) if self.skew_ns else None
        epoch, entered_ns, _, trail, _ = run.step
        since_ns, done = min(run.bounds) if run.bounds else NEVER, 0
        for end in (*search.decisions, None) if search.taken else ():
            if not (steps := search.taken[done:end]):
                break
            time_ns, source, index, gap = steps[-1]
            cube = self.plan.locations[source].cubes[index]
            # The evaluator keeps track of its own close calls.
            if calls and (
                plain := [s for s in steps if s[1] != self.plan.witness.index] if evaluated else steps
            ):
                run.doubt_ns = calls.after_steps(run.doubt_ns, entered_ns, since_ns, plain)
            trail = (
                evaluated.extend(trail, steps, end)
                if evaluated
                else extend_trail(self.plan, trail, steps, windows)
            )
            if end is not None:
                if gap:
                    lost = [p for p in self.plan.parts if p.index in cube.guards and gap & p.lost]
                    self.give_up(key, time_ns, now_ns, describe_gap(lost, windows, time_ns), trail)
                    epoch += 1
                elif evaluated:
                    self._conclude_evaluated(key, run, evaluated.findings[end], cube, trail, windows, now_ns)
                else:
                    self._conclude(key, run, cube, trail, windows, now_ns)
                trail, done = (), end
            entered_ns = since_ns = time_ns
        bounds = () if search.over else search.bounds()
        if calls and run.doubt_ns > ORIGIN and bounds and search.location is not self.plan.evaluating:
            before = (since_ns,) * len(bounds) if search.taken else run.bounds
            if raised := [index for index, bound_ns in enumerate(bounds) if bound_ns > before[index]]:
                stretch = min(before[i] for i in raised), max(bounds[i] for i in raised)
                cubes = sum(1 << index for index in raised)
                run.doubt_ns = min(
                    run.doubt_ns, calls.near_miss(search.location, cubes, entered_ns, *stretch)
                )
        if search.taken or (evaluated and evaluated.has_moved):
            run.preludes = None
            location = END if search.over else search.location.index
            run.step = Step(
                epoch, search.entered_ns, location, trail, evaluated.memory() if evaluated else b""
            )
        run.bounds, run.duty = bounds, search.duty
        return search.enabled

    def give_up(
        self, key: str | None, time_ns: int, now_ns: int, reason: str, trail: Sequence[Move] = ()
    ) -> None:
        """Report that the run cannot be judged."""
        told = evidence(self.plan, trail, None)
        self._report(key, Verdict.INCONCLUSIVE, time_ns, now_ns, certain=False, reason=reason, **told)

    def hint(self, text: str) -> None:
        if text not in self._hinted and len(self._hinted) < MAX_HINTS:
            self._hinted.add(text)
            self.hints.append(f"property {self.plan.rule.name!r}: {text}")

    def _review_preludes(self, run: Run, preludes: Mapping[int, Prelude]) -> str | None:
        """Returns a finding that casts doubt only for as long as the rule's bounds reach back to it.

        That depends on when the run begins, so the preludes then stay until it does.
        """
        is_over, finding, has_ended = review(self.plan, preludes)
        program = self.plan.program
        if finding:
            self.hint(f"{finding}, and that stretch is not judged. Give each name a first value at start-up")
            if has_ended or not self.plan.repeats or (program and program.recalls_all):
                run.add_caveat(self._own, Caveat(finding, True, 0))
            elif program:
                if self.plan.rule.ends:
                    run.add_caveat(self._own, Caveat(UNJUDGED_START + finding, True, 0))
                if program.formula.has_past():
                    return finding
        if is_over:
            run.preludes = None
        return None

    def _conclude_evaluated(
        self,
        key: str | None,
        run: Run,
        finding: Finding,
        cube: Cube,
        trail: Sequence[Move],
        windows: Mapping[int, Window],
        now_ns: int,
    ) -> None:
        if finding.reason:
            self.give_up(key, trail[-1].time_ns, now_ns, finding.reason, trail)
            return
        if finding.is_close_call:
            run = run.facts()
            run.doubt_ns = ORIGIN
        self._conclude(key, run, cube, trail, windows, now_ns)

    def _conclude(
        self,
        key: str | None,
        run: Run,
        cube: Cube,
        trail: Sequence[Move],
        windows: Mapping[int, Window],
        now_ns: int,
    ) -> None:
        assert cube.verdict is not None
        born_ns = self.births.born_ns(run)
        is_unsure = self.unsure and born_ns <= self.unsure[0] and trail[-1].time_ns <= self.unsure[1]
        if is_unsure and not needs_no_past(self.plan, cube, self._own.index):
            text = f"{self.node} has heard from no peer, so it cannot tell whether it has restarted"
            run = run.facts()
            run.add_caveat(self._own, Caveat(text, True, 0))
        is_conclusive, is_certain, reason = assess(
            self.plan, run, cube, trail, windows, self.skew_ns, born_ns
        )
        verdict = cube.verdict if is_conclusive else Verdict.INCONCLUSIVE
        is_routine = is_certain and verdict is Verdict.SATISFIED
        told = {} if is_routine and not self.explains_satisfied else evidence(self.plan, trail, windows)
        self._report(key, verdict, trail[-1].time_ns, now_ns, certain=is_certain, reason=reason, **told)

    def _report(self, key: str | None, verdict: Verdict, time_ns: int, now_ns: int, **fields: Any) -> None:
        rule = self.plan.rule
        self.reports.append(
            Report(
                rule.name,
                rule.automaton.formula,
                verdict,
                time_ns,
                max(now_ns, time_ns),
                self.node,
                key,
                description=rule.description,
                **fields,
            )
        )
