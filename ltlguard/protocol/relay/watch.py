"""One rule at one relay node: it records changes, takes the peers' messages, and searches the runs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ltlguard.changes import WRITTEN_BACK, Change
from ltlguard.protocol.relay.budget import HistoryBudget
from ltlguard.protocol.relay.composer import Composer
from ltlguard.protocol.relay.messages import Kind, Message, Table
from ltlguard.protocol.relay.outage import Outage
from ltlguard.protocol.relay.outbox import Outbox
from ltlguard.protocol.relay.pages import Pages
from ltlguard.protocol.relay.receiver import Receiver
from ltlguard.protocol.relay.runs import Runs, RunState
from ltlguard.protocol.relay.summary import Summary
from ltlguard.protocol.relay.turns import Turns
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import local_name
from ltlguard.protocol.search.agenda import Agenda
from ltlguard.protocol.search.history import NEVER, ORIGIN, count_before
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.search.pulses import PulseCheck
from ltlguard.protocol.search.run import Caveat, Loss
from ltlguard.protocol.shapes.local_run import LocalRun
from ltlguard.protocol.shapes.memo import ShapeMemo

RESTARTED = "restarted and forgot its keys, so verdicts on older keys may be missing"


@dataclass(frozen=True)
class Tuning:
    pace_ns: int = 0
    skew_ns: int = 0
    history_limit: int = 250_000
    """Entries that one node keeps for one rule, beyond the first few of each key."""
    ping_ns: int | None = None
    """How often an idle link is checked; None for never."""


class WatchState(NamedTuple):
    """All that it takes to go on with a rule."""

    start_ns: int
    loss: Loss | None
    trusts_starts: bool
    runs: Sequence[RunState]
    finished: Mapping[str | None, int]
    summary: Summary
    notes: Sequence[tuple[int, str | None, Kind]]
    """What is still to be told: the peer's part, the key and the kind."""


