"""What kind of process we are a guest in."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from pathlib import PurePath
from types import FrameType

FAMILY_VARIABLE = "_LTLGUARD_FAMILY"
"""Carries `family_id` to the descendants that multiprocessing starts afresh."""


def is_gunicorn_master() -> bool:
    """Whether this process only forks workers. It must not hold the node: the providers are in the workers."""
    if _is_gunicorn_worker():
        return False
    launched = any(PurePath(word).name == "gunicorn" for word in sys.orig_argv[:3])
    return launched or any(module.startswith("gunicorn.") for module, _ in _main_stack("gunicorn"))


def is_fork_server() -> bool:
    """Whether this is the process that multiprocessing forks its children from."""
    return _is_from_fork_server() and ("multiprocessing.forkserver", "_serve_one") not in _stack(
        sys._getframe()
    )


def is_sidecar() -> bool:
    return "ltlguard.cli.serve" in (module for module, _ in _main_stack("ltlguard.cli.serve"))


def forks_to_exec() -> bool:
    """Whether the fork under way is that of `subprocess`, whose child is about to become another program."""
    return ("subprocess", "_execute_child") in _stack(sys._getframe())


def server_id() -> int:
    """The server that will replace this process when it exits, or 0. Ask early: at exit the signs are gone."""
    is_worker = _is_gunicorn_worker() or ("uvicorn" in sys.modules and is_multiprocessing_child())
    return _parent_id() if is_worker else 0


def is_multiprocessing_child() -> bool:
    module = sys.modules.get("multiprocessing.process")
    # While a spawned child imports the main module, it does not know its parent yet.
    is_starting = "--multiprocessing-fork" in sys.orig_argv or _is_from_fork_server()
    return is_starting or (module is not None and module.parent_process() is not None)


def family_id() -> int:
    """The process whose workers are one node with it, where no address says so."""
    if _is_gunicorn_worker():
        return os.getppid()
    if not is_multiprocessing_child():
        return os.getpid()
    if (inherited := os.environ.get(FAMILY_VARIABLE, "")).isdecimal():
        return int(inherited)
    return _parent_id()


def _parent_id() -> int:
    parent = getattr(sys.modules.get("multiprocessing.process"), "parent_process", lambda: None)()
    return int(parent.pid) if parent else os.getppid()


def has_green_threads() -> bool:
    """Whether gevent or eventlet has replaced threads, or is about to."""
    gevent, eventlet = sys.modules.get("gevent.monkey"), sys.modules.get("eventlet.patcher")
    return bool(
        (gevent and any(map(getattr(gevent, "is_module_patched", lambda _: False), ("threading", "socket"))))
        or (eventlet and getattr(eventlet, "already_patched", None))
        or "gunicorn.workers.ggevent" in sys.modules
    )


def _is_gunicorn_worker() -> bool:
    return ("gunicorn.arbiter", "spawn_worker") in _main_stack("gunicorn")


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
