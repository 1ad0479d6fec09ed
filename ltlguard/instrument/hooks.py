"""Patches to other packages, made when those are imported. Where one does not fit, the host goes on without it."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from ltlguard.instrument import imports, state

Patch = Callable[[ModuleType, list[Any]], None]
"""Changes a module, and lists the objects whose `undo` takes that back."""


class Hooks:
    """At most one patch for each module."""

    def __init__(self) -> None:
        self._waiting: dict[str, Callable[[], None]] = {}
        self._made: dict[str, list[Any]] = {}

    def add(self, name: str, patch: Patch, consequence: str) -> None:
        """Patch a module now or when it is imported. `consequence` tells the user what is lost if that fails."""

        def apply(module: ModuleType) -> None:
            _undo(self._made.pop(name, []))
            made: list[Any] = []
            try:
                patch(module, made)
            except Exception as error:
                _undo(made)
                if is_late and getattr(module.__spec__, "_initializing", False):
                    return  # It is still being imported. The next call tries again.
                reason = state.describe(error)
                state.warn(name, f"cannot watch this version of {name} ({reason}), so {consequence}")
            self._made[name] = made

        is_late = True
        if name not in self._waiting:
            self._waiting[name] = imports.when_imported(name, apply)
        elif name not in self._made and (module := sys.modules.get(name)) is not None:
            apply(module)
        is_late = False

    def undo(self) -> None:
        """Leave the modules as they were."""
        while self._waiting:
            self._waiting.popitem()[1]()
        while self._made:
            _undo(self._made.popitem()[1])


def _undo(made: list[Any]) -> None:
    while made:
        made.pop().undo()
