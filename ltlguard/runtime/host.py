"""What kind of process we are a guest in."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from pathlib import PurePath
from types import FrameType


def is_gunicorn_master() -> bool:
    """Whether this process only forks workers. It must not hold the node: the providers are in the workers."""
    if _is_gunicorn_worker():
        return False
    launched = any(PurePath(word).name == "gunicorn" for word in sys.orig_argv[:3])
    return launched or any(module.startswith("gunicorn.") for module, _ in _main_stack())


def is_web_worker() -> bool:
    """Whether a server will replace this process when it exits."""
    return _is_gunicorn_worker() or ("uvicorn" in sys.modules and is_multiprocessing_child())


def is_multiprocessing_child() -> bool:
    module = sys.modules.get("multiprocessing.process")
    # While a spawned child imports the main module, it does not know its parent yet.
    return "--multiprocessing-fork" in sys.orig_argv or (
        module is not None and module.parent_process() is not None
    )


def family_id() -> int:
    """The process whose workers are one node with it, where no address says so."""
    if _is_gunicorn_worker() or is_multiprocessing_child():
        parent = getattr(sys.modules.get("multiprocessing.process"), "parent_process", lambda: None)()
        return int(parent.pid) if parent else os.getppid()
    return os.getpid()


def has_green_threads() -> bool:
    """Whether gevent or eventlet has replaced threads, or is about to."""
    gevent, eventlet = sys.modules.get("gevent.monkey"), sys.modules.get("eventlet.patcher")
    return bool(
        (gevent and any(map(getattr(gevent, "is_module_patched", lambda _: False), ("threading", "socket"))))
        or (eventlet and getattr(eventlet, "already_patched", None))
        or "gunicorn.workers.ggevent" in sys.modules
    )


def _is_gunicorn_worker() -> bool:
    return ("gunicorn.arbiter", "spawn_worker") in _main_stack()


def _main_stack() -> Iterator[tuple[str, str]]:
    if "gunicorn" in sys.modules:
        frame: FrameType | None = (
            sys._current_frames().get(threading.main_thread().ident or 0) or sys._getframe()
        )
        while frame:
            yield frame.f_globals.get("__name__", ""), frame.f_code.co_name
            frame = frame.f_back
