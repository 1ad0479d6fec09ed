"""Werkzeug's reloader, as in `flask run --debug`. Its first process ends up only restarting a second one."""

from __future__ import annotations

import os
from typing import Any, ClassVar

from ltlguard.hosts.base import Controls, Host
from ltlguard.hosts.hooks import Hooks


class Werkzeug(Host):
    name = "Werkzeug"
    relies_on: ClassVar = {"werkzeug._reloader": ["ReloaderLoop.restart_with_reloader"]}

    def server_id(self) -> int:
        return os.getppid() if os.environ.get("WERKZEUG_RUN_MAIN") == "true" else 0

    def install(self, controls: Controls, hooks: Hooks) -> None:
        """Nothing tells the first process apart until it starts the second."""

        def hook(reloader: Any) -> None:
            hooks.before(reloader.ReloaderLoop, "restart_with_reloader", lambda _: controls.suspend())

        hooks.when_imported("werkzeug._reloader", hook)