class Watch:
    """Records from the start, but searches and sends only while `is_open`."""

    def __init__(self, plan: Plan, node: str, tuning: Tuning, start_ns: int) -> None:
        self.rule = rule = plan.rule
        self.plan = plan
        self.part = plan.parts[rule.nodes.index(node)]
        self.is_open = False
        self.outbox = Outbox(tuning.pace_ns, 2 * rule.max_keys)
        self._judge = Judge(plan, node, tuning.skew_ns)
        spellings: dict[str, list[str]] = {}
        for name in plan.names_of(self.part.propositions):
            spellings.setdefault(local_name(name), []).append(name)
        inputs = {name: plan.inputs(names, self._judge.hint) for name, names in spellings.items()}
        self.masks = {name: mask for name, (mask, _) in inputs.items()}
        """The bits of each of this node's propositions, by local name. `a` and `node.a` are one proposition."""
        self._readings = {name: reading for name, (_, reading) in inputs.items() if reading}
        self._pulses = PulseCheck(rule)
        self.births = self._judge.births
        self.memo = ShapeMemo()
        self._runs = Runs(self._judge, self.part, self.outbox, self.memo, start_ns)
        self.keys, self._live = self._runs.keys, self._runs.live
        self.budget = HistoryBudget(self._live, self.part, tuning.history_limit)
        self.outage = Outage(self._judge, self.part, self._live, is_noticed=tuning.ping_ns is not None)
        self._start_ns = self._now_ns = start_ns
        self._missed_ns = NEVER
        self._agenda = Agenda(self._live)
        self.pages = Pages(self._runs, self._agenda, self.outbox, self.budget, self._retake)
        self.composer = Composer(
            self._judge, self.part, self._live, self.outbox, self.outage.sharing, self.memo, start_ns
        )
        self._turns = Turns(self._judge, self.part, inputs, self.composer, self.outage)
        self._receiver = Receiver(self._runs, self._turns, self.memo, self._agenda, self.outbox, self.outage)
        self._unread_ns: list[int] = []
        if not rule.per_key:
            run = self._runs.begin(None, start_ns)
            if self.part.optional == self.part.propositions:  # There is no first value to wait for.
                self.composer.prelude.write(0, (start_ns, "", False, None, None), None)
                run.history.write(self.part, start_ns, 0, False, None)
                self._inspect(run, start_ns)

    # What the node itself does and knows.

    def record(self, changes: Sequence[Change]) -> None:
        """Take changes of the names in `masks`, in order."""
        if self._pulses and (warning := self._pulses.review(changes)):
            self._judge.hint(warning)
        if not self.rule.per_key:
            if run := self._live.get(None):
                self._record_without_key(run, changes)
            return
        live, finished, readings, runs = self._live, self.keys.markers, self._readings, self._runs
        apply, write = self.memo.apply, self._turns.write
        for time_ns, name, value, key, origin in changes:
            if (run := live.get(key)) is None:
                if key in finished or (origin and origin[2] == WRITTEN_BACK):
                    continue
                if (run := runs.admit(key, time_ns, is_news=value is not False or name in readings)) is None:
                    continue
            run.touched_ns = time_ns
            if runs.announce_ns and time_ns > run.announced_ns + runs.announce_ns:
                run.announced_ns = time_ns
                runs.tell(key, Kind.NOTICE)
            if name not in readings:
                value = None if value is None else bool(value)
            elif run.shape:
                value = readings[name].example_of(value)
            if origin and (span := origin[0]):
                due_ns = apply(write, run, (name, value, (b"", origin[1], origin[2])), (time_ns, span))
            else:
                due_ns = apply(write, run, (name, value, origin), (time_ns,))
            if due_ns is not None and (due_ns < run.wake_ns or not run.shape or self.outage.matters):
                self._note_letters(key, run, time_ns, due_ns, 1)

    def lose(
        self, time_ns: int, how: str = "lost changes to unknown keys", *, is_brief: bool = False
    ) -> None:
        """Changes of this node are missing from this instant on, until its propositions are written again."""
        if self.rule.per_key:
            self._runs.note_loss(time_ns, how)
            self._runs.lose(Loss(time_ns, is_brief=is_brief))
        elif self.masks:
            if run := self._live.get(None):
                run.history.lose_before_first(self.part, time_ns)
            self.record([(time_ns, name, None, None, None) for name in self.masks])

    def miss(self, names: frozenset[str], until_ns: int) -> None:
        """For a rule with keys: writes of these names may be missing since the last `advance`, up to that instant."""
        if not names.isdisjoint(self.masks):
            self._missed_ns = min(self._missed_ns, self._now_ns)
            self._runs.lose(Loss(until_ns))
        elif self._missed_ns < NEVER:  # One report tells of the whole stretch.
            for time_ns in self._missed_ns, self._now_ns:
                self._runs.note_loss(
                    time_ns, "had a process that did not record all of this property's names"
                )
            self._missed_ns = NEVER

    def learn_past(self, restarted: bool) -> None:
        """Called once, before the first search: did an earlier incarnation of this node run the rule?"""
        if self.rule.per_key and restarted:
            self._runs.note_loss(self._start_ns, RESTARTED)
            if self._runs.loss is None:  # It had given up waiting to be told.
                self._runs.lose(Loss(self._start_ns))
        elif self.rule.per_key and self._runs.loss == Loss(self._start_ns):
            self._runs.trust_memory()
        elif restarted and (run := self._live.get(None)):
            entries = run.history.entries
            entries[0] = (ORIGIN, entries[0][1] | self.part.lost, None)
            run.history.recovered_ns = entries[1][0] if len(entries) > 1 else ORIGIN
            if len(self.plan.parts) == 1:
                run.bounds = (self._start_ns,) * len(run.bounds)
            else:
                run.preludes = None
            self._agenda.add(None, run, ORIGIN)

    def learn_restart(self) -> None:
        """The same news for a rule with keys, when it comes after the first search."""
        self.lose(self._start_ns, RESTARTED)

    def set_caveats(self, subject: str, caveats: Sequence[Caveat]) -> None:
        """See `Composer`."""
        self.composer.set_caveats(subject, caveats)
        self._assume()

    def explain(self, *, satisfied: bool) -> None:
        # The peers compare their guesses with the ids of reports.
        self._judge.explains_satisfied = satisfied or self.rule.when_absent != "wait"
        self._assume()

    def set_alone(self, is_alone: bool) -> None:
        """Until some peer has greeted it, this node may have forgotten keys without knowing."""
        self._judge.unsure = (self._start_ns, self._start_ns + self.rule.key_expiry_ns) if is_alone else None
        self._assume()

    @property
    def skew_ns(self) -> int:
        """How far the clocks of the rule's nodes may differ."""
        return self._judge.skew_ns

    @skew_ns.setter
    def skew_ns(self, skew_ns: int) -> None:
        self._judge.skew_ns = skew_ns if len(self.plan.parts) > 1 else 0
        self._assume()

    # What the peers say.

    def receive(self, sender: int, message: Message | Table) -> None:
        self._receiver.receive(sender, message, self._now_ns)

    def retake(self, peer: int) -> None:
        """A peer may have lost duties. Nobody knows which, so take them all."""
        self.pages.retakes += 1
        for key, run in self._live.items():
            self._retake(key, run, peer)

    # The work, and what comes of it.

    def advance(self, now_ns: int, clock_ns: int) -> None:
        """Search what is due by `now_ns`, the node's watermark. `clock_ns` is for the reports."""
        self._now_ns = self.composer.now_ns = now_ns
        if self._runs.report_ns <= now_ns:
            self._runs.report_losses(now_ns)
        for key in (long := self.budget.due_for_review()):
            self._agenda.add(key, self._live[key], ORIGIN)
        if self.is_open:
            self._search(self._agenda.due(now_ns), clock_ns)
        if self.outage.matters:
            for key in self.outage.advance(now_ns, clock_ns):
                self._agenda.add(key, self._live[key], ORIGIN)
                self._runs.tell(key, Kind.ASK)
        for key in self.budget.review() if long else ():
            self._runs.tell(key, Kind.ASK)
        if self.rule.per_key and self.keys.sweep_ns <= now_ns:
            for key in self.keys.sweep(now_ns):
                self._runs.evict(key, now_ns)

    @property
    def wake_ns(self) -> int:
        search_ns = min(self._agenda.next_ns if self.is_open else NEVER, self.outage.wake_ns)
        return min(search_ns, self.keys.sweep_ns, self._runs.report_ns) if self.rule.per_key else search_ns

    def hurry(self, until_ns: int) -> None:
        """Let work on instants up to this one ignore the pace."""
        self.outbox.hurry(until_ns)
        self.outage.sharing.hurry()

    def unjudged_ns(self, gone: Collection[str]) -> int:
        """The earliest instant that this node has work on, leaving out work that needs the nodes in `gone`."""
        parts = [part.index for part in self.plan.parts if part.node in gone]
        if self.is_open:
            own_ns = min(self._now_ns + 1, self._agenda.next_ns) - self.skew_ns
            return min(own_ns, self.outbox.oldest_ns(parts))
        return ORIGIN if not parts and any(run.length > 1 for run in self._live.values()) else NEVER

    def give_up(self, reason: str) -> None:
        """Report that some runs cannot be judged, without saying which."""
        self._judge.give_up(None, self._now_ns, self._now_ns, reason)

    def take_back(self, missed: Sequence[Change]) -> None:
        """Report that runs were judged without these changes, which have come too late."""
        reason = (
            f"a process of {self.part.node} wrote while it was cut off, so verdicts since then may be wrong"
        )
        firsts_ns = {key: time_ns for time_ns, name, _, key, _ in reversed(missed) if name in self.masks}
        for key, time_ns in reversed(firsts_ns.items()):
            self._judge.give_up(key, time_ns, self._now_ns, reason)

    def take_reports(self) -> list[Report]:
        reports, self._judge.reports = self._judge.reports, []
        return reports

    def take_unread(self) -> list[int]:
        """The delays of the satisfied verdicts that have no report."""
        delays_ns, self._unread_ns = self._unread_ns, []
        return delays_ns

    def take_hints(self) -> list[str]:
        hints, self._judge.hints = self._judge.hints, []
        return hints

    def introduction(self) -> list[Message]:
        """Where the run stands, for a peer that may have restarted or has not heard for a while."""
        if self.is_open and (run := self._live.get(None)) and run.duty and run.wake_ns == NEVER:
            # Should this node die, the gap then begins no earlier than now.
            self._search([None], self._now_ns)
        if None in self.keys.markers:
            return [Message(Kind.FINISH, None)]
        if (run := self._live.get(None)) and self._runs.has_moved(run):
            return [Message(Kind.NOTICE, None, self.composer.facts(run, self._now_ns))]
        return []

    # Going on in another process.

    def save(self, *, keys: bool = True) -> WatchState:
        """Without `keys` it leaves out what a store keeps apart: all on single keys, and their summary."""
        if self.rule.per_key and not keys:
            return WatchState(self._start_ns, self._runs.loss, self.births.are_trusted, [], {}, Summary(), [])
        runs = [
            RunState(
                key,
                self.composer.facts(run, self._now_ns, run.duty, run.windows),
                run.history,
                run.touched_ns,
            )
            for key, run in self._live.items()
        ]
        notes = [  # A peer that still wants a notice asks again.
            (part, key, kind)
            for part, kinds in self.outbox.notes.items()
            for key, kind in kinds.items()
            if kind is not Kind.NOTICE
        ]
        loss, trusts_starts = self._runs.loss, self.births.are_trusted
        return WatchState(
            self._start_ns, loss, trusts_starts, runs, self.keys.markers, self.keys.summary, notes
        )

    def restore(self, state: WatchState) -> None:
        """Fill a new watch of the same node and plan."""
        self._live.clear()
        self._start_ns, self._runs.loss = state.start_ns, state.loss
        self.births.are_trusted, self.keys.summary = state.trusts_starts, state.summary
        for saved in state.runs:
            self._agenda.add(saved.key, run := self._runs.resume(saved), ORIGIN)
            if run.preludes:
                self.composer.prelude.resume(run.preludes[self.part.index])
        for key, ended_ns in state.finished.items():
            self.keys.finish(key, ended_ns)
        for note in state.notes:
            self.outbox.note(*note)

    def _retake(self, key: str | None, run: LocalRun, peer: int | None) -> None:
        location = self.plan.locations[run.step.location]
        run.duty = location.all
        self._agenda.add(key, run, ORIGIN)
        for part in (
            [each.index for each in self.plan.parts if each is not self.part] if peer is None else [peer]
        ):
            self.outage.share(part, key, ORIGIN)
            # Should this node be the next to restart, the peer then knows of the deadline.
            if location.timeout_ns is not None:
                self.outbox.note(part, key, Kind.NOTICE)

    def _record_without_key(self, run: LocalRun, changes: Sequence[Change]) -> None:
        if run.preludes or self._readings or any(change[4] and change[4][2] for change in changes):
            for change in changes:
                mask, reading = self.masks[change[1]], self._readings.get(change[1])
                if run.preludes:
                    self.composer.prelude.write(mask, change, reading)
                run.write(self.part, run.history, mask, change, reading)
        else:
            run.history.extend(self.part, self.masks, changes)
        self._inspect(run, changes[0][0])

    def _inspect(self, run: LocalRun, since_ns: int) -> None:
        """Look at the new entries of the run without a key."""
        added = len(run.history.entries) - count_before(run.history.entries, since_ns)
        self._note_letters(None, run, since_ns, self._turns.first_due_ns(run, since_ns), added)

    def _note_letters(self, key: str | None, run: LocalRun, since_ns: int, due_ns: int, count: int) -> None:
        if not run.shape:
            self.budget.spend(key, run.length, count)
        if self.outage.matters:
            self.outage.note_letter(key, since_ns)
        if due_ns < run.wake_ns:
            self._agenda.add(key, run, due_ns)

    def _search(self, keys: Iterable[str | None], clock_ns: int) -> None:
        live, apply, search, now_ns = self._live, self.memo.apply, self._turns.search, self._now_ns
        for key in keys:
            run = live[key]
            reports, delay_ns, is_over, must_tell, handoff, wake_ns = apply(
                search, run, (self.births.are_trusted,), (now_ns, clock_ns, key)
            )
            if reports:
                self._judge.reports += reports
                self.outage.note_verdicts(reports)
            if is_over:
                if delay_ns is not None:
                    self._unread_ns.append(delay_ns)
                self._runs.finish(key, now_ns, tell=True)
                continue
            self.outbox.withdraw(key)
            if must_tell:
                self._runs.tell(key, Kind.NOTICE)
            if handoff:
                self.outbox.hand(key, handoff)
            if wake_ns < NEVER:
                self._agenda.add(key, run, wake_ns)

    def _assume(self) -> None:
        judge = self._judge
        self.memo.assume((judge.skew_ns, judge.unsure, judge.explains_satisfied, self.composer.caveats))
