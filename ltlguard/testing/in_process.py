"""Monitoring inside a test: every node in this one process, with no environment, port or telemetry."""

from __future__ import annotations

import asyncio
import inspect
import threading
from collections.abc import Callable, Iterable, Sequence
from queue import Empty, SimpleQueue
from typing import Protocol

from ltlguard import realtime
from ltlguard.changes import Change
from ltlguard.instrument import attachment, state
from ltlguard.instrument.journal import Journal
from ltlguard.instrument.targets import Target, watch
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import log
from ltlguard.protocol.report import Report
from ltlguard.runtime import lifecycle
from ltlguard.runtime.callbacks import CALLBACKS

TICK_S = 0.01
CALLBACK_WAIT_S = 5.0
MAX_UNDELIVERED = 50_000


class Block(Protocol):
    """One `ltlguard.testing.monitor` block."""

    names: frozenset[str]
    compared: frozenset[str]
    targets: list[Target]
    faults: dict[str, None]
    """Why its verdicts cannot be trusted, each reason once."""

    def declared(self, name: str, keyed: bool) -> None: ...

    def judge(self, changes: Sequence[Change], until_ns: int) -> list[Report]: ...


class InProcessMonitor:
    """Takes the process's writes for as long as any block is open; blocks that overlap share it.

    It is a `lifecycle.Active`, so that `ltlguard.flush()` reaches it.
    """

    targets = ()

    def __init__(self) -> None:
        self._journal = Journal(CLOCK, lambda: None, context=lambda: None)
        self._blocks: list[Block] = []
        self._unwatch: dict[Target, Callable[[], None]] = {}
        self._errors = self._dropped = 0
        self._lock = threading.RLock()
        self._deliveries: SimpleQueue[Report | threading.Event | None] = SimpleQueue()
        self._callbacks_before = list(CALLBACKS)
        self._suspended_attachment = attachment.current()
        self._suspended = lifecycle.replace_current(self)
        state.is_testing = True
        self._thread = threading.Thread(target=self._run, name="ltlguard-testing", daemon=True)
        self._thread.start()

    @classmethod
    def admit(cls, block: Block) -> InProcessMonitor:
        current = lifecycle.current()
        in_process = current if isinstance(current, cls) else cls()
        try:
            in_process._add(block)
        except BaseException:
            in_process.dismiss(block)
            raise
        return in_process

    def dismiss(self, block: Block) -> None:
        """Judge up to now, and stop judging for this block. The last one to go puts everything back."""
        if block not in self._blocks:  # This is the child of a fork.
            return
        with self._lock:
            self._judge_all(CALLBACK_WAIT_S)
            self._blocks.remove(block)
            if (attached := attachment.current()) is None or attached[0] is not self._journal:
                block.faults[
                    "ltlguard.start(...) took the writes away from the test; call it before the test's monitor "
                    "begins, or set LTLGUARD_DISABLED=true"
                ] = None
        self.flush(CALLBACK_WAIT_S)
        if not self._blocks:
            self._deliveries.put(None)
            self._thread.join(CALLBACK_WAIT_S)
            if lifecycle.current() is not self:
                lifecycle.stop()
            self._resume()

    def judge(self) -> int:
        """Returns the instant up to which it has judged."""
        journal = self._journal
        with self._lock:
            changes, until_ns = journal.drain(CLOCK.now_ns())
            faults = []
            if journal.errors > self._errors:
                faults.append("a predicate or key function raised; the logger 'ltlguard' says where")
            if journal.dropped > self._dropped:
                faults.append("changes came faster than they could be judged, and some were dropped")
            self._errors, self._dropped = journal.errors, journal.dropped
            for block in self._blocks:
                block.faults |= dict.fromkeys(faults)
                for report in block.judge(changes, until_ns):
                    if self._deliveries.qsize() < MAX_UNDELIVERED:
                        self._deliveries.put(report)
                    else:
                        block.faults["an on_verdict callback is too slow, and has missed verdicts"] = None
        return until_ns

    def flush(self, timeout_s: float) -> bool:
        if threading.current_thread() is self._thread:
            return False
        is_judged = self._judge_all(timeout_s)
        self._deliveries.put(delivered := threading.Event())
        return delivered.wait(timeout_s) and is_judged

    def _judge_all(self, timeout_s: float) -> bool:
        """Judge up to now, which may mean waiting for another thread's COMMIT."""
        now_ns, deadline_s = CLOCK.now_ns(), realtime.monotonic() + timeout_s
        while self.judge() < now_ns and len(self._journal):
            if realtime.monotonic() > deadline_s:
                return False
            realtime.sleep(TICK_S / 10)
        return True

    def prepare_exit(self) -> None:
        self.judge()

    def stop(self) -> None:
        """The code under test may call `ltlguard.stop()` as it shuts down. The test's rules go on."""
        lifecycle.replace_current(self)
        self.flush(CALLBACK_WAIT_S)

    def before_fork(self) -> None:
        if self._suspended:
            self._suspended.before_fork()

    def after_fork_in_parent(self) -> None:
        if self._suspended:
            self._suspended.after_fork_in_parent()

    def after_fork_in_child(self) -> None:
        self._lock = threading.RLock()
        self._blocks.clear()
        self._callbacks_before = list(CALLBACKS)
        self._resume()
        if self._suspended:
            self._suspended.after_fork_in_child()

    def _add(self, block: Block) -> None:
        with self._lock:
            self.judge()
            self._blocks.append(block)
            self._journal.restate()  # What an enclosing block has seen is this one's first letter.
            names = frozenset[str]().union(*(each.names for each in self._blocks))
            compared = frozenset[str]().union(*(each.compared for each in self._blocks))
            attachment.attach(self._journal, names, self._declared, compared)
        self._watch(block.targets)

    def _watch(self, targets: Iterable[Target]) -> None:
        applied = self._suspended.targets if self._suspended else ()
        for target in targets:
            if target not in applied and target not in self._unwatch:
                self._unwatch[target] = watch([target])

    def _declared(self, name: str, keyed: bool) -> None:
        for block in list(self._blocks):
            block.declared(name, keyed)

    def _resume(self) -> None:
        while self._unwatch:
            self._unwatch.popitem()[1]()
        attachment.detach()
        state.is_testing = False
        CALLBACKS[:] = self._callbacks_before
        lifecycle.replace_current(self._suspended)
        if self._suspended_attachment:
            attachment.attach(*self._suspended_attachment)

    def _run(self) -> None:
        while True:
            try:
                delivery = self._deliveries.get(timeout=TICK_S)
            except Empty:
                self.judge()
                continue
            if delivery is None:
                return
            if isinstance(delivery, threading.Event):
                delivery.set()
            else:
                _call_back(delivery)


def _call_back(report: Report) -> None:
    for callback in list(CALLBACKS):
        try:
            if inspect.iscoroutine(result := callback(report)):
                asyncio.run(result)
        except BaseException:  # pytest's own outcomes are no Exception, and must not end the thread.
            log.exception("an on_verdict callback raised")
