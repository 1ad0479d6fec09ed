"""Takes verdicts from the monitor thread to the file, the log, OpenTelemetry and the callbacks."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Callable, Coroutine, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from typing import Any

from opentelemetry.metrics import MeterProvider
from opentelemetry.trace import TracerProvider

from ltlguard import realtime
from ltlguard.log import log
from ltlguard.logic.verdict import Verdict
from ltlguard.protocol.report import Report, Unread
from ltlguard.protocol.timeline import headline
from ltlguard.telemetry import verdict_file as verdict_lines
from ltlguard.telemetry.floods import NOTICE, Floods, is_otherwise_satisfied
from ltlguard.telemetry.health import Health
from ltlguard.telemetry.lane import Lane, is_milestone
from ltlguard.telemetry.metrics import Figures, figures
from ltlguard.telemetry.signals import Signals

MAX_QUEUED_REPORTS = 50_000
"""For each destination. The queues hold the same objects, so together they cost little more than one."""
_LAST_WORDS_S = 0.05
"""The part of the closing time that is kept for logging what was lost."""
_LEVELS = {
    Verdict.SATISFIED: logging.INFO,
    Verdict.VIOLATED: logging.WARNING,
    Verdict.INCONCLUSIVE: logging.WARNING,
}


class Reporter:
    """Each destination has its own queue and thread.

    `properties` gives each one's description. `health` is called on the exporters' threads. With `only_problems`, a
    satisfied verdict gets no span.
    """

    def __init__(
        self,
        node: str,
        properties: Mapping[str, str | None],
        health: Callable[[], Health],
        callbacks: Sequence[Callable[[Report], object]],
        verdict_file: str | os.PathLike[str] | None,
        tracer_provider: TracerProvider | None = None,
        meter_provider: MeterProvider | None = None,
        *,
        only_problems: bool = False,
    ) -> None:
        self._properties = properties
        self._only_problems = only_problems
        self._has_file = verdict_file is not None
        self._floods = Floods()
        self._node = node
        self._health = health
        self._callbacks = callbacks
        self._callback_errors = 0
        self._closed = False
        self._verdicts = dict.fromkeys(
            product(properties, [each.value for each in _LEVELS], (True, False)), 0
        )
        self._log: Lane[Report | str] = Lane("log", _write_log, self._warn, limit=MAX_QUEUED_REPORTS)
        lane = partial(Lane[Report], warn=self._warn, limit=MAX_QUEUED_REPORTS)
        self._callback_lane = lane("callbacks", self._call_back)
        self._lanes: list[Lane[Report]] = []
        self._signals: Signals | None = None
        self._switching = threading.Lock()
        if verdict_file is not None:
            self._lanes.append(
                lane("verdict_file", partial(verdict_lines.append, verdict_file), batch_size=256)
            )
            try:
                verdict_lines.create(verdict_file)
            except OSError as error:
                self._warn(f"the verdict file cannot be created: {error}")
        self.use(tracer_provider, meter_provider)
        self._signal_lane: Lane[Any] = lane("spans", self._emit, batch_size=64)
        self._lanes.append(self._signal_lane)

    def use(self, tracer_provider: TracerProvider | None, meter_provider: MeterProvider | None) -> None:
        """Send spans and metrics to these providers from now on."""
        with self._switching:
            if self._signals:
                self._signals.close(realtime.monotonic() + _LAST_WORDS_S)
                self._signals = None
            try:
                self._signals = Signals(
                    self._node, self._figures, self._warn, tracer_provider, meter_provider
                )
            except Exception as error:
                self._warn(f"verdicts will not reach OpenTelemetry: {type(error).__name__}: {error}")

    @property
    def shows_satisfied(self) -> bool:
        """Whether a satisfied verdict would now go anywhere but into the metrics."""
        if self._callbacks or self._has_file or log.isEnabledFor(_LEVELS[Verdict.SATISFIED]):
            return True
        return not self._only_problems and ((signals := self._signals) is None or signals.has_tracer)

    def report(self, *reports: Report) -> None:
        """Count the verdicts and queue them. Never blocks or raises."""
        for report in reports:
            series = report.property, report.verdict.value, report.certain
            self._verdicts[series] = self._verdicts.get(series, 0) + 1
            if is_otherwise_satisfied(report) and self._floods.begins_one(report):
                self._warn(f"{headline(report)}. {NOTICE}")
            elif log.isEnabledFor(_level(report)):
                self._log.put(report)
        for lane in (*self._lanes, self._callback_lane) if self._callbacks else self._lanes:
            lane.put(*reports)

    def count(self, unread: Unread) -> None:
        series = unread.property, Verdict.SATISFIED.value, True
        self._verdicts[series] = self._verdicts.get(series, 0) + len(unread.delays_ns)
        if (signals := self._signals) and signals.has_meter:
            self._signal_lane.put(unread)

    def flush(self, timeout_s: float) -> bool:
        """Whether every report so far has reached its destinations in time. A callback may call this."""
        deadline_s = realtime.monotonic() + timeout_s
        return all(lane.wait(deadline_s) for lane in self._all_lanes())

    @contextmanager
    def suspended(self) -> Iterator[bool]:
        """Keep our exporters' gRPC channels closed, for a fork. Yields whether one was open."""
        connections = signals.connections() if (signals := self._signals) else []
        with ExitStack() as stack:
            were_open = [stack.enter_context(connection.suspended()) for connection in connections]
            yield any(were_open)

    def close(self, timeout_s: float) -> None:
        """Deliver and export what the time allows, log what it does not, and end the threads."""
        if self._closed:
            return
        self._closed = True
        end_s = realtime.monotonic() + timeout_s
        deadline_s = end_s - min(_LAST_WORDS_S, timeout_s / 2)
        for lane in self._lanes:
            lane.close(deadline_s)
        if self._signals:
            try:
                self._signals.close(deadline_s)
            except Exception as error:
                self._warn(f"the exporters did not close: {type(error).__name__}: {error}")
        self._callback_lane.close(deadline_s)
        self._log.close(end_s)

    def _emit(self, reports: Sequence[Report | Unread]) -> None:
        with self._switching:
            signals = self._signals
        if signals:
            signals.emit(reports, only_problems=self._only_problems)

    def _all_lanes(self) -> list[Lane[Any]]:
        return [*self._lanes, self._callback_lane, self._log]

    def _figures(self) -> Figures:
        lost = {lane.name: lane.lost for lane in self._all_lanes()}
        lost |= self._signals.lost() if self._signals else {}
        return figures(self._health(), dict(self._verdicts), lost, self._properties)

    def _warn(self, text: str) -> None:
        self._log.put(text, past_limit=True)  # Warnings come at powers of ten, so they are few.

    def _call_back(self, reports: list[Report]) -> None:
        for report in reports:
            for callback in tuple(self._callbacks):
                try:
                    if isinstance(result := callback(report), Coroutine):
                        import asyncio

                        asyncio.run(result)
                except BaseException:  # Also sys.exit(), which here would only end the deliveries.
                    self._callback_errors += 1
                    if is_milestone(self._callback_errors - 1, self._callback_errors):
                        log.exception("an on_verdict callback raised (%d so far)", self._callback_errors)


def _level(report: Report) -> int:
    return logging.DEBUG if is_otherwise_satisfied(report) else _LEVELS.get(report.verdict, logging.INFO)


def _write_log(entries: list[Report | str]) -> None:
    for entry in entries:
        if isinstance(entry, str):
            log.warning("%s", entry)
        else:
            log.log(_level(entry), "%s", headline(entry))
