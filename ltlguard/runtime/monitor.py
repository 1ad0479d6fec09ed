"""One process's monitor thread: it drains the journal into the process's role, and changes that role."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from hashlib import blake2b
from threading import Event, Thread, current_thread
from typing import Any

from ltlguard.instrument.journal import Journal
from ltlguard.protocol.plan import Plan
from ltlguard.protocol.report import Report
from ltlguard.protocol.rule import Change, local_name
from ltlguard.runtime import host
from ltlguard.runtime.clock import CLOCK, SLEW_EVERY_NS
from ltlguard.runtime.context import Context, Role, log
from ltlguard.runtime.family import Family
from ltlguard.runtime.feeder import Feeder
from ltlguard.runtime.holder import Holder
from ltlguard.runtime.loop import TICK_S, Inbox
from ltlguard.runtime.settings import Settings
from ltlguard.telemetry.causes import cause, current_context
from ltlguard.telemetry.health import Health
from ltlguard.telemetry.reporter import Reporter
from ltlguard.transport.ports import check_free

GREEN_THREADS = "ltlguard cannot run under gevent or eventlet, which would let gRPC hang the service"
PARTING_S = 0.5
"""What a clean end may take beyond the wait for verdicts."""
FORK_WAIT_S = 2.0


def names_read(plans: Sequence[Plan], node: str, *, keyed: bool) -> frozenset[str]:
    """The local names that the rules read at a node, with a key or without."""
    rules = [plan.rule for plan in plans if plan.rule.per_key == keyed]
    owned = (zip(rule.automaton.propositions, rule.owners, strict=True) for rule in rules)
    return frozenset(local_name(name) for pairs in owned for name, owner in pairs if owner == node)


class Monitor:
    """Changes may be written to `journal` from construction on; `begin` starts the thread."""

    def __init__(
        self,
        settings: Settings,
        plans: Sequence[Plan],
        callbacks: Sequence[Callable[[Report], object]],
        family_id: int,
        providers: dict[str, Any],
    ) -> None:
        CLOCK.max_lead_ns = settings.max_clock_lead_ns
        CLOCK.follow()
        joined_ns, self._inbox = CLOCK.now_ns(), Inbox()
        self._family = _join(settings, plans, family_id, joined_ns)
        self.journal = Journal(CLOCK, self._wake, context=current_context, cause=cause)
        self.journal.drain(joined_ns)
        names = [plan.rule.name for plan in plans]
        self._context: Context | None = None
        self.reporter = Reporter(
            settings.node, names, self.health, callbacks, settings.verdict_file, **providers
        )
        plain, keyed = (names_read(plans, settings.node, keyed=keyed) for keyed in (False, True))
        context = Context(settings, plans, plain, keyed, self._inbox, self.reporter, self._family)
        self._role: Role = Feeder(context, joined_ns)
        self._context = context
        self._vouched_ns = joined_ns
        self._flushes: list[Callable[[int], object]] = []
        self._leave_by_s: float | None = None
        self.has_joined = Event()
        """Set once the node's monitor knows of this process, or the first attempt at that has failed."""
        self.has_ended = Event()
        self._thread = Thread(target=self._run, args=(context,), name="ltlguard-monitor", daemon=True)

    def begin(self) -> None:
        self.journal.idle = True
        self._thread.start()

    @property
    def is_holder(self) -> bool:
        return isinstance(self._role, Holder)

    @property
    def is_remote(self) -> bool:
        return isinstance(self._role, Feeder) and self._role.is_remote

    def flush(self, timeout_s: float, *, forgiving: bool = False) -> bool:
        if self.has_ended.is_set() or current_thread() is self._thread:
            return False
        deadline_s, done = time.monotonic() + timeout_s, Event()

        def request() -> None:  # Stamps may lie ahead of the clock, so the instant is the next watermark.
            self._flushes.append(lambda until_ns: self._role.flush(until_ns, deadline_s, forgiving, done.set))

        self._inbox.post(request)
        return done.wait(timeout_s) and self.reporter.flush(max(deadline_s - time.monotonic(), 0))

    def stop(self, timeout_s: float) -> None:
        """Judge what the time allows, hand over, and end every thread."""
        deadline_s = time.monotonic() + timeout_s
        if self._thread.is_alive():
            if timeout_s > 0:
                self.flush(timeout_s, forgiving=True)
            self._inbox.post(partial(setattr, self, "_leave_by_s", time.monotonic() + PARTING_S))
            # Writing a legacy of many keys takes a while, and giving up on it would lose them all.
            self.has_ended.wait(PARTING_S + 10)
        elif self._family and not self.has_ended.is_set():
            self._family.leave()
        self.reporter.close(max(deadline_s - time.monotonic(), PARTING_S))

    def pause_for_fork(self) -> Callable[[], object]:
        """Park the thread with gRPC closed: a child can use gRPC only if none of it was running. Returns the undo."""
        parked, forked = Event(), Event()

        def park() -> None:
            if not forked.is_set():
                self._role.suspend()
                parked.set()
                forked.wait(FORK_WAIT_S)

        if self._thread.is_alive() and current_thread() is not self._thread:
            self._inbox.post(park)
            parked.wait(FORK_WAIT_S)
        return forked.set

    def disown(self) -> None:
        """In the child of a fork."""
        self._role.disown()
        if self._family:
            self._family.disown()

    def health(self) -> Health:
        if (context := self._context) is None:
            return Health()
        refused = dict(context.refused) | ({"clock": CLOCK.refused} if CLOCK.refused else {})
        own = Health(refused=refused, lost=dict(context.lost), predicate_errors=self.journal.errors)
        return self._role.health(own) if isinstance(self._role, Holder) else own

    def _wake(self) -> None:
        if self._family:
            self._family.mark(True)
        self._inbox.post(None)

    def _run(self, context: Context) -> None:
        try:
            sleep_s = 0.0
            while True:
                self._inbox.turn(sleep_s)
                if host.has_green_threads():
                    log.error("%s; the service runs unmonitored", GREEN_THREADS)
                    break
                sleep_s = self._step(context)
                if self._leave_by_s is not None:
                    if self._role.leave() or time.monotonic() > self._leave_by_s:
                        break
                    sleep_s = min(sleep_s, TICK_S / 5)
        except Exception:
            log.exception("the monitor failed; the service runs unmonitored")
        finally:
            self.journal.limit = 0
            try:
                self._role.close()
                if self._family:
                    self._family.leave()
            finally:
                self.has_joined.set()
                self.has_ended.set()

    def _step(self, context: Context) -> float:
        """Returns how long the thread may sleep."""
        journal, role = self.journal, self._role
        if isinstance(role, Feeder) and role.stream is None and role.retry_ns <= CLOCK.now_ns():
            role = self._role = _elect(context, role)
        lead_ns, wake_ns = CLOCK.follow(), CLOCK.now_ns() + SLEW_EVERY_NS
        changes: list[Change] = []
        # With too much unapplied the journal is left to fill, and it is the one place that drops changes.
        if has_room := role.backlog < journal.limit:
            changes, self._vouched_ns = journal.drain(CLOCK.now_ns())
            while self._flushes:
                self._flushes.pop()(self._vouched_ns)
        is_slewing = has_room and CLOCK.slew(lead_ns, self._vouched_ns)
        due_ns = role.step(changes, self._vouched_ns)
        context.lose("changes", journal.dropped, "changes came faster than the monitor could take them")
        if not isinstance(role, Feeder) or role.is_welcome or role.problem:
            self.has_joined.set()
        if self._family and not (isinstance(role, Feeder) and role.has_unsent):
            self._family.mark(False)
        journal.idle = True
        if len(journal):
            if self._family:
                self._family.mark(True)
            if has_room:
                return 0.0
        if is_slewing or not has_room:
            due_ns = min(due_ns, wake_ns)
        return (due_ns - CLOCK.now_ns()) / 1e9


def _elect(context: Context, feeder: Feeder) -> Role:
    """Hold the node if no process of this host does and its address is free; otherwise feed the one that does."""
    family, listen = context.family, context.settings.listen
    if family and not family.try_hold():
        feeder.connect(None)
        return feeder
    try:
        if listen:
            check_free(listen)
    except OSError as error:
        if family:
            family.release()
        feeder.connect(error.strerror or str(error))
        return feeder
    return Holder(context, feeder)


def _join(settings: Settings, plans: Sequence[Plan], family_id: int, joined_ns: int) -> Family | None:
    """Processes are one node if they share its address and credentials or, without one, a parent and the rules."""
    tie = (
        (settings.listen, settings.security.token)
        if settings.listen
        else (family_id, [p.fingerprint for p in plans])
    )
    try:
        return Family(blake2b(ascii((settings.node, tie)).encode(), digest_size=10).hexdigest(), joined_ns)
    except OSError as error:
        log.warning("processes of this node cannot find each other here, so none can take over: %s", error)
        return None
