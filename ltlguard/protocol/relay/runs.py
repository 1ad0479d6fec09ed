"""The life of one rule's runs at one node: how they begin and end, and what the node may have forgotten of them."""

from __future__ import annotations

from typing import NamedTuple

from ltlguard.protocol.relay.keys import Fate, KeyTable
from ltlguard.protocol.relay.messages import Kind
from ltlguard.protocol.relay.outbox import Outbox
from ltlguard.protocol.search.history import NEVER, ORIGIN, History
from ltlguard.protocol.search.judge import Judge
from ltlguard.protocol.search.location import Part
from ltlguard.protocol.search.prelude import Prelude
from ltlguard.protocol.search.run import DISTANT_PAST, Caveat, Loss, Run, first_facts
from ltlguard.protocol.shapes.local_run import FoldedRun, LocalRun
from ltlguard.protocol.shapes.memo import ShapeMemo
from ltlguard.protocol.shapes.shape import NO_CELLS, Shape
from ltlguard.protocol.timeline import format_time

LOSS_REPORT_EVERY_NS = 10**9


class RunState(NamedTuple):
    """All that it takes to go on with a run."""

    key: str | None
    facts: Run
    history: History
    touched_ns: int


class Runs:
    """It tells the peers through `outbox`, and reports through `judge`."""

    def __init__(self, judge: Judge, part: Part, outbox: Outbox, memo: ShapeMemo, start_ns: int) -> None:
        plan, rule = judge.plan, judge.plan.rule
        self._plan, self._judge, self._part, self._outbox = plan, judge, part, outbox
        self._peers = [each.index for each in plan.parts if each is not part]
        self.announce_ns = rule.key_expiry_ns // 4 if len(plan.parts) > 1 else 0
        """How often the peers hear of a key in use, which they would otherwise evict as idle."""
        self.keys = KeyTable(rule.key_expiry_ns + self.announce_ns + plan.longest_timeout_ns, rule.max_keys)
        self.live = self.keys.live
        self.loss = Loss(start_ns) if rule.per_key else None
        """When this node last may have lost writes to keys. Until the peers say otherwise, that is its start."""
        self._quiet_until_ns = ORIGIN
        self._unreported: tuple[str, int, int] | None = None
        """What happened first, and the start and end of all losses since the last report."""
        self._reported_ns = NEVER
        self._first = (*first_facts(plan.first), plan.first_duty(part))
        self._empty = History.begin(part, rule.per_key)
        self._apply = memo.apply
        folds = rule.per_key and not (plan.program or plan.slots)
        self._first_shape = Shape(Run(*self._first), self._empty, (), 0) if folds else None

    def begin(self, key: str | None, now_ns: int) -> LocalRun:
        if self._first_shape:
            folded = self.live[key] = FoldedRun(self._first_shape, NO_CELLS, now_ns)
            return folded
        history = History(self._empty.entries.copy(), self._empty.missing)
        run = self.live[key] = LocalRun(Run(*self._first), history, now_ns)
        if key is None:
            run.preludes = {self._part.index: Prelude.begin(self._part)}
        return run

    def resume(self, state: RunState) -> LocalRun:
        """Go on with a run that another process of this node has left."""
        run = self.begin(state.key, state.touched_ns)
        run.duty = 0
        run.merge(state.facts)
        run.history = state.history
        return run

    def admit(self, key: str | None, time_ns: int, *, is_news: bool) -> LocalRun | None:
        """The run of a key that is not live, if it is to have one."""
        keys = self.keys
        fate = keys.fate(key) if keys.summary.layers or key in keys.markers else None
        if fate is None and not (self.loss or (keys.summary.layers and keys.summary.has_dropped)):
            # The common case.
            return self.begin(key, time_ns) if is_news else None
        node = self._part.node
        if fate is Fate.EVICTED:
            self._judge.give_up(key, time_ns, time_ns, f"{node} may have evicted this key's history")
            self.finish(key, time_ns, tell=True)
        if fate not in (None, Fate.UNSTARTED) or not (is_news or self.loss):
            return None
        run = self.begin(key, time_ns)
        if fate is Fate.UNSTARTED:
            run.add_caveat(
                self._part, Caveat(f"{node} has evicted what was written before the start", True, 0)
            )
        if self.keys.summary.has_dropped:
            self._apply(self._date_back, run, ())
        if self.loss:
            self._apply(self._lose, run, (self.loss,))
        return run

    def has_moved(self, run: Run) -> bool:
        """Whether anything is known of the run that a new one would lack."""
        return (run.step, run.bounds) != self._first[:2]

    def lose(self, loss: Loss) -> None:
        """Writes to any key may be missing from this instant."""
        self.loss = max(loss, self.loss or loss)
        for run in self.live.values():
            self._apply(self._lose, run, (loss,))

    def catch_up(self, run: LocalRun) -> None:
        """Tell a run that was out of memory what the node has lost, or turned out not to have lost, since."""
        if self.loss or (run.shape.facts if run.shape else run).losses:
            self._apply(self._catch_up, run, (self.loss,))

    def note_loss(self, time_ns: int, how: str) -> None:
        """Nobody knows which keys a loss has cost their verdicts, so one report without a key stands for all."""
        how, start_ns, end_ns = self._unreported or (how, time_ns, time_ns)
        self._unreported = how, min(start_ns, time_ns), max(end_ns, time_ns)

    @property
    def report_ns(self) -> int:
        """When `report_losses` is due."""
        return self._quiet_until_ns if self._unreported else NEVER

    def report_losses(self, now_ns: int) -> None:
        assert self._unreported
        (how, start_ns, end_ns), self._unreported = self._unreported, None
        # The death of a holder is both a restart and the loss that begins there.
        if abs(start_ns - self._reported_ns) > 1:
            self._quiet_until_ns, self._reported_ns = now_ns + LOSS_REPORT_EVERY_NS, start_ns
            stretch = f", from {format_time(start_ns)} to {format_time(end_ns)}" if end_ns > start_ns else ""
            self._judge.give_up(None, start_ns, now_ns, f"{self._part.node} {how}{stretch}")

    def trust_memory(self) -> None:
        """The node turns out to have lost nothing."""
        self.loss = None
        for key, run in list(self.live.items()):
            self._trust(run)
            if self._is_pristine(run):
                del self.live[key]

    def evict(self, key: str, now_ns: int, told: Kind | None = None) -> None:
        """Make room, or follow a peer that has: `told` is then the kind of its message."""
        run = self.live.get(key)
        if run and (self._outbox.withdraw(key) or run.wake_ns < NEVER):
            self._judge.give_up(key, now_ns, now_ns, "the key was evicted before it could be judged")
            self.finish(key, now_ns, tell=True)
        elif run is None and told is Kind.DROP:
            return
        elif run and told is None and self._is_pristine(run):
            del self.live[key]
        elif run and told is not Kind.FORGET and self._is_unstarted(run):
            del self.live[key]
            if run.history.entries != self._empty.entries:
                self.keys.forget(key, Fate.UNSTARTED)
            if told is None:
                self.tell(key, Kind.DROP)
        elif key not in self.keys.markers:
            self.keys.forget(key, Fate.EVICTED)
            if told is not Kind.FORGET:
                self.tell(key, Kind.FORGET)

    def finish(self, key: str | None, now_ns: int, *, tell: bool) -> None:
        self._outbox.withdraw(key)
        self.keys.finish(key, now_ns)
        if tell:
            for peer in self._peers:
                self._outbox.note(peer, key, Kind.FINISH)

    def tell(self, key: str | None, kind: Kind) -> None:
        for peer in self._peers:
            self._outbox.note(peer, key, kind)

    def _lose(self, run: LocalRun, loss: Loss) -> None:
        run.lose(self._part, run.history, loss)

    def _date_back(self, run: LocalRun) -> None:
        run.losses = {self._part.index: DISTANT_PAST}

    def _catch_up(self, run: LocalRun, loss: Loss | None) -> None:
        known = (run.losses or {}).get(self._part.index, DISTANT_PAST)
        if loss and known.since_ns < loss.since_ns:
            self._lose(run, loss)
        elif not loss and known != DISTANT_PAST:
            self._trust(run)

    def _trust(self, run: LocalRun) -> None:
        run.history.unwritten = 0
        run.losses = {p: loss for p, loss in (run.losses or {}).items() if p != self._part.index} or None

    def _is_pristine(self, run: LocalRun) -> bool:
        """Whether beginning the run anew would give the same."""
        step, _, duty = self._first
        return (run.step, run.duty, run.history.entries) == (step, duty, self._empty.entries)

    def _is_unstarted(self, run: LocalRun) -> bool:
        """Whether the key has not started as far as this node knows, and could still start without its values."""
        plan = self._plan
        needed = run.history.entries[-1][1] & plan.bdd.support(plan.birth)
        return bool(plan.rule.starts) and run.born_ns == NEVER and run.step == self._first[0] and not needed
