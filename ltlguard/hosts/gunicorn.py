"""gunicorn. Its public hooks are settings, which a library cannot add to."""

from __future__ import annotations

import os
from typing import ClassVar

from ltlguard.hosts.base import ForkPlan, Host
from ltlguard.hosts.process import arguments_of, main_call, own_call


class Gunicorn(Host):
    name = "gunicorn"
    relies_on: ClassVar = {
        "gunicorn.arbiter": ["Arbiter.spawn_worker"],
        "gunicorn.workers.base": ["Worker.load_wsgi"],
    }

    def is_supervisor(self) -> bool:
        return not _is_worker() and (arguments_of("gunicorn") is not None or bool(main_call("gunicorn")))

    def server_id(self) -> int:
        return os.getppid() if _is_worker() else 0

    def plan_fork(self) -> ForkPlan | None:
        """Until it loads the application, a worker has its master's user and signal handlers."""
        frame = own_call("gunicorn.arbiter", "spawn_worker")
        # The call stays on the worker's stack, but has a `pid` once its own fork is over.
        if frame and "pid" not in frame.f_locals:
            return ForkPlan(is_deferred=True, begins_before=(frame.f_locals["worker"], "load_wsgi"))
        return ForkPlan(is_deferred=True) if self.is_supervisor() else None


def _is_worker() -> bool:
    return bool(main_call("gunicorn.arbiter", "spawn_worker"))
