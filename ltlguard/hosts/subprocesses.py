"""Ways to start another program that run Python's fork hooks."""

from __future__ import annotations

import sys
from typing import ClassVar

from ltlguard.hosts.base import ForkPlan, Host
from ltlguard.hosts.process import calls, module_of, own_call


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
    """It runs them for every subprocess, on the thread of the event loop, which must not wait."""

    name = "uvloop"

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
        caller = next(
            frame for frame in calls(sys._getframe()) if not module_of(frame).startswith("ltlguard.")
        )
        is_named = any("fork" in name for name in caller.f_code.co_names)
        return None if is_named else ForkPlan(is_ignored=True)
