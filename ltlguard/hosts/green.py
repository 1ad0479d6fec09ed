"""gevent and eventlet, under which ltlguard does not run.

They replace locks and threads in place. A real thread that is running by then can hang the host on such a lock, so
monitoring must end before they patch, not after.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import wrapt

from ltlguard.instrument.patches import Patches

REFUSAL = "ltlguard cannot run under gevent or eventlet, which would let gRPC hang the service"
_PATCHERS = {
    "gevent.monkey": ("patch_all", "patch_thread", "patch_socket"),
    "eventlet.patcher": ("monkey_patch",),
}

_last_words: Callable[[], object] | None = None
_patches: dict[str, Patches] = {}
_is_awaiting_imports = False


def has_green_threads() -> bool:
    """Whether one of them has replaced threads, or is about to."""
    gevent, eventlet = sys.modules.get("gevent.monkey"), sys.modules.get("eventlet.patcher")
    return bool(
        (gevent and any(map(getattr(gevent, "is_module_patched", lambda _: False), ("threading", "socket"))))
        or (eventlet and getattr(eventlet, "already_patched", None))
        or "gunicorn.workers.ggevent" in sys.modules
    )


def before_patching(last_words: Callable[[], object]) -> Callable[[], None]:
    """Run `last_words` when one of them is about to patch. Returns the undo."""
    global _last_words, _is_awaiting_imports
    _last_words = last_words
    for name in _PATCHERS:
        if not _is_awaiting_imports:
            wrapt.register_post_import_hook(_hook, name)
        elif name in sys.modules:
            _hook(sys.modules[name])
    _is_awaiting_imports = True
    return _undo


def _hook(module: Any) -> None:
    if _last_words and module.__name__ not in _patches:
        patches = _patches[module.__name__] = Patches(module)
        for name in _PATCHERS[module.__name__]:
            if hasattr(module, name):
                patches.set(name, _announced(getattr(module, name)))


def _announced(patch: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(patch)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if _last_words:
            _last_words()
        return patch(*args, **kwargs)

    return wrapper


def _undo() -> None:
    global _last_words
    _last_words = None
    while _patches:
        _patches.popitem()[1].undo()
