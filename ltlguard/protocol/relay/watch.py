"""One rule at one relay node: its runs, their histories, and what to tell the peers about them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from ltlguard.changes import Change
from ltlguard.logic.masks import members
from ltlguard.protocol.relay.budget import HistoryBudget
from ltlguard.protocol.relay.keys import Fate, KeyTable, LocalRun
from ltlguard.protocol.relay.messages import Kind, Message
from ltlguard.protocol.relay.outbox import Outbox
from ltlguard.protocol.relay.routing import Handoff, route
from ltlguard.protocol.rule import local_name
from ltlguard.protocol.search.agenda import Agenda
from ltlguard.protocol.search.history import NEVER, ORIGIN, History, Window, count_before
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.location import END
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.search.run import DISTANT_PAST, Run, first_facts

LOSS_REPORT_EVERY_NS = 10**9
RESTARTED = "restarted and forgot its keys, so verdicts on older keys may be missing"


@dataclass(frozen=True)
class Tuning:
    pace_ns: int = 0
    skew_ns: int = 0
    history_limit: int = 250_000
    """Entries that one node keeps for one rule, beyond the first few of each key."""
    ping_ns: int | None = None
    """How often an idle link is checked; None for never."""


class Watch:
    """Records from the start, but searches and sends only while `is_open`."""

    def __init__(self, plan: Plan, node: str, tuning: Tuning, start_ns: int) -> None:
        rule = plan.rule
        self.plan = plan
        self.part = plan.parts[rule.nodes.index(node)]
        self.masks: dict[str, int] = {}
        """The bits of each of this node's propositions, by local name. `a` and `node.a` are one proposition."""
        for index in members(self.part.propositions):
            name = local_name(rule.automaton.propositions[index])
            self.masks[name] = self.masks.get(name, 0) | 1 << index
        self.unseen = set(self.masks) if rule.per_key else set()
        """The names of a rule with keys that were never written, for any key."""
        self.judge = Judge(plan, node, tuning.skew_ns)
        self._announce_ns = rule.key_expiry_ns // 4 if len(plan.parts) > 1 else 0
        self.keys = KeyTable(rule.key_expiry_ns + self._announce_ns + plan.longest_timeout_ns, rule.max_keys)
        self.outbox = Outbox(tuning.pace_ns, 2 * rule.max_keys)
        self.is_open = False
        self.amnesia_ns: int | None = start_ns if rule.per_key else None
        """When this node last may have lost writes to keys. Until the peers say otherwise, that is its start."""
        self.start_ns = self._now_ns = self._quiet_until_ns = start_ns
        self._runs = self.keys.live
        self._agenda = Agenda(self._runs)
        self._first = (*first_facts(plan.first), plan.first_duty(self.part))
        self._blank = History.begin(self.part, rule.per_key)
        self._heard_ns = [ORIGIN] * len(plan.parts)
        self.budget = HistoryBudget(self._runs, self.part, tuning.history_limit)
        if not rule.per_key:
            run = self.begin(None)
            if not self.masks:  # A formula without names has its first letter at once.
                run.history.write(self.part, start_ns, 0, False, None)
                self._inspect(None, run, start_ns)

    def record(self, changes: Sequence[Change]) -> None:
        """Take changes of the names in `masks`, in order."""
        part, masks = self.part, self.masks
        if not self.plan.rule.per_key:
            if run := self._runs.get(None):
                run.history.extend(part, masks, changes)
                self._inspect(None, run, changes[0][0])
            return
        if self.unseen:
            self.unseen -= {change[1] for change in changes}
        for time_ns, name, value, key, origin in changes:
            if run := self._runs.get(key) or self._admit(key, time_ns, is_news=value is not False):
                run.touched_ns = time_ns
                if time_ns > run.announced_ns + self._announce_ns:  # Or a peer would evict the key as idle.
                    run.announced_ns = time_ns
                    self._tell(key, Kind.NOTICE)
                if run.history.write(part, time_ns, masks[name], value, origin):
                    self._inspect(key, run, time_ns)
                if run.history.unwritten:
                    run.rewrite(part, run.history, masks[name], time_ns)

    def lose(self, time_ns: int, how: str = "lost changes to unknown keys") -> None:
        """Changes of this node are missing from this instant on, until its propositions are written again."""
        if not self.plan.rule.per_key:
            if self.masks:
                self.record([(time_ns, name, None, None, None) for name in self.masks])
            return
        self._report_loss(time_ns, how)
        self.amnesia_ns = max(time_ns, self.amnesia_ns or time_ns)
        for run in self._runs.values():
            run.blank_out(self.part, run.history, time_ns)

    def learn_past(self, restarted: bool) -> None:
        """Called once, before the first search: did an earlier incarnation of this node run the rule?"""
        if restarted and self.plan.rule.per_key:
            self._report_loss(self.start_ns, RESTARTED)
        if restarted and (run := self._runs.get(None)):
            entries = run.history.entries
            entries[0] = (ORIGIN, entries[0][1] | self.part.lost, None)
            if len(self.plan.parts) == 1:
                run.bounds = (self.start_ns,)
            self._agenda.add(None, run, ORIGIN)
        if not restarted and self.amnesia_ns == self.start_ns:
            self.amnesia_ns = None
            for key, run in list(self._runs.items()):
                run.history.unwritten = 0
                run.blanks = {p: b for p, b in (run.blanks or {}).items() if p != self.part.index} or None
                if self._is_pristine(run):
                    del self._runs[key]

    def receive(self, sender: int, message: Message) -> None:
        kind, key, facts = message
        if kind is Kind.FINISH:
            self._finish(key, tell=False)
        elif kind is Kind.FORGET:
            self._evict(str(key), tell=False)
        elif run := self._runs.get(key) or self._admit(key, self._now_ns, is_news=kind is not Kind.NOTICE):
            run.touched_ns = max(run.touched_ns, self._now_ns)
            if facts:
                for part, window in (facts.windows or {}).items():
                    self._heard_ns[part] = max(self._heard_ns[part], window.until_ns)
                run.merge(facts)
            else:
                self.outbox.note(sender, key, Kind.NOTICE)
            self._agenda.add(key, run, ORIGIN)
        elif kind is not Kind.NOTICE:
            self.outbox.note(sender, key, Kind.FINISH)

    def retake(self, peer: int) -> None:
        """A peer may have lost duties. Nobody knows which, so take them all."""
        for key, run in self._runs.items():
            location = self.plan.locations[run.step.location]
            run.duty = location.all
            self._agenda.add(key, run, ORIGIN)
            # Should this node be the next to restart, the peer then knows of the deadline.
            if location.timeout_ns is not None:
                self.outbox.note(peer, key, Kind.NOTICE)

    def advance(self, now_ns: int, clock_ns: int) -> None:
        """Search what is due by `now_ns`, up to which this node vouches. `clock_ns` is for the reports."""
        self._now_ns = now_ns
        for key in (long := self.budget.due_for_review()):
            self._agenda.add(key, self._runs[key], ORIGIN)
        if self.is_open:
            for key in self._agenda.due(now_ns):
                self._search(key, self._runs[key], clock_ns)
        for key in self.budget.review() if long else ():
            self._tell(key, Kind.ASK)
        if self.plan.rule.per_key and self.keys.sweep_ns <= now_ns:
            for key in self.keys.sweep(now_ns):
                self._evict(key, tell=True)

    @property
    def wake_ns(self) -> int:
        search_ns = self._agenda.next_ns if self.is_open else NEVER
        return min(search_ns, self.keys.sweep_ns) if self.plan.rule.per_key else search_ns

    def unjudged_ns(self, gone: Collection[int]) -> int:
        """The earliest instant that this node has work on, leaving out work that needs the peers in `gone`."""
        skew_ns = self.judge.skew_ns
        if self.is_open:
            return min(
                self._now_ns - skew_ns + 1, self._agenda.next_ns - skew_ns, self.outbox.oldest_ns(gone)
            )
        return (
            ORIGIN if not gone and any(len(run.history.entries) > 1 for run in self._runs.values()) else NEVER
        )

    def messages(self, peer: int, room: int) -> Iterator[tuple[Message, int]]:
        """What may leave for a peer now, each with the oldest instant that it works on."""
        for key, kind in self.outbox.take_notes(peer, room):
            if kind is not Kind.NOTICE:
                yield Message(kind, key), NEVER
            elif run := self._runs.get(key):
                yield Message(kind, key, run.facts()), NEVER
        if self.is_open:
            for key, handoff in self.outbox.take_handoffs(peer, self._now_ns):
                run = self._runs[key]
                run.duty &= ~handoff.duty
                facts = run.facts(handoff.duty, self._excerpts(run, peer, handoff.oldest_ns))
                yield Message(handoff.kind, key, facts), handoff.oldest_ns

    def introduction(self) -> list[Message]:
        """Where the run stands, for a peer that may have restarted or has not heard for a while."""
        if None in self.keys.markers:
            return [Message(Kind.FINISH, None)]
        if (run := self._runs.get(None)) and (run.step, run.bounds) != self._first[:2]:
            return [Message(Kind.NOTICE, None, run.facts())]
        return []

    def handover(self, peer: int) -> Iterator[Message]:
        """All that a peer could use once this node is gone. The first peer asked gets the duties."""
        if run := self._runs.get(None):
            self.outbox.withdraw(None)
            duty, run.duty = run.duty, 0
            windows = self._excerpts(run, peer, min(run.bounds, default=self._now_ns))
            yield Message(Kind.HANDOVER, None, run.facts(duty, windows))

    def begin(self, key: str | None) -> LocalRun:
        history = History(self._blank.entries.copy(), self._blank.missing)
        run = self._runs[key] = LocalRun(*self._first, history, self._now_ns)
        return run

    def resume(self, key: str | None, facts: Run, history: History, touched_ns: int) -> None:
        """Go on with a run that another process of this node has left."""
        run = self.begin(key)
        run.duty = 0
        run.merge(facts)
        run.history, run.touched_ns = history, touched_ns
        self._agenda.add(key, run, ORIGIN)

    def _report_loss(self, time_ns: int, how: str) -> None:
        """Nobody knows which keys a loss has cost their verdicts, so one report without a key stands for all."""
        if self._now_ns >= self._quiet_until_ns:
            self._quiet_until_ns = self._now_ns + LOSS_REPORT_EVERY_NS
            self.judge.give_up(None, time_ns, self._now_ns, f"{self.part.node} {how}")

    def _inspect(self, key: str | None, run: LocalRun, since_ns: int) -> None:
        """Look at a run's new entries. Those that leave all its duties refuted need no search."""
        entries, skew_ns = run.history.entries, self.judge.skew_ns
        first = count_before(entries, since_ns)
        self.budget.spend(key, len(entries), len(entries) - first)
        if run.duty and since_ns + skew_ns < run.wake_ns:
            allows, tick = self.plan.locations[run.step.location].allows[self.part.index], self.part.tick
            for time_ns, value, _ in entries[first:]:
                if run.duty & allows[value | tick]:
                    self._agenda.add(key, run, time_ns + skew_ns)
                    break

    def _windows(self, run: LocalRun) -> dict[int, Window]:
        return (run.windows or {}) | {self.part.index: Window(run.history.entries, self._now_ns)}

    def _excerpts(self, run: LocalRun, peer: int, oldest_ns: int) -> dict[int, Window]:
        return {
            part: window.excerpt(oldest_ns, self.judge.skew_ns)
            for part, window in self._windows(run).items()
            if part != peer and (window.until_ns >= oldest_ns or part == self.part.index)
        }

    def _admit(self, key: str | None, time_ns: int, *, is_news: bool) -> LocalRun | None:
        """The run of a key that is not live, if it is to have one."""
        fate = self.keys.fate(key)
        if fate is Fate.EVICTED:
            self.judge.give_up(key, time_ns, time_ns, f"{self.part.node} may have evicted this key's history")
            self._finish(key, tell=True)
        if self.amnesia_ns is not None and time_ns > self.amnesia_ns + self.plan.rule.key_expiry_ns:
            self.amnesia_ns = None
        if fate is not None or not (is_news or self.amnesia_ns is not None):
            return None
        run = self.begin(key)
        run.announced_ns = time_ns
        if self.keys.summary.has_dropped:
            run.blanks = {self.part.index: DISTANT_PAST}
        if self.amnesia_ns is not None:
            run.blank_out(self.part, run.history, self.amnesia_ns)
        return run

    def _search(self, key: str | None, run: LocalRun, clock_ns: int) -> None:
        windows, skew_ns = self._windows(run), self.judge.skew_ns
        self.outbox.withdraw(key)
        enabled = self.judge.advance(key, run, windows, clock_ns)
        if run.step.location == END:
            self._finish(key, tell=True)
            return
        location = self.plan.locations[run.step.location]
        course = route(location, run, enabled, windows, self.part.index, skew_ns, self._heard_ns)
        if isinstance(course, Handoff):
            self.outbox.hand(key, course)
        elif course < NEVER:
            self._agenda.add(key, run, course + skew_ns)
        entries = run.history.entries
        if run.duty and (seen := max(count_before(entries, self._now_ns - skew_ns + 1), 1)) < len(entries):
            self._agenda.add(key, run, entries[seen][0] + skew_ns)
        floor_ns = min(run.bounds, default=self._now_ns)
        run.history.forget_before(self.part, floor_ns - skew_ns)
        if run.windows:
            run.windows = {
                part: window.since(floor_ns - skew_ns)
                for part, window in run.windows.items()
                if part != self.part.index
                and floor_ns <= max(window.until_ns - skew_ns, window.entries[-1][0])
            } or None

    def _is_pristine(self, run: LocalRun) -> bool:
        """Whether beginning the run anew would give the same."""
        step, _, duty = self._first
        return (run.step, run.duty, run.history.entries) == (step, duty, self._blank.entries)

    def _evict(self, key: str, *, tell: bool) -> None:
        run = self._runs.get(key)
        if run and (self.outbox.withdraw(key) or run.wake_ns < NEVER):
            self.judge.give_up(
                key, self._now_ns, self._now_ns, "the key was evicted before it could be judged"
            )
            self._finish(key, tell=True)
        elif run and tell and self._is_pristine(run):
            del self._runs[key]
        elif key not in self.keys.markers:
            self.keys.forget(key)
            if tell:
                self._tell(key, Kind.FORGET)

    def _finish(self, key: str | None, *, tell: bool) -> None:
        self.outbox.withdraw(key)
        self.keys.finish(key, self._now_ns)
        if tell:
            self._tell(key, Kind.FINISH)

    def _tell(self, key: str | None, kind: Kind) -> None:
        for part in self.plan.parts:
            if part is not self.part:
                self.outbox.note(part.index, key, kind)
