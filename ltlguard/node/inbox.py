"""The monitor thread's inbox. Other threads post to it, and all state belongs to the thread that runs it."""

from __future__ import annotations

import queue
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from threading import Event
from typing import Any, TypeVar

from ltlguard import realtime
from ltlguard.node.throttle import Throttle
from ltlguard.transport.stream import CallError

MAX_SLEEP_S = 3600.0

_Result = TypeVar("_Result")


class Inbox:
    """It needs no limit: each poster has at most a few items in it, or is bounded by acknowledgements."""

    def __init__(self) -> None:
        self._throttle = Throttle()
        # gevent and eventlet replace this class, perhaps after the import.
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._questions: set[Future[Any]] = set()
        self._is_declining = False
        self.post = self._jobs.put
        """Safe in a signal handler or a finaliser. None only wakes the thread."""

    def ask(self, question: Callable[[], _Result], timeout_s: float) -> _Result:
        """Have the monitor thread answer. Raises CallError if it has not within the time."""

        def answer(reply: Callable[[_Result], None]) -> None:
            reply(question())

        return self.ask_patiently(answer, timeout_s)

    def ask_patiently(
        self, question: Callable[[Callable[[_Result], None]], object], timeout_s: float
    ) -> _Result:
        """The same for an answer that may come at a later turn, through the function that `question` is given."""
        future: Future[_Result] = Future()

        def reply(result: _Result) -> None:
            if future.set_running_or_notify_cancel():
                future.set_result(result)

        def answer() -> None:
            if not future.cancelled():
                question(reply)

        self._questions.add(future)
        try:
            if not self._is_declining:
                self.post(answer)
                return future.result(timeout_s)
        except (TimeoutError, CancelledError):
            future.cancel()
        finally:
            self._questions.discard(future)
        raise CallError("the monitor did not answer in time")

    @contextmanager
    def declining(self) -> Iterator[None]:
        """Fail every question at once, so that the monitor thread can wait for the threads that ask."""
        self._is_declining = True
        try:
            for future in self._questions.copy():
                future.cancel()
            yield
        finally:
            self._is_declining = False

    def turn(self, timeout_s: float) -> None:
        """Wait for a job or the timeout, then run all the jobs there are."""
        try:
            jobs = [self._jobs.get(timeout=min(timeout_s, MAX_SLEEP_S))] if timeout_s > 0 else []
        except queue.Empty:
            jobs = []
        if wait_s := self._throttle.wait_s(realtime.monotonic()):
            Event().wait(wait_s)  # Unlike a sleep, this lets other greenlets run.
        jobs += [self._jobs.get() for _ in range(self._jobs.qsize())]
        for job in jobs:
            if job:
                job()
