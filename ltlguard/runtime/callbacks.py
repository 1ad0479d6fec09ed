"""The functions given to `on_verdict`. They outlive any one start and stop."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ltlguard.protocol.report import Report

CALLBACKS: list[Callable[[Report], object]] = []
