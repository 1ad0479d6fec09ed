"""Monitoring in this process from start to end: configuration, forks and the interpreter's exit."""

from __future__ import annotations

import atexit
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from ltlguard.instrument import session
from ltlguard.instrument.journal import Journal
from ltlguard.instrument.patches import Patches
from ltlguard.protocol.plan import Plan
from ltlguard.protocol.relay import mixing_error
from ltlguard.protocol.report import Report
from ltlguard.runtime import host
from ltlguard.runtime.callbacks import CALLBACKS
from ltlguard.runtime.clock import CLOCK
from ltlguard.runtime.context import log, names_read
from ltlguard.runtime.environment import is_strict, load_settings
from ltlguard.runtime.errors import ConfigError
from ltlguard.runtime.forks import Fork, interruptions, raise_after_hooks
from ltlguard.runtime.monitor import GREEN_THREADS, UNSETTLED, Monitor
from ltlguard.runtime.settings import Settings
from ltlguard.runtime.signals import before_fatal_signal
from ltlguard.telemetry.signals import postpone_shutdowns

JOIN_S = 2.0
"""How long starting waits for the node's monitor to know of this process."""


class Monitoring:
    """One start and its stop. After a fork the child goes on with a monitor of its own."""

    def __init__(
        self, settings: Settings, callbacks: Sequence[Callable[[Report], object]], providers: dict[str, Any]
    ) -> None:
        if host.has_green_threads() and not host.is_gunicorn_master():
            raise ConfigError(GREEN_THREADS)
        self.settings = settings
        plans = [Plan(rule) for rule in settings.rules if settings.node in rule.nodes]
        self._names = {keyed: names_read(plans, settings.node, keyed=keyed) for keyed in (False, True)}
        family_id = host.family_id()
        self._new_monitor = partial(Monitor, settings, plans, callbacks, family_id, providers)
        self.providers = providers
        self.monitor = None if host.only_serves_others() else self._new_monitor()
        self._outer_family = os.environ.get(host.FAMILY_VARIABLE)
        if not settings.listen:
            os.environ[host.FAMILY_VARIABLE] = str(family_id)
        self._journal = self.monitor.journal if self.monitor else Journal(CLOCK, lambda: None)
        self._unwatch: Callable[[], object] = lambda: None
        self._unhook = before_fatal_signal(stop)
        self._forks: dict[int, Fork] = {}
        """By thread: the forks under way."""
        self.gave_up_s: float | None = None
        """When the wait for verdicts at the end of the main thread timed out."""
        try:
            self.attach()
            if settings.targets:
                from ltlguard.instrument.targets import watch

                self._unwatch = watch(settings.targets)
        except BaseException:
            self.stop(0)
            raise
        if self.monitor:
            self.monitor.begin()
            self.monitor.has_joined.wait(JOIN_S)

    def attach(self) -> None:
        session.attach(self._journal, self._names[False] | self._names[True], self._declared)

    def stop(self, timeout_s: float) -> None:
        self._unhook()
        self._unwatch()
        session.detach()
        if self._outer_family is None:
            os.environ.pop(host.FAMILY_VARIABLE, None)
        else:
            os.environ[host.FAMILY_VARIABLE] = self._outer_family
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
            if fork.family:
                fork.family.disown()
            fork.unpause()
        elif not self.monitor:
            self._journal.drain(0)  # The first worker has taken these.

    def after_fork_in_child(self) -> None:
        parent, self.monitor = self.monitor, None
        forks, self._forks = self._forks, {}
        fork = forks.pop(threading.get_ident(), None)
        for other in forks.values():
            if other.family:
                other.family.disown()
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
            if _current is self and not self.monitor:
                _or_give_up(partial(self._begin_in_child, None, waits=True))
            return original(*arguments)

        patches.set(name, begin_first)

    def _begin_in_child(self, fork: Fork | None, *, waits: bool) -> None:
        """Without `fork`, this process is new to the node, and what it wrote to keys so far is news."""
        if host.has_green_threads():
            if fork and fork.family:
                fork.family.leave()
            raise ConfigError(GREEN_THREADS)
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


_current: Monitoring | None = None
_inherited: list[Monitor] = []
"""The parents' monitors, kept so that their finalisers never run in a child."""
_lock = threading.RLock()
_interruptions: list[BaseException] = []
_shutdowns: list[Callable[[], object]] = []
"""Of the application's providers: their exit hooks, which wait for the last verdicts."""
_has_hooks = False
_last_error: str | None = None


