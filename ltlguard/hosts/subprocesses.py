"""Ways to start another program that run Python's fork hooks."""

from __future__ import annotations

import sys
from types import FrameType
from typing import ClassVar

from ltlguard.hosts.base import ForkPlan, Host
from ltlguard.hosts.process import calls, module_of, own_call

_SPAWNS_FROM = 0x013500
"""libuv 1.53"""


class Subprocess(Host):
    """The standard module runs them when it is given a `preexec_fn`, and gevent's always."""

    name = "subprocess"
    relies_on: ClassVar = {
        "subprocess": ["Popen._execute_child"],
        "gevent.subprocess": ["Popen._execute_child"],
    }

    def plan_fork(self) -> ForkPlan | None:
        is_ours = any(own_call(module, "_execute_child") for module in self.relies_on)
        return ForkPlan(execs=True) if is_ours else None


class Uvloop(Host):
    """It runs them for every subprocess, on the thread of the event loop, also where libuv will not fork."""

    name = "uvloop"
    relies_on: ClassVar = {"uvloop.loop": ["libuv_get_version"]}

    def plan_fork(self) -> ForkPlan | None:
        if "uvloop" not in sys.modules:
            return None
        try:
            loop = sys.modules["asyncio"].get_running_loop()
        except RuntimeError:
            return None
        if not isinstance(loop, sys.modules["uvloop"].Loop):
            return None
        # Compiled code leaves no frame. So the fork is the loop's, unless the innermost caller names one.
        frames = calls(sys._getframe())
        caller = next(frame for frame in frames if not module_of(frame).startswith("ltlguard."))
        if any("fork" in name for name in caller.f_code.co_names):
            return None
        # A real fork runs gRPC's handlers, which can abort the child unless gRPC is at rest.
        return (
            ForkPlan(is_ignored=True) if _spawns(caller) else ForkPlan(is_deferred=True, begins_on_write=True)
        )


def _spawns(caller: FrameType) -> bool:
    """Whether libuv is known to use `posix_spawn` for this call."""
    if (
        module_of(caller) != "asyncio.subprocess"
        or sys.modules["uvloop.loop"].libuv_get_version() < _SPAWNS_FROM
    ):
        return False
    options = caller.f_locals["kwds"]
    return not (options.get("preexec_fn") or options.get("pass_fds"))
