"""The thread that talks to a node's store, so that neither the host nor the monitor thread ever waits for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread
from typing import Any, NamedTuple

from ltlguard import realtime
from ltlguard.node.inbox import Inbox
from ltlguard.store.database import Database
from ltlguard.store.errors import FencedError, RefusedError, StoreError
from ltlguard.store.store import RENEW_S

FIRST_RETRY_S, LAST_RETRY_S = 0.02, 0.5
FORK_WAIT_S = 0.1
"""How long a fork lets a statement go on before it is interrupted."""
INTERRUPT_WAIT_S = 1.0


class Job(NamedTuple):
    work: Callable[[], Any]
    done: Callable[[Any], object]
    failed: Callable[[StoreError], object]
    """Both are called on the monitor thread."""
    is_wanted: Callable[[], bool] | None = None
    """The work is tried again for as long as this says so, and trying again can help."""


class StoreThread:
    """It runs one job after another, and `renewal` every `RENEW_S`."""

    def __init__(self, inbox: Inbox) -> None:
        self._post = inbox.post
        self.database: Database | None = None
        self.renewal: Job | None = None
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._in_use = Lock()
        self._is_allowed, self._is_closed = Event(), Event()
        self._is_allowed.set()
        self._thread = Thread(target=self._run, name="ltlguard-store", daemon=True)
        self._thread.start()  # Now, because a process may become the holder while the interpreter exits.

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def suspend(self) -> None:
        """Until `resume`, keep closed what the child of a fork must not inherit."""
        if (database := self.database) is None or database.survives_fork:
            return
        self._is_allowed.clear()
        if not self._in_use.acquire(timeout=FORK_WAIT_S):
            database.interrupt()
            if not self._in_use.acquire(timeout=INTERRUPT_WAIT_S):
                return
        database.close()
        self._in_use.release()

    def resume(self) -> None:
        if not self._is_allowed.is_set():
            self._is_allowed.set()

    def close(self, timeout_s: float) -> None:
        self._is_closed.set()
        self._is_allowed.set()
        self._jobs.put(None)
        self._thread.join(timeout_s)

    def _run(self) -> None:
        renew_s = 0.0
        while not self._is_closed.is_set():
            job, wait_s = self.renewal, renew_s - realtime.monotonic()
            if job and wait_s <= 0:
                renew_s = realtime.monotonic() + RENEW_S
            else:
                try:
                    job = self._jobs.get(timeout=wait_s if job else None)
                except Empty:
                    continue
            if job:
                self._carry_out(job)
        if self.database:
            self.database.close()

    def _carry_out(self, job: Job) -> None:
        pause_s = FIRST_RETRY_S
        while not self._is_closed.is_set():
            self._is_allowed.wait()
            try:
                with self._in_use:
                    if self._is_allowed.is_set():
                        self._post(partial(job.done, job.work()))
                        return
            except StoreError as error:
                if not self._is_allowed.is_set():  # A fork has interrupted it.
                    continue
                self._post(partial(job.failed, error))
                if isinstance(error, FencedError | RefusedError) or not (job.is_wanted and job.is_wanted()):
                    return
                self._is_closed.wait(pause_s)
                pause_s = min(2 * pause_s, LAST_RETRY_S)
            except Exception as error:
                self._post(
                    partial(job.failed, RefusedError(f"ltlguard failed on it ({type(error).__name__})"))
                )
                return
