"""The standard library's multiprocessing, with any start method."""

from __future__ import annotations

import os
import sys
from typing import ClassVar

from ltlguard.hosts.base import ForkPlan, Host
from ltlguard.hosts.process import own_call, runs_code

GROUP_VARIABLE = "_LTLGUARD_FAMILY"
"""Carries the group's number to the descendants that multiprocessing starts afresh."""
_FORK_SERVER = "from multiprocessing.forkserver import main"
_TRACKER = "from multiprocessing.resource_tracker import main"


class Multiprocessing(Host):
    name = "multiprocessing"
    relies_on: ClassVar = {
        "multiprocessing.popen_fork": ["Popen._launch"],
        "multiprocessing.forkserver": ["_serve_one"],
    }

    def is_supervisor(self) -> bool:
        is_fork_server = runs_code(_FORK_SERVER) and not own_call("multiprocessing.forkserver", "_serve_one")
        return is_fork_server or runs_code(_TRACKER)

    def group_id(self) -> int:
        return inherited_group_id() if is_child() else 0

    def plan_fork(self) -> ForkPlan | None:
        return ForkPlan(returns=False) if own_call("multiprocessing.popen_fork", "_launch") else None


def is_child() -> bool:
    # While a spawned child imports the main module, it does not know its parent yet.
    return "--multiprocessing-fork" in sys.orig_argv or runs_code(_FORK_SERVER) or bool(_known_parent_id())


def inherited_group_id() -> int:
    inherited = os.environ.get(GROUP_VARIABLE, "")
    return int(inherited) if inherited.isdecimal() else parent_id()


def parent_id() -> int:
    return _known_parent_id() or os.getppid()


def _known_parent_id() -> int:
    parent = getattr(sys.modules.get("multiprocessing.process"), "parent_process", lambda: None)()
    return int(parent.pid) if parent else 0
