"""A clean end for servers that shut down gracefully and then kill themselves, as uvicorn does.

They raise the signal again with its default action, which skips every exit hook. We install no handler of our own,
because a handler in Python cannot run while the main thread is stuck, and the service would outlive its SIGTERM.
"""

from __future__ import annotations

import signal
from collections.abc import Callable
from functools import wraps


def before_fatal_signal(last_words: Callable[[], object]) -> Callable[[], None]:
    """Run `last_words` when the process is about to end itself through `signal.raise_signal`. Returns the undo."""
    original = signal.raise_signal

    @wraps(original)
    def raise_signal(number: int, /) -> None:
        try:
            if number in (signal.SIGTERM, signal.SIGINT) and signal.getsignal(number) == signal.SIG_DFL:
                last_words()
        finally:
            original(number)

    def undo() -> None:
        if signal.raise_signal is raise_signal:
            signal.raise_signal = original

    signal.raise_signal = raise_signal
    return undo
