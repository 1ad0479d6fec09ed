"""One process's monitor thread: it drains the journal into the process's role, and changes that role."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from threading import Event, Thread, current_thread
from typing import Any

from opentelemetry.metrics import NoOpMeterProvider
from opentelemetry.trace import NoOpTracerProvider

from ltlguard import realtime
from ltlguard.changes import DECLARED, Change
from ltlguard.config.settings import Settings
from ltlguard.hosts import green
from ltlguard.instrument import names
from ltlguard.instrument.journal import Journal
from ltlguard.node.clock import CLOCK, JUMP_NS, SLEW_EVERY_NS
from ltlguard.node.context import Context, Role, log, node_setup
from ltlguard.node.election import join, next_role
from ltlguard.node.feeder import FeederRole
from ltlguard.node.holder import HolderRole
from ltlguard.node.inbox import Inbox
from ltlguard.node.members import Group
from ltlguard.node.replica_client import store_client
from ltlguard.node.throttle import TICK_S, Beat
from ltlguard.protocol.report import Report
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers.feeder import Delivery
from ltlguard.protocol.workers.votes import cast
from ltlguard.runtime.forks import Fork
from ltlguard.telemetry.causes import cause, current_context
from ltlguard.telemetry.exporters import note_fork
from ltlguard.telemetry.health import Health
from ltlguard.telemetry.reporter import Reporter
from ltlguard.transport.greenlets import halt_if_inherited
from ltlguard.transport.readers import POLL_S, read_threadless
from ltlguard.transport.shutdown import is_grpc_running, wait_for_grpc

UNSETTLED = "stopping before all changes were judged and reported: LTLGUARD_EXIT_TIMEOUT has passed"
PARTING_S = 3.0
"""What a clean end may take beyond the wait for verdicts. On a busy host, a successor needs a while to import gRPC."""
SNAPSHOT_S = 10.0
"""Writing a snapshot of many keys takes a while, and giving up on it would lose them all."""
LAST_EXPORT_S = 0.5
FORK_WAIT_S = 2.0
HELD_STEP_NS = 250_000_000
"""The pace while what is due waits for a COMMIT. Its end wakes the thread at once."""


class MonitorThread:
    """Changes may be written to `journal` from construction on; `begin` starts the thread."""

    def __init__(
        self,
        settings: Settings,
        plans: Sequence[Plan],
        callbacks: Sequence[Callable[[Report], object]],
        group_id: int,
        providers: dict[str, Any],
        *,
        fork: Fork | None,
        may_use_grpc: bool,
    ) -> None:
        CLOCK.max_lead_ns = settings.max_clock_lead_ns
        CLOCK.follow()
        self._group: Group | None
        if fork and fork.group:
            joined_ns, self._group = fork.time_ns, fork.group
            self._group.sign()
        else:
            joined_ns = CLOCK.now_ns()
            self._group = join(settings, plans, group_id, joined_ns)
        self._inbox = Inbox()
        # Each key wants a packet at once, whatever the pace. Rules without keys batch by themselves.
        self._beat = Beat(is_wanted=any(plan.rule.per_key for plan in plans))
        self.journal = Journal(CLOCK, self._wake, context=current_context, cause=cause)
        self.journal.drain(joined_ns)
        properties = {plan.rule.name: plan.rule.description for plan in plans}
        self._context: Context | None = None
        if not may_use_grpc:  # It will report no verdict, and our own exporters may well use gRPC.
            providers = {"tracer_provider": NoOpTracerProvider(), "meter_provider": NoOpMeterProvider()}
        self.reporter = Reporter(
            *(settings.node, properties, self.health, callbacks, settings.verdict_file),
            only_problems=settings.spans == "problems",
            **providers,
        )
        setup = node_setup(settings, plans)
        context = Context(
            settings, setup, self._inbox, self._beat, self.reporter, self._group, may_hold=may_use_grpc
        )
        if may_use_grpc:
            context.store = store_client(settings, setup.names, self._inbox)
        self._store = context.store and context.store.thread
        self._role: Role = FeederRole(context, joined_ns, had_holder=bool(fork and fork.has_holder))
        self._context = context
        self._watermark_ns = joined_ns
        self._flushes: list[tuple[int, Callable[[int], object]]] = []
        self._leave_by_s: float | None = None
        self._has_written = False
        self._announced = 0
        self._unseen: set[str] = set()
        self._has_address = bool(settings.listen)
        self._pid, self._is_greenlet = os.getpid(), green.is_patched()
        self._jump = CLOCK.jump
        self.has_stepped = Event()
        """Set once the first election is over, and with it the start of gRPC."""
        self.has_joined = Event()
        """Set once the node's monitor knows of this process, or the first attempt at that has failed."""
        self.has_ended = Event()
        self._thread = Thread(target=self._run, args=(context,), name="ltlguard-monitor", daemon=True)

    def begin(self) -> None:
        self.journal.idle = True
        names.on_news = partial(self._inbox.post, None)
        self._thread.start()

    @property
    def is_holder(self) -> bool:
        return isinstance(self._role, HolderRole)

    @property
    def is_replica(self) -> bool:
        """Whether this process reaches its node over the network, where nobody waits for it until it has."""
        return isinstance(self._role, FeederRole) and self._role.is_replica

    def flush(self, timeout_s: float, *, forgiving: bool = False) -> bool:
        if self.has_ended.is_set() or current_thread() is self._thread:
            return False
        deadline_s, done = realtime.monotonic() + timeout_s, Event()

        def begin(until_ns: int) -> None:
            self._role.flush(until_ns, deadline_s, forgiving, done.set)

        def await_watermark() -> None:
            """Stamps may lie ahead of the clock, so the instant is the first watermark from now on."""
            self._beat.hurry(now_ns := CLOCK.now_ns())
            self._flushes.append((now_ns, begin))

        self._inbox.post(await_watermark)
        return done.wait(timeout_s) and self.reporter.flush(max(deadline_s - realtime.monotonic(), 0))

    def stop(self, timeout_s: float) -> None:
        """Judge what the time allows, hand over, and end every thread."""
        deadline_s = realtime.monotonic() + timeout_s
        if self._thread.is_alive():
            if timeout_s > 0 and not self.flush(timeout_s, forgiving=True):
                log.warning("%s", UNSETTLED)
            self._inbox.post(self._begin_leaving)
            if not self.has_ended.wait(PARTING_S + TICK_S) and (self.is_holder or self._role.is_saving):
                self.has_ended.wait(SNAPSHOT_S)
        elif self._group:
            self._group.leave()
        if self._store:
            self._store.close(0)
        self.reporter.close(max(deadline_s - realtime.monotonic(), LAST_EXPORT_S))

    def expect_successor(self) -> None:
        """Before `stop`, in a process that lives on: leave the state to whoever holds the node next."""
        if self._group and self._context:
            self._context.server_id = self._pid
            self._group.note_server(self._pid)

    def pause_for_fork(self, forked: Event) -> None:
        """Park the thread with gRPC closed: a child can use gRPC only if none of it was running."""
        parked = Event()

        def park() -> None:
            if not forked.is_set():
                self._role.suspend()
                if self._store:
                    self._store.suspend()
                with self.reporter.suspended() as was_exporting:
                    if was_exporting or (self._has_address and "grpc" in sys.modules):
                        wait_for_grpc(has_served=self._has_address and self._role.has_served)
                    note_fork(is_grpc_running)
                    parked.set()
                    forked.wait(FORK_WAIT_S)

        if self._thread.is_alive() and current_thread() is not self._thread and not self._is_greenlet:
            self._inbox.post(park)
            parked.wait(FORK_WAIT_S)

    def enrol_child(self, fork: Fork) -> None:
        if self._group and self._thread.is_alive():
            with suppress(OSError):  # The child then joins by itself.
                fork.group = self._group.enrol_child(CLOCK.now_ns())
                fork.time_ns = CLOCK.now_ns()

    def disown(self) -> None:
        """In the child of a fork."""
        self._role.disown()
        if self._store and self._store.database:
            self._store.database.disown()
        if self._group:
            self._group.disown()

    def health(self) -> Health:
        if (context := self._context) is None:
            return Health()
        refused = dict(context.refused) | ({"clock": CLOCK.refused} if CLOCK.refused else {})
        own = Health(refused=refused, lost=dict(context.lost), predicate_errors=self.journal.errors)
        return self._role.health(own) if isinstance(self._role, HolderRole) else own

    def _begin_leaving(self) -> None:
        self._leave_by_s = realtime.monotonic() + PARTING_S
        self.journal.max_flight_ns = 0

    def _wake(self) -> None:
        self._has_written = True
        self._mark(Delivery.UNSENT)
        if not self._beat.next_ns:
            self._inbox.post(None)

    def _mark(self, delivery: Delivery) -> None:
        # What a fork merely inherited is no loss, and many a child is about to become another program.
        if self._group and self._has_written:
            self._group.mark(delivery)

    def _run(self, context: Context) -> None:
        try:
            try:
                self._loop(context)
            finally:
                self.journal.limit = 0
                self._role.close()
                if self._store:
                    self._store.close(LAST_EXPORT_S)
            if self._group:
                self._group.leave(has_store=bool(context.settings.store))
        except Exception:
            # The process may go on writing. It stays a member, so that the node vouches for nothing without it.
            log.exception("the monitor failed; the service runs unmonitored")
            if self._group:
                self._group.mark(Delivery.UNSENT)
                self._group.release()
        finally:
            self.has_stepped.set()
            self.has_joined.set()
            self.has_ended.set()

    def _loop(self, context: Context) -> None:
        sleep_s = 0.0
        while True:
            self._inbox.turn(sleep_s)
            if self._is_greenlet:
                halt_if_inherited(self._pid)
            elif green.is_patched():
                log.error("gevent or eventlet has patched without notice; the service runs unmonitored")
                return
            sleep_s = self._step(context)
            if not self.has_stepped.is_set():
                self.has_stepped.set()
            if read_threadless():
                sleep_s = min(sleep_s, POLL_S)
            if self._leave_by_s is not None:
                leave_by_s = self._leave_by_s + (SNAPSHOT_S - 1 if self._role.is_saving else 0)
                if self._role.leave() or realtime.monotonic() > leave_by_s:
                    return
                sleep_s = min(sleep_s, TICK_S / 5)

    def _announcements(self, time_ns: int) -> list[Change]:
        """They bypass the journal, where they would pass for a write of the application's."""
        news = names.known[self._announced :]
        self._announced += len(news)
        return [(time_ns, DECLARED + name, True, None, None) for name in news]

    def _flaws(self, time_ns: int) -> list[Change]:
        marks = [mark for mark in names.unseen.copy() if mark not in self._unseen]
        self._unseen.update(marks)
        return [(time_ns, mark, True, None, None) for mark in marks]

    def _step(self, context: Context) -> float:
        """Returns how long the thread may sleep."""
        journal = self.journal
        role = self._role = next_role(context, self._role)
        lead_ns, wake_ns = CLOCK.follow(), CLOCK.now_ns() + SLEW_EVERY_NS
        # The clock slews only when the journal is taken, so on the beat a large lead would last for minutes.
        # A new holder must see all that this process wrote while no holder waited for it.
        if self._leave_by_s is not None or lead_ns >= JUMP_NS or not role.is_connected:
            self._beat.hurry(CLOCK.now_ns())
        changes: list[Change] = []
        # With too much unapplied the journal is left to fill, and it is the one place that drops changes.
        has_room = role.backlog < journal.limit
        if is_draining := has_room and self._beat.is_due(CLOCK.now_ns()):
            before_ns = self._watermark_ns
            changes, self._watermark_ns = journal.drain(now_ns := CLOCK.now_ns())
            self._beat.note_taken(len(changes), now_ns, is_holder=isinstance(role, HolderRole))
            may_announce = role.has_joined and before_ns < self._watermark_ns
            if self._announced < len(names.known) and may_announce:
                changes[:0] = self._announcements(before_ns + 1)
            if names.unseen and (changes or may_announce):  # No write may get ahead of them.
                changes[:0] = self._flaws(changes[0][0] if changes else before_ns + 1)
            if counts := context.setup.counts:
                changes = cast(changes, counts, context.setup.names)
            while self._flushes and self._flushes[0][0] <= self._watermark_ns:
                self._flushes.pop(0)[1](self._watermark_ns)
        CLOCK.follow()  # The watermark may lie beyond a jump since the last look.
        if (jump := CLOCK.jump) and jump != self._jump:
            self._jump = jump
            log.warning(
                "the system clock jumped %s, so verdicts around now may not be certain", jump.direction
            )
        is_slewing = is_draining and CLOCK.slew(lead_ns, self._watermark_ns)
        due_ns = role.step(changes, self._watermark_ns)
        context.lose("changes", journal.dropped, "changes came faster than the monitor could take them")
        if not self.has_joined.is_set() and role.has_joined:
            self.has_joined.set()
        journal.idle = True
        if not len(journal):
            self._mark(role.delivery)
        if len(journal):  # Also what was written just now, whose mark the line above may have undone.
            self._mark(Delivery.UNSENT)
        if has_room and self._beat.next_ns and due_ns > self._watermark_ns:
            # A holder's work waits for the watermark. The other roles' timers go by the clock.
            wake_ns = self._beat.next_ns if self.is_holder else min(self._beat.next_ns, due_ns)
            return (wake_ns - CLOCK.now_ns()) / 1e9
        if len(journal):
            if hold_ns := journal.hold_ns:
                wait_ns = due_ns - CLOCK.now_ns()
                return min(hold_ns, wait_ns if wait_ns > 0 else HELD_STEP_NS) / 1e9
            if has_room:
                return 0.0
        if is_slewing or not has_room or self._flushes:
            due_ns = min(due_ns, wake_ns)
        return (due_ns - CLOCK.now_ns()) / 1e9
