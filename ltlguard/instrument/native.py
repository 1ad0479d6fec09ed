"""The C extension, `_speedups.c`, if it was built. It makes common writes faster, and changes nothing else."""

from __future__ import annotations

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PURE_VARIABLE = "_LTLGUARD_PURE_PYTHON"
"""Private: the tests and benchmarks set it to run without the extension."""


def _load() -> Any:
    try:
        return __import__("ltlguard.instrument._speedups", fromlist=["writer"])
    except ImportError:
        return None


speedups: Any = None if os.environ.get(PURE_VARIABLE) else _load()
