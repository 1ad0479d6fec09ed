"""An exporter of ours that lets go of gRPC for the length of a fork."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ltlguard import realtime

GRACE_S = 0.2
"""How long a fork waits for an export to a healthy collector. Then the export is cut off, and made again later."""
CUT_S = 0.5
_POLL_S = 0.02


class Connection:
    """Stands in for a span or metric exporter, which it makes when it needs one."""

    def __init__(self, create: Any) -> None:
        self.__name__: str = create.__name__
        self._create = create
        self._uses_grpc = "grpc" in create.__module__.split(".")
        self._exporter: Any = None
        self._in_use = threading.Lock()
        self._may_open = threading.Event()
        self._may_open.set()
        self._is_failing = False

    def copy_preferences(self) -> None:
        """A metric reader takes these from its exporter, as private attributes."""
        with self._opened() as exporter:
            vars(self).update((k, v) for k, v in vars(exporter).items() if k.startswith("_preferred_"))

    def export(self, batch: object, **options: object) -> Any:
        for is_last in (False, True):
            with self._opened() as exporter:
                try:
                    result = exporter.export(batch, **options)
                except Exception:
                    if is_last or exporter is self._exporter:
                        raise
                    continue
                self._is_failing = getattr(result, "name", "") == "FAILURE"
                if not self._is_failing or exporter is self._exporter:
                    break
        return result

    def force_flush(self, **options: object) -> object:
        with self._in_use:
            return self._exporter is None or self._exporter.force_flush(**options)

    def shutdown(self, **options: object) -> None:
        exporter, self._exporter = self._exporter, None
        if exporter is not None:
            exporter.shutdown(**options)

    @contextmanager
    def suspended(self) -> Iterator[bool]:
        """Hold no gRPC channel in the block. Yields whether there was one."""
        if not self._uses_grpc:
            yield False
            return
        self._may_open.clear()
        was_open = self._exporter is not None or self._in_use.locked()
        is_idle = self._in_use.acquire(timeout=0 if self._is_failing else GRACE_S)
        try:
            deadline_s = realtime.monotonic() + CUT_S
            while not is_idle and realtime.monotonic() < deadline_s:
                if self._exporter is not None:
                    with suppress(RuntimeError):  # Older exporters wait in `shutdown` for the export to end.
                        threading.Thread(target=self._close, name="ltlguard-export", daemon=True).start()
                is_idle = self._in_use.acquire(timeout=_POLL_S)
            if is_idle:
                self._close()
            yield was_open
        finally:
            if is_idle:
                self._in_use.release()
            self._may_open.set()

    def _close(self) -> None:
        with suppress(Exception):
            self.shutdown()

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        self._may_open.wait()
        with self._in_use:
            if (exporter := self._exporter) is None:
                exporter = self._exporter = self._create()
            yield exporter
