"""uWSGI. By default it loads the application once, and then forks without running Python's hooks."""

from __future__ import annotations

import os
import sys
from typing import Any

from ltlguard.hosts.base import Controls, Host
from ltlguard.hosts.hooks import Hooks
from ltlguard.log import log


class Uwsgi(Host):
    name = "uWSGI"

    def is_supervisor(self) -> bool:
        """Without a master, the process that loads the application goes on to be the first worker."""
        uwsgi = _api()
        is_spooler = getattr(uwsgi, "i_am_the_spooler", bool)
        return bool(uwsgi) and not (uwsgi.worker_id() or uwsgi.mule_id() or is_spooler())

    def server_id(self) -> int:
        return int(uwsgi.masterpid()) if (uwsgi := _api()) else 0

    def group_id(self) -> int:
        if not (uwsgi := _api()):
            return 0
        return self.server_id() or (os.getppid() if uwsgi.worker_id() > 1 else os.getpid())

    def install(self, controls: Controls, hooks: Hooks) -> None:
        if not (uwsgi := _api()):
            return
        if not getattr(uwsgi, "has_threads", False):
            log.warning(
                "this uWSGI runs threads only during requests, so verdicts wait: add --enable-threads"
            )
        if not self.is_supervisor():
            return

        def chain(_: object = None) -> None:
            theirs = getattr(uwsgi, "post_fork_hook", None)

            def post_fork_hook() -> None:
                controls.begin()
                if theirs:
                    theirs()

            hooks.set(uwsgi, "post_fork_hook", post_fork_hook)

        chain()
        # There is room for one hook. uwsgidecorators takes it, and so may the application.
        hooks.when_imported("uwsgidecorators", chain)
        controls.begin_on_write(lambda: bool(uwsgi.worker_id()))


def _api() -> Any:
    """The module that uWSGI builds into its interpreter, or None."""
    module = sys.modules.get("uwsgi")
    return module if hasattr(module, "masterpid") and not hasattr(module, "mock_calls") else None
