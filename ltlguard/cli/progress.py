"""A line on the terminal that says how far a long run has come."""

from __future__ import annotations

import shutil
import sys
import time
from typing import Self

from ltlguard.logic.render import one_line

QUIET_S = 1.0
"""A shorter run shows nothing."""
REDRAW_S = 0.2


class ProgressLine:
    """Draws on standard error only if that is a terminal, and wipes the line at the end of each `with` block."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._next_s = time.monotonic() + QUIET_S
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._draw("")

    def __call__(self, doing: str, share: float | None) -> None:
        if self._is_terminal and (now_s := time.monotonic()) >= self._next_s:
            self._next_s = now_s + REDRAW_S
            self._draw(one_line(doing if share is None else f"{share:.0%} {doing}"))

    def _draw(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        print(f"\r{text:<{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(text)
