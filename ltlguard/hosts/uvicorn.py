"""uvicorn. Its workers are children of multiprocessing."""

from __future__ import annotations

import os
import signal
import sys
from itertools import pairwise

from ltlguard.hosts import multiprocessing
from ltlguard.hosts.base import Controls, Host
from ltlguard.hosts.hooks import Hooks
from ltlguard.hosts.process import arguments_of


class Uvicorn(Host):
    name = "uvicorn"

    def is_supervisor(self) -> bool:
        """It never imports the application, but `opentelemetry-instrument` starts us in it."""
        if (arguments := arguments_of("uvicorn")) is None or multiprocessing.is_child():
            return False
        words = [part for word in arguments for part in word.split("=", 1)]
        count = dict(pairwise(words)).get("--workers") or os.environ.get("UVICORN_WORKERS")
        count = count or os.environ.get("WEB_CONCURRENCY", "")
        return "--reload" in words or (count.isdecimal() and int(count) > 1)

    def server_id(self) -> int:
        return multiprocessing.parent_id() if "uvicorn" in sys.modules and multiprocessing.is_child() else 0

    def install(self, controls: Controls, hooks: Hooks) -> None:
        """After shutting down it raises its signal again with the default action, which skips every exit hook.

        A handler of our own would not run while the main thread is stuck, and the service would outlive its SIGTERM.
        """

        def exit_if_fatal(number: int) -> None:
            if number in (signal.SIGTERM, signal.SIGINT) and signal.getsignal(number) == signal.SIG_DFL:
                controls.exit()

        hooks.before(signal, "raise_signal", exit_if_fatal)
