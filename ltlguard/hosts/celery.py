"""Celery, through its signals. With the prefork pool the main process imports the tasks, and runs none."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from importlib import import_module
from itertools import pairwise
from typing import Any, ClassVar

from ltlguard.hosts import multiprocessing
from ltlguard.hosts.base import Controls, ForkPlan, Host
from ltlguard.hosts.hooks import Hooks
from ltlguard.hosts.process import arguments_of, number_for, own_call


class Celery(Host):
    name = "Celery"
    relies_on: ClassVar = {"billiard.popen_fork": ["Popen._launch"]}

    def __init__(self) -> None:
        self._group_id = 0
        """Workers that share a broker share the tasks."""
        self._runs_tasks = False
        """The main process does so itself: its pool has threads, or greenlets, or is `solo`."""

    def is_supervisor(self) -> bool:
        """The pool is not known at import, so every worker's main process passes for one until it is."""
        words = pairwise(["", *(arguments_of("celery") or ())])
        is_worker = any(word == "worker" and option not in ("-A", "--app") for option, word in words)
        return is_worker and not (self._runs_tasks or _is_pool_process() or multiprocessing.is_child())

    def server_id(self) -> int:
        return os.getppid() if _is_pool_process() else 0

    def group_id(self) -> int:
        if "--billiard-fork" in sys.orig_argv:  # A pool process that was spawned, and has seen no signal yet.
            return multiprocessing.inherited_group_id()
        return self._group_id

    def plan_fork(self) -> ForkPlan | None:
        if not own_call("billiard.popen_fork", "_launch"):
            return None
        return ForkPlan(returns=False, is_deferred=self.is_supervisor())

    def install(self, controls: Controls, hooks: Hooks) -> None:
        def set_up(sender: Any, **_: object) -> None:
            pool = import_module("celery.concurrency").get_implementation(sender.pool_cls)
            self._group_id = number_for(self.name, sender.app.conf.broker_read_url)
            hooks.set_variable(multiprocessing.GROUP_VARIABLE, str(self._group_id))
            modules = [kind.__module__ for kind in pool.__mro__]
            self._runs_tasks = "celery.concurrency.prefork" not in modules
            if self._runs_tasks:
                controls.begin()

        def may_write(**_: object) -> None:
            """The main process does run handlers of some failures, and of signals."""
            controls.begin_on_write(lambda: True)

        def begin_in_pool(**_: object) -> None:
            controls.begin()
            if _is_pool_process():  # Connected only now, this runs after the application's receivers.
                connect("worker_process_shutdown", lambda **_: controls.exit())

        def connect(name: str, receiver: Callable[..., object]) -> None:
            signal = getattr(sys.modules["celery.signals"], name)
            signal.connect(receiver, weak=False)
            hooks.callback(signal.disconnect, receiver)

        def connect_all(_: object) -> None:
            connect("worker_init", set_up)
            connect("worker_ready", may_write)
            connect("beat_init", may_write)
            connect("worker_process_init", begin_in_pool)

        hooks.when_imported("celery.signals", connect_all)


def _is_pool_process() -> bool:
    current = getattr(sys.modules.get("billiard.process"), "current_process", None)
    return "--billiard-fork" in sys.orig_argv or hasattr(current and current(), "index")
