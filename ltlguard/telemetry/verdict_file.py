"""Verdicts as JSON lines, in a file that several processes may share."""

from __future__ import annotations

import json
import os
import stat
from collections.abc import Sequence

from ltlguard.protocol.report import Report

_FLAGS = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)


def create(path: str | os.PathLike[str]) -> None:
    """Make the file exist, so that it can be followed before the first verdict."""
    if not os.path.exists(path):
        os.close(os.open(path, _FLAGS, 0o666))


def append(path: str | os.PathLike[str], reports: Sequence[Report]) -> None:
    """Append whole lines with one write. The file is opened each time, so it may be rotated."""
    lines = [json.dumps(report.as_dict()).encode() + b"\n" for report in reports]
    descriptor = os.open(path, _FLAGS, 0o666)
    try:
        # Every write gives up the GIL, which a busy host is slow to return; but a pipe splits long writes.
        is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
        for data in [b"".join(lines)] if is_file else lines:
            while data:
                data = data[os.write(descriptor, data) :]
    finally:
        os.close(descriptor)
