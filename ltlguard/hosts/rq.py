"""RQ. It runs each job in a new process, the work horse, which is usually the first to import the application."""

from __future__ import annotations

import os
from typing import ClassVar

from ltlguard.hosts.base import Controls, Host
from ltlguard.hosts.hooks import Hooks
from ltlguard.hosts.process import main_call, number_for

_LOCATION = "host", "port", "path", "db"


class Rq(Host):
    name = "RQ"
    relies_on: ClassVar = {"rq": ["Worker.fork_work_horse", "Worker.main_work_horse", "Worker.perform_job"]}

    def server_id(self) -> int:
        return os.getppid() if _is_horse() else 0

    def group_id(self) -> int:
        """Workers that share a Redis database share the jobs."""
        if not (frame := main_call("rq.worker", "perform_job")):
            return 0
        options = frame.f_locals["self"].connection.connection_pool.connection_kwargs
        return number_for(self.name, [options.get(name) for name in _LOCATION])

    def on_join(self, controls: Controls, hooks: Hooks) -> None:
        """A work horse ends with `os._exit`, also when all is well."""
        if _is_horse():
            pid = os.getpid()
            hooks.before(os, "_exit", lambda *_, **__: controls.exit() if pid == os.getpid() else None)


def _is_horse() -> bool:
    return any(main_call("rq.worker", function) for function in ("fork_work_horse", "main_work_horse"))
