"""`during`: a proposition that is true while any call of a function is running."""

from __future__ import annotations

from _thread import get_ident
from weakref import WeakValueDictionary

from ltlguard.instrument import names, state
from ltlguard.instrument.arguments import check_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeVar

    F = TypeVar("F", bound="Callable[..., Any] | classmethod[Any, ..., Any]")


class Calls(dict[object, int]):
    """The running calls of one name, with their threads. Also kept while nothing is monitored."""


calls: WeakValueDictionary[str, Calls] = WeakValueDictionary()
"""A name is declared for as long as one of its functions lives."""


class _Call:
    """One call, from entry to exit. It ignores `atomic`, where the two would cancel out."""

    __slots__ = ("_name", "_running")

    def __init__(self, name: str, running: Calls) -> None:
        self._name = name
        self._running = running

    def __enter__(self) -> None:
        self._running[self] = get_ident()
        if self._name in state.names and (journal := state.journal) is not None:
            journal.follow(self._name, True, self._running)

    def __exit__(self, *exception: object) -> None:
        self._running.pop(self, None)
        if not self._running and self._name in state.names and (journal := state.journal) is not None:
            journal.follow(self._name, False, self._running)


def during(name: str) -> Callable[[F], F]:
    """Make `name` true while any call of the decorated function, coroutine or generator is running."""
    check_name(name, "during")

    def decorate(function: F) -> F:
        from ltlguard.instrument.functions import surround

        wrapper: F = surround(function, lambda args, kwargs: _Call(name, running))
        running = _announce(name)
        return wrapper

    return decorate


def _announce(name: str) -> Calls:
    """Declare an unkeyed name that starts false, for as long as the result is kept."""
    running = calls.setdefault(name, Calls())
    names.note(name, is_declared=True)
    journal, declared = state.journal, state.declared
    if name in state.names and journal is not None and declared is not None:
        declared(name, False)
        journal.write_defaults({name: bool(running)})
    return running


def forget_calls(*, also_own: bool) -> list[str]:
    """End the calls whose threads did not survive a fork, or all. Returns the names that this makes false."""
    ended = []
    for name, running in calls.items():
        orphans = [call for call, thread in running.items() if also_own or thread != get_ident()]
        for call in orphans:
            del running[call]
        if orphans and not running:
            ended.append(name)
    return ended
