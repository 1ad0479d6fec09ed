"""What kind of process we are a guest in."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from itertools import pairwise
from pathlib import PurePath
from traceback import walk_stack
from types import FrameType
from typing import Any

GROUP_VARIABLE = "_LTLGUARD_FAMILY"
"""Carries `group_id` to the descendants that multiprocessing starts afresh."""
_SPAWN_WORKER = "gunicorn.arbiter", "spawn_worker"


def only_serves_others() -> bool:
    """Whether this process runs none of the application, although `opentelemetry-instrument` may start us in it."""
    is_tracker = any("from multiprocessing.resource_tracker import main" in word for word in sys.orig_argv)
    return is_tracker or is_gunicorn_master() or _is_fork_server() or _is_uvicorn_supervisor()


def is_gunicorn_master() -> bool:
    """Whether this process only forks workers. It must not hold the node: the providers are in the workers."""
    if _is_gunicorn_worker():
        return False
    launched = any(PurePath(word).name == "gunicorn" for word in sys.orig_argv[:3])
    return launched or any(module.startswith("gunicorn.") for module, _ in _main_stack("gunicorn"))


def call_after_setup() -> tuple[Any, str] | None:
    """Where the child of the fork under way must first be set up: the owner and name of what is called after that.

    A worker of gunicorn still has its master's user and signal handlers. python-daemon will close every descriptor.
    """
    for frame, _ in walk_stack(sys._getframe()):
        place = next(_stack(frame))
        if place == _SPAWN_WORKER:
            # It stays on the worker's stack, but has a `pid` once its own fork is over.
            worker = None if "pid" in frame.f_locals else frame.f_locals.get("worker")
            return (worker, "load_wsgi") if hasattr(worker, "load_wsgi") else None
        if place == ("daemon.daemon", "open") and "register_atexit_function" in frame.f_globals:
            return sys.modules["daemon.daemon"], "register_atexit_function"
    return None


def _is_uvicorn_supervisor() -> bool:
    """Whether this is a `uvicorn` command that only starts workers, and never imports the application."""
    if is_multiprocessing_child() or not any(PurePath(word).name == "uvicorn" for word in sys.orig_argv[:3]):
        return False
    words = [part for word in sys.orig_argv for part in word.split("=", 1)]
    count = dict(pairwise(words)).get("--workers") or os.environ.get("UVICORN_WORKERS")
    count = count or os.environ.get("WEB_CONCURRENCY", "")
    return "--reload" in words or (count.isdecimal() and int(count) > 1)


def _is_fork_server() -> bool:
    """Whether this is the process that multiprocessing forks its children from."""
    return _is_from_fork_server() and ("multiprocessing.forkserver", "_serve_one") not in _stack(
        sys._getframe()
    )


def is_sidecar() -> bool:
    return "ltlguard.cli.serve" in (module for module, _ in _main_stack("ltlguard.cli.serve"))


def forks_to_exec() -> bool:
    """Whether the fork under way is that of `subprocess`, whose child is about to become another program."""
    return ("subprocess", "_execute_child") in _stack(sys._getframe())


def fork_never_returns() -> bool:
    """Whether the child of the fork under way will end without returning from the calls that it inherits."""
    return ("multiprocessing.popen_fork", "_launch") in _stack(sys._getframe())


def server_id() -> int:
    """The server that will replace this process when it exits, or 0. Ask early: at exit the signs are gone."""
    is_worker = _is_gunicorn_worker() or ("uvicorn" in sys.modules and is_multiprocessing_child())
    return _parent_id() if is_worker else 0


def is_multiprocessing_child() -> bool:
    module = sys.modules.get("multiprocessing.process")
    # While a spawned child imports the main module, it does not know its parent yet.
    is_starting = "--multiprocessing-fork" in sys.orig_argv or _is_from_fork_server()
    return is_starting or (module is not None and module.parent_process() is not None)


def group_id() -> int:
    """The process whose workers are one node with it, where no address says so."""
    if _is_gunicorn_worker():
        return os.getppid()
    if not is_multiprocessing_child():
        return os.getpid()
    if (inherited := os.environ.get(GROUP_VARIABLE, "")).isdecimal():
        return int(inherited)
    return _parent_id()


def _parent_id() -> int:
    parent = getattr(sys.modules.get("multiprocessing.process"), "parent_process", lambda: None)()
    return int(parent.pid) if parent else os.getppid()


def _is_gunicorn_worker() -> bool:
    return _SPAWN_WORKER in _main_stack("gunicorn")


def _is_from_fork_server() -> bool:
    return any("from multiprocessing.forkserver import main" in word for word in sys.orig_argv)


def _main_stack(module: str) -> Iterator[tuple[str, str]]:
    """The main thread's calls, if that module is imported at all."""
    if module in sys.modules:
        yield from _stack(sys._current_frames().get(threading.main_thread().ident or 0) or sys._getframe())


def _stack(frame: FrameType | None) -> Iterator[tuple[str, str]]:
    while frame:
        yield frame.f_globals.get("__name__", ""), frame.f_code.co_name
        frame = frame.f_back
