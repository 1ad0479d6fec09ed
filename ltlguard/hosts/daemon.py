"""python-daemon."""

from __future__ import annotations

import sys
from typing import ClassVar

from ltlguard.hosts.base import ForkPlan, Host
from ltlguard.hosts.process import own_call


class PythonDaemon(Host):
    name = "python-daemon"
    relies_on: ClassVar = {"daemon.daemon": ["DaemonContext.open", "register_atexit_function"]}

    def plan_fork(self) -> ForkPlan | None:
        """It closes every descriptor after its forks, and registers its exit function last of all."""
        if not own_call("daemon.daemon", "open"):
            return None
        return ForkPlan(
            is_deferred=True, begins_before=(sys.modules["daemon.daemon"], "register_atexit_function")
        )
