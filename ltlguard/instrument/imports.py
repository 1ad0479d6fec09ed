"""Call back each time that a module has been executed: on import, and again on `importlib.reload`."""

from __future__ import annotations

import sys
from _thread import get_ident
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from ltlguard.instrument.frames import unblamed

Callback = Callable[[ModuleType], None]

_callbacks: dict[str, list[Callback]] = {}
_finding: set[tuple[str, int]] = set()


def when_imported(name: str, callback: Callback) -> Callable[[], None]:
    """Call back now if the module is there, and after each later execution. Returns the undo."""
    _callbacks.setdefault(name, []).append(callback)
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    if (module := sys.modules.get(name)) is not None:
        callback(module)
    return lambda: _forget(name, callback)


def _forget(name: str, callback: Callback) -> None:
    # The finder stays: taking it from the list would make an import in another thread skip the next one.
    with suppress(KeyError, ValueError):
        _callbacks[name].remove(callback)
        if not _callbacks[name]:
            del _callbacks[name]


class _Finder:
    """Lets the other finders find a module, and puts a `_Loader` around what they found."""

    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _callbacks or (token := (name, get_ident())) in _finding:
            return None
        _finding.add(token)  # Another finder of this kind asks all the others too.
        try:
            finders = [each for each in sys.meta_path if hasattr(each, "find_spec")]
            spec = next(filter(None, (each.find_spec(name, path, target) for each in finders)), None)
        finally:
            _finding.discard(token)
        if spec is not None and hasattr(spec.loader, "exec_module"):
            spec.loader = _Loader(name, spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    """Stands in for a module's loader until the module runs."""

    def __init__(self, name: str, loader: Any) -> None:
        self._name = name
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    @unblamed
    def exec_module(self, module: ModuleType) -> None:
        if getattr(module, "__loader__", None) is self:
            module.__loader__ = self._loader
        if (spec := getattr(module, "__spec__", None)) is not None and spec.loader is self:
            spec.loader = self._loader
        self._loader.exec_module(module)
        for callback in tuple(_callbacks.get(self._name, ())):
            callback(module)


_FINDER = _Finder()
