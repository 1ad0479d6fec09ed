"""`during`: a proposition that is true while any call of a function is running."""

from __future__ import annotations

from _thread import get_ident

from ltlguard.instrument import state
from ltlguard.instrument.arguments import check_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeVar

    F = TypeVar("F", bound="Callable[..., Any] | classmethod[Any, ..., Any]")

calls: dict[str, dict[object, int]] = {}
"""The running calls of each name, with their threads. Kept while unmonitored too: a call may outlast that."""


class _Call:
    """One call, from entry to exit. It ignores `atomic`, where the two would cancel out."""

    __slots__ = ("_name",)

    def __init__(self, name: str) -> None:
        self._name = name

    def __enter__(self) -> None:
        running = calls[self._name]
        running[self] = get_ident()
        if self._name in state.names and (journal := state.journal) is not None:
            journal.follow(self._name, True, running)

    def __exit__(self, *exception: object) -> None:
        running = calls[self._name]
        running.pop(self, None)
        if not running and self._name in state.names and (journal := state.journal) is not None:
            journal.follow(self._name, False, running)


def during(name: str) -> Callable[[F], F]:
    """Make `name` true while any call of the decorated function, coroutine or generator is running."""
    check_name(name, "during")

    def decorate(function: F) -> F:
        from ltlguard.instrument.functions import surround

        wrapper: F = surround(function, lambda args, kwargs: _Call(name))
        running = calls.setdefault(name, {})
        journal, declared = state.journal, state.declared
        if name in state.names and journal is not None and declared is not None:
            declared(name, False)
            journal.write_defaults({name: bool(running)})
        return wrapper

    return decorate


def forget_other_threads() -> list[str]:
    """End the calls whose threads did not survive a fork. Returns the names that this makes false."""
    ended = []
    for name, running in calls.items():
        orphans = [call for call, thread in running.items() if thread != get_ident()]
        for call in orphans:
            del running[call]
        if orphans and not running:
            ended.append(name)
    return ended