def start(*, tracer_provider: object = None, meter_provider: object = None, **overrides: object) -> bool:
    """See `ltlguard.start`."""
    providers = {"tracer_provider": tracer_provider, "meter_provider": meter_provider}
    with _lock:
        if _current and not overrides and not any(providers.values()):
            return True
        try:
            settings = load_settings(os.environ, **overrides)
            stop()
            if settings:
                for warning in settings.warnings:
                    log.warning("%s", warning)
                replace_current(Monitoring(settings, CALLBACKS, providers))
        except Exception as error:
            if is_strict(os.environ, overrides):
                raise
            _give_up(error)
            return False
        return _current is not None


def stop() -> None:
    """See `ltlguard.stop`."""
    with _lock:
        if monitoring := replace_current(None):
            timeout_s, gave_up_s = monitoring.settings.exit_timeout_ns / 1e9, monitoring.gave_up_s
            if gave_up_s and time.monotonic() - gave_up_s < timeout_s:  # One wait is enough.
                log.warning("%s", UNSETTLED)
                timeout_s = 0
            monitoring.stop(timeout_s)


def flush(timeout_s: float) -> bool:
    """See `ltlguard.flush`."""
    monitor = _current and _current.monitor
    return monitor.flush(min(timeout_s, threading.TIMEOUT_MAX / 2)) if monitor else True


def current() -> Monitoring | None:
    return _current


def replace_current(monitoring: Monitoring | None) -> Monitoring | None:
    """Make this the monitoring that `flush`, `stop`, forks and the exit act on. Returns the one before."""
    global _current, _has_hooks
    previous, _current = _current, monitoring
    if monitoring and not _has_hooks:
        _has_hooks = True
        atexit.register(_exit)
        # This one runs before any `atexit` hook, and also in the children of multiprocessing, which skip those.
        with suppress(AttributeError, RuntimeError):
            threading._register_atexit(_main_thread_ended)  # type: ignore[attr-defined]
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(
                before=_before_fork,
                after_in_parent=_after_fork_in_parent,
                after_in_child=_after_fork_in_child,
            )
    return previous


def _main_thread_ended() -> None:
    if host.is_multiprocessing_child():
        if _other_threads():
            with suppress(RuntimeError):
                threading.Thread(target=_stop_last, name="ltlguard-exit").start()
                return
        stop()
    elif (monitoring := _current) and monitoring.monitor:
        _shutdowns.extend(postpone_shutdowns(**monitoring.providers))
        timeout_s = monitoring.settings.exit_timeout_ns / 1e9
        if not monitoring.monitor.flush(timeout_s, forgiving=True):
            monitoring.gave_up_s = time.monotonic()


def _exit() -> None:
    with ExitStack() as stack:
        while _shutdowns:
            stack.callback(_shutdowns.pop())
        stop()


def _other_threads() -> list[threading.Thread]:
    """Those that the process waits for before it ends."""
    ours = threading.current_thread(), threading.main_thread()
    return [t for t in threading.enumerate() if t.is_alive() and not t.daemon and t not in ours]


def _stop_last() -> None:
    while threads := _other_threads():
        threads[0].join()
    stop()


def _before_fork() -> None:
    with interruptions(_interruptions):
        if _current:
            _current.before_fork()


def _after_fork_in_parent() -> None:
    with interruptions(_interruptions):
        if _current:
            _current.after_fork_in_parent()
    if _interruptions and threading.current_thread() is threading.main_thread():
        raise_after_hooks(_interruptions[0])
        _interruptions.clear()


def _after_fork_in_child() -> None:
    global _lock
    _lock = threading.RLock()
    _interruptions.clear()
    with interruptions(_interruptions):
        if _current:
            _or_give_up(_current.after_fork_in_child)
    if _interruptions:
        raise_after_hooks(_interruptions.pop())


def _or_give_up(begin: Callable[[], object]) -> None:
    try:
        begin()
    except Exception as error:
        replace_current(None)
        session.detach()
        _give_up(error)


def _give_up(error: Exception) -> None:
    global _last_error
    if (
        text := str(error)
    ) != _last_error:  # The import and the instrumentor both start from the environment.
        _last_error, state = text, "goes on as before" if _current else "runs unmonitored"
        log.error("%s\nThe service %s.", text, state, exc_info=not isinstance(error, ValueError))
