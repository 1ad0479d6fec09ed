"""One start of monitoring and its stop: the patches, the monitor, and what becomes of them in a fork."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from ltlguard.config.errors import ConfigError
from ltlguard.config.settings import Settings
from ltlguard.hosts import green, host
from ltlguard.instrument import session
from ltlguard.instrument.journal import Journal
from ltlguard.instrument.patches import Patches
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import log, names_read
from ltlguard.protocol.relay.relay import mixing_error
from ltlguard.protocol.search.plan import Plan
from ltlguard.runtime.callbacks import CALLBACKS
from ltlguard.runtime.forks import Fork
from ltlguard.runtime.monitor_thread import UNSETTLED, MonitorThread

JOIN_S = 2.0
"""How long starting waits for the node's monitor to know of this process."""

_inherited: list[MonitorThread] = []
"""The parents' monitors, kept so that their finalisers never run in a child."""


class Monitoring:
    """After a fork the child goes on with a monitor of its own. If that cannot be, it calls `give_up`."""

    def __init__(
        self, settings: Settings, providers: dict[str, Any], give_up: Callable[[Exception], object]
    ) -> None:
        if green.has_green_threads() and not host.is_gunicorn_master():
            raise ConfigError(green.REFUSAL)
        self.settings = settings
        self.targets = settings.targets
        self._give_up = give_up
        plans = [Plan(rule) for rule in settings.rules if settings.node in rule.nodes]
        self._names = {keyed: names_read(plans, settings.node, keyed=keyed) for keyed in (False, True)}
        group_id = host.group_id()
        self._new_monitor = partial(MonitorThread, settings, plans, CALLBACKS, group_id, providers)
        self.providers = providers
        self.monitor = None if host.only_serves_others() else self._new_monitor()
        self._outer_group = os.environ.get(host.GROUP_VARIABLE)
        if not settings.listen:
            os.environ[host.GROUP_VARIABLE] = str(group_id)
        self._journal = self.monitor.journal if self.monitor else Journal(CLOCK, lambda: None)
        self._unwatch: Callable[[], object] = lambda: None
        self._forks: dict[int, Fork] = {}
        """By thread: the forks under way."""
        self._is_stopped = False
        self._gave_up_s: float | None = None
        """When the wait for verdicts at the end of the main thread timed out."""
        try:
            session.attach(self._journal, self._names[False] | self._names[True], self._declared)
            if settings.targets:
                from ltlguard.instrument.targets import watch

                self._unwatch = watch(settings.targets)
        except BaseException:
            self._end(0)
            raise
        if self.monitor:
            self.monitor.begin()
            self.monitor.has_joined.wait(JOIN_S)

    def flush(self, timeout_s: float) -> bool:
        return self.monitor.flush(timeout_s) if self.monitor else True

    def use(self, providers: dict[str, Any]) -> None:
        """Send telemetry to other providers. Starting anew would count as a restart of the node."""
        self.providers |= providers
        if self.monitor:
            self.monitor.reporter.use(**self.providers)

    def prepare_exit(self) -> None:
        if self.monitor and not self.monitor.flush(self.settings.exit_timeout_ns / 1e9, forgiving=True):
            self._gave_up_s = time.monotonic()

    def stop(self) -> None:
        timeout_s = self.settings.exit_timeout_ns / 1e9
        if self._gave_up_s and time.monotonic() - self._gave_up_s < timeout_s:  # One wait is enough.
            log.warning("%s", UNSETTLED)
            timeout_s = 0
        self._end(timeout_s)

    def _end(self, timeout_s: float) -> None:
        self._is_stopped = True
        self._unwatch()
        session.detach()
        if self._outer_group is None:
            os.environ.pop(host.GROUP_VARIABLE, None)
        else:
            os.environ[host.GROUP_VARIABLE] = self._outer_group
        if self.monitor:
            self.monitor.stop(timeout_s)

    def before_fork(self) -> None:
        if self.monitor:
            forked = threading.Event()
            fork = self._forks[threading.get_ident()] = Fork(forked.set)
            self.monitor.pause_for_fork(forked)
            if not (host.forks_to_exec() or host.call_after_setup()):
                self.monitor.enrol_child(fork)

    def after_fork_in_parent(self) -> None:
        if fork := self._forks.pop(threading.get_ident(), None):
            if fork.group:
                fork.group.disown()
            fork.unpause()
        elif not self.monitor:
            self._journal.drain(0)  # The first worker has taken these.

    def after_fork_in_child(self) -> None:
        parent, self.monitor = self.monitor, None
        forks, self._forks = self._forks, {}
        fork = forks.pop(threading.get_ident(), None)
        for other in forks.values():
            if other.group:
                other.group.disown()
        if parent:
            _inherited.append(parent)
            parent.disown()
        if host.forks_to_exec():
            session.swap(Journal(CLOCK, lambda: None))
        elif call := host.call_after_setup():
            self._begin_before(*call)
        elif parent:
            self._begin_in_child(fork or Fork(lambda: None), waits=parent.is_replica)
        elif not host.is_gunicorn_master():
            self._begin_in_child(None, waits=True)

    def _begin_before(self, owner: Any, name: str) -> None:
        original, patches = getattr(owner, name), Patches(owner)

        def begin_first(*arguments: object) -> object:
            patches.undo()
            if not (self._is_stopped or self.monitor):
                try:
                    self._begin_in_child(None, waits=True)
                except Exception as error:
                    self._give_up(error)
            return original(*arguments)

        patches.set(name, begin_first)

    def _begin_in_child(self, fork: Fork | None, *, waits: bool) -> None:
        """Without `fork`, this process is new to the node, and what it wrote to keys so far is news."""
        if green.has_green_threads():
            if fork and fork.group:
                fork.group.leave()
            raise ConfigError(green.REFUSAL)
        preloaded = [] if fork else self._journal.drain(0)[0]
        self.monitor = self._new_monitor(fork=fork)
        self._journal = self.monitor.journal
        session.swap(self._journal, calls_end=host.fork_never_returns())
        for _, name, value, key, _ in preloaded:
            if key is not None:
                self._journal.write(name, value, key)
        self.monitor.begin()
        if waits:
            self.monitor.has_joined.wait(JOIN_S)

    def _declared(self, name: str, keyed: bool) -> None:
        if name not in self._names[keyed]:
            if self.settings.strict:
                raise ConfigError(mixing_error(name, keyed))
            # On this write the monitor pauses the rule, and says why.
            self._journal.write(name, False, "" if keyed else None)
