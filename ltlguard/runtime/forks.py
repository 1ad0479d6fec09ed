"""What passes from the parent of a fork to its child, and what Python's fork hooks would swallow."""

from __future__ import annotations

import mmap
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ltlguard.hosts.base import ForkPlan
from ltlguard.node.members import Group

AFTER_HOOKS_S = 0.02
LOWERED = bytes(1)
"""A flag that is always false."""
_MADV_WIPEONFORK = 18
_THREADS_WARNING = "This process .* is multi-threaded, use of fork"


@dataclass
class Fork:
    plan: ForkPlan
    unpause: Callable[[], object]
    group: Group | None = None
    """The child's membership. With it the node waits for the child from `time_ns` on, however slow it is to start."""
    time_ns: int = 0
    has_holder: bool = False
    """The parent is a member, so its node has a monitor."""


class _ProcessFlag:
    def __init__(self) -> None:
        self._pid = os.getpid()

    def __getitem__(self, _: int) -> bool:
        return os.getpid() == self._pid


def fork_flag() -> mmap.mmap | _ProcessFlag:
    """Its item 0 is true in this process, and false in the child of any fork, also of one that runs no hooks.

    Linux clears a page for us, and reading that costs far less than asking for the process's id.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            page = mmap.mmap(-1, 1, flags=mmap.MAP_PRIVATE)
            page.madvise(_MADV_WIPEONFORK)
            page[0] = 1
            return page
    return _ProcessFlag()


def excuse_threads() -> None:
    """Python warns of threads at a fork, and ours would set that off. Where warnings are errors, 3.15 raises it."""
    if sys.version_info < (3, 12):
        return
    # Each change of the filters lets shown warnings show again.
    if not any(getattr(each[1], "pattern", None) == _THREADS_WARNING for each in warnings.filters[:1]):
        warnings.filterwarnings("ignore", _THREADS_WARNING, DeprecationWarning)


@contextmanager
def interruptions(caught: list[BaseException]) -> Iterator[None]:
    """Collect what a signal handler raises, such as SystemExit. Python ignores all that leaves a fork hook."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, Exception) or threading.current_thread() is not threading.main_thread():
            raise
        caught.append(error)


def raise_after_hooks(error: BaseException) -> None:
    """Raise it in the main thread in a moment. A signal does that, because it also ends a blocking call."""

    def handle(*_: object) -> None:
        signal.signal(signal.SIGURG, signal.SIG_DFL if previous is None else previous)
        raise error

    previous = signal.signal(signal.SIGURG, handle)
    timer = threading.Timer(AFTER_HOOKS_S, signal.pthread_kill, (threading.get_ident(), signal.SIGURG))
    timer.daemon = True
    with suppress(RuntimeError):  # No new threads while the interpreter exits.
        timer.start()
