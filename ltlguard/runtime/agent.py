"""One start of monitoring and its stop: the patches, the monitor thread, and what becomes of them in a fork."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from ltlguard import realtime
from ltlguard.config.errors import ConfigError
from ltlguard.config.settings import Settings
from ltlguard.hosts import green, host
from ltlguard.hosts.hooks import Hooks
from ltlguard.hosts.multiprocessing import GROUP_VARIABLE
from ltlguard.instrument import attachment
from ltlguard.instrument.journal import Journal
from ltlguard.log import log
from ltlguard.logic.names import as_written
from ltlguard.node.context import names_read
from ltlguard.protocol.relay.relay import mixing_error
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers.takeover import names_compared
from ltlguard.protocol.workers.votes import counted
from ltlguard.runtime.callbacks import CALLBACKS
from ltlguard.runtime.forks import LOWERED, Fork, excuse_threads, fork_flag
from ltlguard.runtime.monitor_thread import UNSETTLED, MonitorThread
from ltlguard.runtime.standby import Standby

JOIN_S = 2.0
"""How long starting waits for the node's monitor to know of this process."""
REPLICA_JOIN_S = 5.0
"""The same where that takes a connection to the store, and one to another host."""
FIRST_STEP_S = 10.0 if (3, 12) <= sys.version_info < (3, 12, 3) else 0
"""There, a script that ended before gRPC was up could not start it any more."""

_inherited: list[MonitorThread] = []
"""The parents' threads, kept so that their finalisers never run in a child."""


