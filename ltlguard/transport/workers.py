"""The threads that serve calls."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Semaphore, Thread
from typing import Any

from ltlguard import realtime

SPARE_THREADS = 2


class Workers:
    """An executor of daemon threads.

    The standard one makes the interpreter wait for open calls at exit, and takes no work from then on, which is
    just when the last verdicts are settled.
    """

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._threads: list[Thread] = []
        self._idle = Semaphore(SPARE_THREADS)
        for _ in range(SPARE_THREADS):
            self._hire()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((future, partial(function, *arguments)))
        if not self._idle.acquire(blocking=False):
            self._hire()
        return future

    def shutdown(self, timeout_s: float = 0) -> None:
        self._jobs.put(None)
        deadline_s = realtime.monotonic() + timeout_s
        for thread in self._threads:
            thread.join(max(deadline_s - realtime.monotonic(), 0))

    def _hire(self) -> None:
        with suppress(RuntimeError):  # No new threads while the interpreter exits: the job waits its turn.
            thread = Thread(target=self._work, name="ltlguard-server", daemon=True)
            thread.start()
            self._threads.append(thread)

    def _work(self) -> None:
        while job := self._jobs.get():
            future, function = job
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)
            del job, future, function
            self._idle.release()
        self._jobs.put(None)
