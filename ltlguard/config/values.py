"""Readers for single values, whether they come from a variable, an argument or the spec."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from ltlguard.config.errors import ConfigError
from ltlguard.logic.durations import MAX_DURATION_NS, parse_duration

MAX_COUNT = 10**9
_TRUE = ("true", "yes", "on", "1")
_FALSE = ("false", "no", "off", "0")


@contextmanager
def at(place: str) -> Iterator[None]:
    """Turn what goes wrong inside into a ConfigError that begins with the place."""
    try:
        yield
    except ValueError as error:
        placed = str(error).startswith((f"{place}:", f"{place}, line"))
        raise ConfigError(str(error) if placed else f"{place}: {error}") from None
    except OSError as error:
        raise ConfigError(f"{place}: {error.strerror or type(error).__name__}") from None


def shown(value: object) -> str:
    """A value for a message, cut short."""
    return f"{value[:80]!r}" if isinstance(value, str) else f"{value!r:.80}"


def text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected text, not {type(value).__name__}")
    return value.strip()


def boolean(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in _TRUE + _FALSE:
        raise ValueError(f"expected true or false, not {shown(value)}")
    return word in _TRUE


def count(value: object) -> int:
    try:
        number = int(value) if isinstance(value, str | int) and not isinstance(value, bool) else 0
    except ValueError:
        number = 0
    if not 1 <= number <= MAX_COUNT:
        raise ValueError(f"expected a whole number from 1 to {MAX_COUNT}, not {shown(value)}")
    return number


def duration_ns(value: object) -> int:
    """Text needs a unit; a number is seconds."""
    if isinstance(value, str):
        return parse_duration(value)
    seconds = value.total_seconds() if isinstance(value, timedelta) else value
    if isinstance(seconds, bool) or not isinstance(seconds, int | float):
        raise ValueError(f"expected a duration such as '5s', not {shown(value)}")
    if not 0 <= seconds <= MAX_DURATION_NS // 10**9:
        raise ValueError(f"expected a duration from zero to a century, not {shown(value)}")
    whole = math.floor(seconds)
    return whole * 10**9 + round((seconds - whole) * 10**9)


def positive_duration_ns(value: object) -> int:
    if not (result_ns := duration_ns(value)):
        raise ValueError("the duration must be more than zero")
    return result_ns


def path(value: object) -> Path:
    """Made absolute now, because the host may change its directory later."""
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    return Path(os.path.expanduser(text(name))).absolute()


def output_path(value: object) -> Path:
    file = path(value)
    if file.is_dir():
        raise ValueError(f"{str(file)!r} is a directory; name a file")
    if not file.parent.is_dir():
        raise ValueError(f"the directory {str(file.parent)!r} does not exist")
    return file