class Agent:
    """ltlguard in one process. It either has a `thread`, and is a member of its node, or stands by.

    It is the `Controls` of the hosts. `give_up` is called when the process cannot be monitored after all.
    """

    def __init__(
        self,
        settings: Settings,
        providers: dict[str, Any],
        give_up: Callable[[Exception], object],
        on_exit: Callable[[], object],
    ) -> None:
        self.settings = settings
        self.targets = settings.targets
        self.providers = providers
        self.thread: MonitorThread | None = None
        self._give_up, self._on_exit = give_up, on_exit
        self._plans = [Plan(rule) for rule in settings.rules if settings.node in rule.nodes]
        read = {keyed: names_read(self._plans, settings.node, keyed=keyed) for keyed in (False, True)}
        self._names = {keyed: frozenset(map(as_written, names)) for keyed, names in read.items()}
        self._counted = counted(read[False])
        self._join_s = REPLICA_JOIN_S if settings.advertise else JOIN_S
        self._pid = os.getpid()
        self._group_id = 0
        """Fixed once this process, or an ancestor, has joined."""
        self._may_use_grpc = True
        self._begins_if: Callable[[], bool] | None = None
        self._standby = Standby()
        self._journal = self._standby.journal
        self._hooks = Hooks()
        self._forks: dict[int, Fork] = {}
        """By thread: the forks under way."""
        self._locks: dict[int, threading.RLock] = {}
        """By process, because a fork may copy one that is held."""
        self._is_stopped = False
        self._gave_up_s: float | None = None
        """When the wait for verdicts at the end of the main thread timed out."""
        try:
            if host.is_supervisor():
                self._publish_group(host.group_id())
            else:
                self._journal = self._new_thread(None).journal
            self._journal.intercept(fork_flag(), self._before_write)
            compared = names_compared(self._plans, settings.node)
            attachment.attach(self._journal, self._names[False] | self._names[True], self._declared, compared)
            if settings.targets:
                from ltlguard.instrument.targets import watch

                self._hooks.callback(watch(settings.targets))
            host.install(self, self._hooks)
        except BaseException:
            self._end(0)
            raise
        if self.thread:
            self.thread.begin()
            self.thread.has_stepped.wait(FIRST_STEP_S)
            self.thread.has_joined.wait(self._join_s)

    def flush(self, timeout_s: float) -> bool:
        self._notice_fork()
        return self.thread.flush(timeout_s) if self.thread else True

    def use(self, providers: dict[str, Any]) -> None:
        """Send telemetry to other providers. Starting anew would count as a restart of the node."""
        self._notice_fork()
        self.providers |= providers
        if self.thread:
            self.thread.reporter.use(**self.providers)

    def prepare_exit(self) -> None:
        self._notice_fork()
        if self.thread and not self.thread.flush(self.settings.exit_timeout_ns / 1e9, forgiving=True):
            self._gave_up_s = realtime.monotonic()

    def stop(self) -> None:
        self._notice_fork()
        timeout_s = self.settings.exit_timeout_ns / 1e9
        if self._gave_up_s and realtime.monotonic() - self._gave_up_s < timeout_s:  # One wait is enough.
            log.warning("%s", UNSETTLED)
            timeout_s = 0
        self._end(timeout_s)

    def begin(self, fork: Fork | None = None, *, waits: bool = True) -> None:
        """Without `fork`, this process is new to the node, and what it wrote to keys so far is news."""
        self._notice_fork()
        with self._lock:
            if self.thread or self._is_stopped:
                return
            self._begins_if = None
            # Other threads' writes wait for the new one.
            self._journal.intercept(LOWERED, self._before_write)
            try:
                thread = self._new_thread(fork)
                # A supervisor's values are those of the import, and would hide the workers' for ever.
                self._switch(thread.journal, restates=bool(fork) or not host.is_supervisor())
                self._standby.hand_over(thread.journal)
                thread.begin()
            except Exception as error:
                if fork and fork.group:
                    fork.group.leave()
                self._fail(error)
                return
        if waits:
            thread.has_joined.wait(self._join_s)

    def begin_on_write(self, condition: Callable[[], bool]) -> None:
        if not self.thread:
            self._begins_if = condition
            self._journal.intercept(LOWERED, self._before_write)
            if len(self._journal) and condition():
                self.begin()

    def suspend(self) -> bool:
        self._notice_fork()
        if thread := self.thread:
            self._stand_by()
            thread.expect_successor()
            thread.stop(self.settings.exit_timeout_ns / 1e9)
        return thread is not None

    def exit(self) -> None:
        self._on_exit()

    def before_fork(self) -> None:
        self._notice_fork()
        plan, forked = host.plan_fork(), threading.Event()
        fork = self._forks[threading.get_ident()] = Fork(plan, forked.set)
        if self.thread:
            excuse_threads()
        if self.thread and not plan.is_ignored:
            self.thread.pause_for_fork(forked)
            if not (plan.execs or plan.is_deferred):
                self.thread.enrol_child(fork)

    def after_fork_in_parent(self) -> None:
        if fork := self._forks.pop(threading.get_ident(), None):
            if fork.group:
                fork.group.disown()
            fork.unpause()
            if not (self.thread or fork.plan.is_ignored or fork.plan.execs):
                self._standby.forget()  # The child has taken these.

    def after_fork_in_child(self) -> None:
        fork = self._forks.get(threading.get_ident())
        if fork is None or fork.plan.is_ignored:  # Some C code runs only this hook.
            self._forks.pop(threading.get_ident(), None)
            return
        del self._forks[threading.get_ident()]
        parent, plan = self._leave_parent(calls_end=not fork.plan.returns), fork.plan
        self._standby.own()
        if plan.begins_before:
            self._hooks.before(*plan.begins_before, lambda *_: self.begin())
        elif plan.begins_on_write:
            self.begin_on_write(lambda: True)
        elif not (plan.execs or plan.is_deferred):
            fork.has_holder = parent is not None
            self.begin(fork, waits=parent is None or parent.is_replica)

    @property
    def _lock(self) -> threading.RLock:
        return self._locks.setdefault(os.getpid(), threading.RLock())

    def _before_write(self) -> Journal:
        """The journal's flag is down: this is the child of a fork, or `begin_on_write` was called."""
        with self._lock:
            try:
                if self._pid == os.getpid():
                    if self._begins_if and self._begins_if():
                        self.begin()
                elif (fork := self._forks.get(threading.get_ident())) and not fork.plan.is_ignored:
                    self.after_fork_in_child()  # The writer is a fork hook that runs before ours.
                    if self.thread:  # The hook of `threading` may follow. It breaks a starting thread.
                        self.thread.has_joined.wait(self._join_s)
                else:
                    self.begin()
            except Exception as error:
                self._fail(error)
            return self._journal

    def _notice_fork(self) -> None:
        """Of one that ran no hooks. The child joins the node at its first write."""
        if self._pid != os.getpid():
            with self._lock:
                if self._pid != os.getpid():
                    if self._leave_parent(calls_end=False) and "grpc" in sys.modules:
                        self._may_use_grpc = False  # It was copied while it ran.
                    self.begin_on_write(lambda: True)

    def _leave_parent(self, *, calls_end: bool) -> MonitorThread | None:
        """In the child of a fork: let go of all that is the parent's, and stand by."""
        self._pid, self._begins_if = os.getpid(), None
        while self._forks:
            if group := self._forks.popitem()[1].group:
                group.disown()
        parent, self.thread = self.thread, None
        if parent:
            _inherited.append(parent)
            parent.disown()
            self._stand_by()
        else:
            self._journal.intercept(fork_flag(), self._before_write)
        attachment.forget_calls(also_own=calls_end)
        attachment.mark_inherited(self._counted)
        return parent

    def _stand_by(self) -> None:
        self.thread, self._standby = None, Standby()
        self._switch(self._standby.journal, restates=False)

    def _switch(self, journal: Journal, *, restates: bool) -> None:
        journal.intercept(fork_flag(), self._before_write)
        self._journal = journal
        if not self._is_stopped:
            attachment.swap(journal, restates=restates)

    def _new_thread(self, fork: Fork | None) -> MonitorThread:
        if obstacle := green.obstacle(has_address=bool(self.settings.listen)):
            raise ConfigError(obstacle)
        self._group_id = self._group_id or host.group_id()
        self._publish_group(self._group_id)
        host.on_join(self, self._hooks)
        self.thread = MonitorThread(
            self.settings,
            self._plans,
            CALLBACKS,
            self._group_id,
            self.providers,
            fork=fork,
            may_use_grpc=self._may_use_grpc and not green.is_patched(),
        )
        return self.thread

    def _publish_group(self, group_id: int) -> None:
        if not self.settings.listen:
            self._hooks.set_variable(GROUP_VARIABLE, str(group_id))

    def _fail(self, error: Exception) -> None:
        self._begins_if = None
        self._end(0)
        self._give_up(error)

    def _end(self, timeout_s: float) -> None:
        self._is_stopped = True
        self._hooks.close()
        attachment.detach()
        if self.thread:
            self.thread.stop(timeout_s)

    def _declared(self, name: str, keyed: bool) -> None:
        if name not in self._names[keyed]:
            if self.settings.strict:
                raise ConfigError(mixing_error(name, keyed))
            # On this write the monitor pauses the rule, and says why.
            self._journal.write(name, False, "" if keyed else None)
