"""A bounded queue with a thread of its own, so that one slow destination holds up no other."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from ltlguard import realtime

_Item = TypeVar("_Item")


def is_milestone(before: int, after: int) -> bool:
    """Whether a count passed 1, 10, 100, ...: the moments at which a recurring fault is logged."""
    return after > before and (before == 0 or len(str(after)) > len(str(before)))


class Lane(Generic[_Item]):
    """Hands items to `deliver` in order and in batches. What does not fit, or fails, is counted as lost."""

    def __init__(
        self,
        name: str,
        deliver: Callable[[list[_Item]], None],
        warn: Callable[[str], None],
        *,
        limit: int,
        batch_size: int = 1,
        linger_s: float = 0,
    ) -> None:
        self.name = name
        self.lost = 0
        self._deliver = deliver
        self._warn = warn
        self._limit = limit
        self._batch_size = batch_size
        self._linger_s = linger_s
        self._items: deque[_Item] = deque()
        self._accepted = 0
        self._finished = 0
        self._closed = False
        lock = threading.RLock()
        self._work = threading.Condition(lock)
        self._progress = threading.Condition(lock)
        self._thread = threading.Thread(target=self._run, name=f"ltlguard-{name}", daemon=True)
        self._thread.start()

    def put(self, *items: _Item, past_limit: bool = False) -> None:
        with self._work:
            if self._closed:
                return
            waiting = len(self._items)
            taken = items if past_limit else items[: max(self._limit - waiting, 0)]
            self._items.extend(taken)
            self._accepted += len(taken)
            if not waiting or waiting < self._batch_size <= len(self._items):
                self._work.notify()
        if len(taken) < len(items):
            self._lose(len(items) - len(taken), f"{self._limit} are waiting already")

    def wait(self, deadline_s: float) -> bool:
        """Whether all that was put so far is dealt with by this `realtime.monotonic()`."""
        if threading.current_thread() is self._thread:
            return True  # A delivery cannot wait for itself.
        with self._progress:
            goal = self._accepted
            return _wait_until(self._progress, lambda: self._finished >= goal, deadline_s)

    def close(self, deadline_s: float) -> bool:
        """Deliver what can be by the deadline and give up the rest. Returns whether the thread has ended."""
        with self._work:
            self._closed = True
            self._work.notify()
        if threading.current_thread() is self._thread:
            return False
        self._thread.join(seconds_until(deadline_s))
        with self._work:
            left = self._accepted - self._finished
            self.lost += left
            self._items.clear()
            self._finished = self._accepted
            self._progress.notify_all()
        if left:
            self._warn(f"{self.name}: stopped with {left} undelivered ({self.lost} lost in all)")
        return not self._thread.is_alive()

    def _run(self) -> None:
        while batch := self._next_batch():
            try:
                self._deliver(batch)
            except Exception as error:
                self._lose(len(batch), f"{type(error).__name__}: {error}")
            with self._progress:
                self._finished = min(self._accepted, self._finished + len(batch))
                self._progress.notify_all()

    def _next_batch(self) -> list[_Item]:
        with self._work:
            self._work.wait_for(lambda: self._items or self._closed)
            if self._linger_s:
                end_s = realtime.monotonic() + self._linger_s
                _wait_until(self._work, lambda: len(self._items) >= self._batch_size or self._closed, end_s)
            return [self._items.popleft() for _ in range(min(self._batch_size, len(self._items)))]

    def _lose(self, count: int, reason: str) -> None:
        with self._work:
            self.lost += count
            lost = self.lost
        if is_milestone(lost - count, lost):
            self._warn(f"{self.name}: verdicts are being lost ({lost} so far): {reason}")


def _wait_until(condition: threading.Condition, is_met: Callable[[], bool], deadline_s: float) -> bool:
    """`Condition.wait_for`, but by the real clock."""
    while not is_met() and (left_s := seconds_until(deadline_s)):
        condition.wait(left_s)
    return is_met()


def seconds_until(deadline_s: float) -> float:
    return min(max(0.0, deadline_s - realtime.monotonic()), threading.TIMEOUT_MAX)
