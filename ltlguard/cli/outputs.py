"""The files that a command is asked to write."""

from __future__ import annotations

import os
from pathlib import Path


def require_writable(path: Path) -> None:
    """Fail now rather than after a long run."""
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"cannot write the file {path}")
