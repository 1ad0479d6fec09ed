"""Hooks into other packages, which can all be taken back."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial, wraps
from typing import Any

import wrapt

from ltlguard.instrument.patches import Patches
from ltlguard.log import log

_Hook = Callable[[Any], object]
_awaited: dict[str, list[_Hook]] = {}
"""By module. wrapt cannot forget a hook, so it gets one for each module, however often monitoring starts."""


class Hooks(ExitStack):
    """`close` undoes them, and `callback` adds to that."""

    def set(self, owner: Any, name: str, value: object) -> None:
        patches = Patches(owner)
        patches.set(name, value)
        self.callback(patches.undo)

    def set_variable(self, name: str, value: str) -> None:
        if (outer := os.environ.get(name)) is None:
            self.callback(os.environ.pop, name, None)
        else:
            self.callback(os.environ.__setitem__, name, outer)
        os.environ[name] = value

    def before(self, owner: Any, name: str, hook: Callable[..., object]) -> None:
        """Call `hook` first, with the same arguments. The function runs whatever the hook does."""
        original = getattr(owner, name)

        @wraps(original)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            try:
                _guarded(name, hook, *args, **kwargs)
            finally:
                result = original(*args, **kwargs)
            return result

        self.set(owner, name, wrapper)

    def when_imported(self, module: str, hook: _Hook) -> None:
        """Call `hook` with the module, now or after its import."""
        guarded = partial(_guarded, module, hook)
        if module in sys.modules:
            guarded(sys.modules[module])
            return
        is_new = module not in _awaited
        waiting = _awaited.setdefault(module, [])
        waiting.append(guarded)
        self.callback(waiting.remove, guarded)
        if is_new:
            wrapt.register_post_import_hook(_imported, module)


def _imported(module: Any) -> None:
    for hook in tuple(_awaited.pop(module.__name__, ())):
        hook(module)


def _guarded(subject: str, hook: Callable[..., object], /, *args: Any, **kwargs: Any) -> None:
    try:
        hook(*args, **kwargs)
    except Exception as error:
        log.warning("the hook on %s failed, and the service goes on without it: %r", subject, error)
