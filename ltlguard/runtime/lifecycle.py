"""What monitors this process just now, and the hooks through which it hears of forks and of the exit."""

from __future__ import annotations

import atexit
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Protocol

from ltlguard.config.environment import is_strict, load_settings
from ltlguard.hosts import multiprocessing
from ltlguard.instrument import attachment
from ltlguard.log import log
from ltlguard.runtime.agent import Agent
from ltlguard.runtime.forks import interruptions, raise_after_hooks
from ltlguard.telemetry.exit_hooks import exit_hooks

if TYPE_CHECKING:
    from ltlguard.instrument.targets import Target


class Active(Protocol):
    """The `Agent`, or the `InProcessMonitor` that stands in for it during a user's test."""

    @property
    def targets(self) -> Sequence[Target]:
        """The code that it watches on a spec's word."""

    def flush(self, timeout_s: float) -> bool: ...

    def prepare_exit(self) -> None:
        """The main thread has ended, and no exit hook has run yet."""

    def stop(self) -> None: ...

    def before_fork(self) -> None: ...

    def after_fork_in_parent(self) -> None: ...

    def after_fork_in_child(self) -> None: ...


_current: Active | None = None
_lock = threading.RLock()
_interruptions: list[BaseException] = []
_shutdowns: list[Callable[[], object]] = []
"""Exit hooks of the application's providers that would have run before ours, and now run right after it."""
_older_hooks: list[Callable[[], object]] = []
_has_hooks = False
_last_error: str | None = None


def start(*, tracer_provider: object = None, meter_provider: object = None, **overrides: object) -> bool:
    """See `ltlguard.start`."""
    providers = {"tracer_provider": tracer_provider, "meter_provider": meter_provider}
    with _lock:
        if _current and not overrides and not any(providers.values()):
            return True
        try:
            if isinstance(_current, Agent) and not overrides:
                _current.use(providers)
                return True
            settings = load_settings(os.environ, **overrides)
            stop()
            if settings:
                for warning in settings.warnings:
                    log.warning("%s", warning)
                replace_current(Agent(settings, providers, _run_unmonitored, stop))
        except Exception as error:
            if is_strict(os.environ, overrides):
                raise
            _log_once(error)
            return False
        return _current is not None


def stop() -> None:
    """See `ltlguard.stop`."""
    with _lock:
        if active := replace_current(None):
            active.stop()


def flush(timeout_s: float) -> bool:
    """See `ltlguard.flush`."""
    active = _current
    return active.flush(min(timeout_s, threading.TIMEOUT_MAX / 2)) if active else True


def current() -> Active | None:
    return _current


def agent() -> Agent | None:
    return _current if isinstance(_current, Agent) else None


def replace_current(active: Active | None) -> Active | None:
    """Make this what `flush`, `stop`, forks and the exit act on. Returns the one before."""
    global _current, _has_hooks
    previous, _current = _current, active
    if active and not _has_hooks:
        _has_hooks = True
        _older_hooks.extend(_provider_hooks())
        atexit.register(_exit)
        # This one runs before any `atexit` hook, and also in the children of multiprocessing, which skip those.
        if register := getattr(threading, "_register_atexit", None):
            with suppress(RuntimeError):
                register(_main_thread_ended)
        else:
            log.warning("on this Python, a child of multiprocessing must call ltlguard.stop() before it ends")
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(
                before=_before_fork,
                after_in_parent=_after_fork_in_parent,
                after_in_child=_after_fork_in_child,
            )
    return previous


def _main_thread_ended() -> None:
    if multiprocessing.is_child():
        if _other_threads():
            with suppress(RuntimeError):
                threading.Thread(target=_stop_last, name="ltlguard-exit").start()
                return
        stop()
    elif _current:
        _shutdowns.extend(hook for hook in _provider_hooks() if hook not in _older_hooks)
        for hook in _shutdowns:
            atexit.unregister(hook)
        _current.prepare_exit()


def _provider_hooks() -> list[Callable[[], object]]:
    return exit_hooks(**_current.providers) if isinstance(_current, Agent) else exit_hooks()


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
        try:
            if _current:
                _current.after_fork_in_child()
        except Exception as error:
            _run_unmonitored(error)
    if _interruptions:
        raise_after_hooks(_interruptions.pop())


def _run_unmonitored(error: Exception) -> None:
    replace_current(None)
    attachment.detach()
    _log_once(error)


def _log_once(error: Exception) -> None:
    """The import and the instrumentor both start from the environment, and meet the same mistake."""
    global _last_error
    if str(error) != _last_error:
        _last_error, state = str(error), "goes on as before" if _current else "runs unmonitored"
        log.error("%s\nThe service %s.", error, state, exc_info=not isinstance(error, ValueError))
