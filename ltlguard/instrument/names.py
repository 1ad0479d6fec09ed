"""Every name that this process has declared, and those that it has written in vain. It shows up misspelt rules."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

MAX_NAMES = 1000
MAX_LENGTH = 256

known: list[str] = []
"""In the order in which they came. It only grows."""
noted: set[str] = set()
unseen: dict[str, None] = {}
"""The names of the `UNSEEN` changes that are true of the classes which are watched now."""
on_news: Callable[[], object] | None = None


def note(name: str, *, is_declared: bool = False) -> None:
    """The limits are for names written by hand, which a program may make up without end."""
    if name not in noted and (is_declared or (len(known) < MAX_NAMES and len(name) <= MAX_LENGTH)):
        noted.add(name)
        known.append(name)
        if wake := on_news:
            wake()


def note_unseen(mark: str) -> None:
    if mark not in unseen and len(unseen) < MAX_NAMES:
        unseen[mark] = None
        if wake := on_news:
            wake()
