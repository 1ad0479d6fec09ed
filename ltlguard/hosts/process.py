"""What a process can see of itself: its command line, its call stacks and its relatives."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from hashlib import blake2b
from pathlib import Path, PurePath
from types import FrameType

_STATE, _STARTED = 0, 19


def arguments_of(program: str) -> list[str] | None:
    """The arguments, if the process was started as this script or with `-m` and this module."""
    words = sys.orig_argv
    index = 1
    while index < len(words) and words[index].startswith("-") and words[index] != "-c":
        index += 2 if words[index] in ("-W", "-X") else 1
    is_match = index < len(words) and PurePath(words[index]).name == program
    return words[index + 1 :] if is_match else None


def runs_code(text: str) -> bool:
    """Whether the command line holds this text, as that of `python -c` does."""
    return any(text in word for word in sys.orig_argv)


def own_call(module: str, function: str) -> FrameType | None:
    """This thread's innermost call of a function of that module or package."""
    return _find(sys._getframe(), module, function) if module in sys.modules else None


def main_call(module: str, function: str | None = None) -> FrameType | None:
    """The same for the main thread. Without `function`, any of them counts."""
    if module not in sys.modules:
        return None
    if threading.current_thread() is threading.main_thread():  # Also where threads are greenlets.
        return _find(sys._getframe(), module, function)
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    return _find(frame or sys._getframe(), module, function)


def calls(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", ""))


def number_for(*parts: object) -> int:
    """A group's number, for processes that have these in common but no ancestor."""
    return int.from_bytes(blake2b(ascii(parts).encode(), digest_size=7).digest())


def status(pid: int) -> list[bytes]:
    """The fields of Linux's /proc/PID/stat that follow the name. Empty where they cannot be read."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return []


def identity(pid: int) -> bytes | None:
    """What tells a process from a later one with its id, as far as the system says. None once it has ended."""
    if fields := status(pid):
        return None if fields[_STATE] == b"Z" else fields[_STARTED]
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    return b"alive"


def _find(innermost: FrameType, module: str, function: str | None) -> FrameType | None:
    for frame in calls(innermost):
        if function in (None, frame.f_code.co_name) and f"{module_of(frame)}.".startswith(f"{module}."):
            return frame
    return None
