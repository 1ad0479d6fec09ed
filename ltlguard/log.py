"""The logger `ltlguard`, made proof against what a host does to logging without meaning us.

Levels, `logging.disable` and setting `disabled` by hand all work as on any logger.
"""

from __future__ import annotations

import logging
import sys
from contextlib import suppress
from typing import Any


def _sturdy(base: Any) -> type[logging.Logger]:
    """`base` is whichever class the host has chosen for its loggers."""

    class Logger(base):  # type: ignore[misc]
        def __setattr__(self, name: str, value: object) -> None:
            # `dictConfig` and `fileConfig` disable every logger that exists and that they do not name.
            is_swept = name == "disabled" and sys._getframe(1).f_globals.get("__name__") == "logging.config"
            if not (is_swept and value):
                super().__setattr__(name, value)

        # Record factories and filters often expect a request, and raise on our threads, which have none.
        def makeRecord(self, *args: Any, **kwargs: Any) -> Any:
            try:
                return super().makeRecord(*args, **kwargs)
            except Exception:
                return logging.LogRecord(*args[:8])

        def handle(self, record: logging.LogRecord) -> None:
            try:
                super().handle(record)
            except Exception:
                with suppress(Exception):
                    if logging.lastResort and record.levelno >= logging.lastResort.level:
                        logging.lastResort.handle(record)

    return Logger


log = logging.getLogger("ltlguard")
log.__class__ = _sturdy(type(log))
