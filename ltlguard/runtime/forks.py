"""What passes from the parent of a fork to its child, and what Python's fork hooks would swallow."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ltlguard.node.members import Group

AFTER_HOOKS_S = 0.02


@dataclass
class Fork:
    unpause: Callable[[], object]
    group: Group | None = None
    """The child's membership. With it the node waits for the child from `time_ns` on, however slow it is to start."""
    time_ns: int = 0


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
