"""gevent and eventlet. Under them ltlguard's threads are greenlets, and gRPC would block them all.

So such a process never holds its node: it feeds one that does. They replace locks in place, and a real thread that is
running by then can hang the host on such a lock, so ours end before they patch and begin again afterwards.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ClassVar

from ltlguard.hosts.base import Controls, ForkPlan, Host
from ltlguard.hosts.hooks import Hooks

_PATCHERS = {
    "gevent.monkey": ("patch_all", "patch_thread", "patch_socket"),
    "eventlet.patcher": ("monkey_patch",),
}


class GreenThreads(Host):
    name = "gevent or eventlet"
    relies_on: ClassVar = {"eventlet.patcher": ["already_patched"]}

    def plan_fork(self) -> ForkPlan | None:
        """No greenlet may start or run while the fork's hooks are putting their library in order."""
        return ForkPlan(is_deferred=True, begins_on_write=True) if _patched() else None

    def install(self, controls: Controls, hooks: Hooks) -> None:
        def announced(patch: Callable[..., Any]) -> Callable[..., Any]:
            @wraps(patch)
            def wrapper(*args: Any, **kwargs: Any) -> Any:
                had_begun = not _patched() and controls.suspend()
                try:
                    return patch(*args, **kwargs)
                finally:
                    if had_begun:
                        controls.begin()

            return wrapper

        def wrap(names: tuple[str, ...], module: Any) -> None:
            for name in names:
                hooks.set(module, name, announced(getattr(module, name)))

        for module, names in _PATCHERS.items():
            hooks.when_imported(module, partial(wrap, names))
        if "eventlet" in sys.modules:  # It has already copied the function.
            wrap(_PATCHERS["eventlet.patcher"], sys.modules["eventlet"])


def is_patched() -> bool:
    return bool(_patched())


def obstacle(*, has_address: bool) -> str | None:
    """Why this process cannot be monitored, if that is so."""
    if not (patched := _patched()):
        return None
    if len(patched) == 1:
        return "ltlguard cannot run under gevent or eventlet unless they patch both threads and sockets"
    if not has_address:
        return (
            "ltlguard cannot run under gevent or eventlet by itself: "
            "set LTLGUARD_LISTEN, and run `ltlguard serve` on this host"
        )
    return None


def _patched() -> set[str]:
    """Which of threads and sockets are replaced."""
    by_gevent = getattr(sys.modules.get("gevent.monkey"), "is_module_patched", lambda _: False)
    by_eventlet = getattr(sys.modules.get("eventlet.patcher"), "already_patched", ())
    pairs = ("threading", "thread"), ("socket", "socket")
    return {module for module, option in pairs if by_gevent(module) or option in by_eventlet}
