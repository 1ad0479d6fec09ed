"""granian. Its workers are children of multiprocessing, and each imports the application."""

from __future__ import annotations

import sys

from ltlguard.hosts import multiprocessing
from ltlguard.hosts.base import Host
from ltlguard.hosts.process import arguments_of


class Granian(Host):
    name = "granian"

    def is_supervisor(self) -> bool:
        # Without the interpreter's lock, its workers are threads.
        has_processes = getattr(sys, "_is_gil_enabled", lambda: True)()
        return has_processes and arguments_of("granian") is not None and not multiprocessing.is_child()

    def server_id(self) -> int:
        return multiprocessing.parent_id() if "granian" in sys.modules and multiprocessing.is_child() else 0
