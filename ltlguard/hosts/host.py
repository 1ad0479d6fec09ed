"""What kind of process we are a guest in. Each question goes to the hosts in turn, and the first answer counts."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import reduce
from typing import TypeVar

from ltlguard.hosts import prefork
from ltlguard.hosts.base import Controls, ForkPlan, Host
from ltlguard.hosts.celery import Celery
from ltlguard.hosts.daemon import PythonDaemon
from ltlguard.hosts.granian import Granian
from ltlguard.hosts.green import GreenThreads
from ltlguard.hosts.gunicorn import Gunicorn
from ltlguard.hosts.hooks import Hooks
from ltlguard.hosts.multiprocessing import Multiprocessing
from ltlguard.hosts.process import main_call
from ltlguard.hosts.rq import Rq
from ltlguard.hosts.runserver import Runserver
from ltlguard.hosts.subprocesses import Subprocess, Uvloop
from ltlguard.hosts.uvicorn import Uvicorn
from ltlguard.hosts.uwsgi import Uwsgi
from ltlguard.hosts.werkzeug import Werkzeug
from ltlguard.log import log

HOSTS: list[Host] = [
    Subprocess(),
    Uvloop(),
    PythonDaemon(),
    Rq(),
    Celery(),
    Gunicorn(),
    Uwsgi(),
    Granian(),
    Uvicorn(),
    Runserver(),
    Werkzeug(),
    GreenThreads(),
    Multiprocessing(),
]
"""The particular before the general."""

_Answer = TypeVar("_Answer")


def is_supervisor() -> bool:
    return bool(_ask(lambda host: host.is_supervisor()))


def server_id() -> int:
    """The server that will replace this process when it exits, or 0. Ask early: at exit the signs are gone."""
    return _ask(lambda host: host.server_id()) or 0


def group_id() -> int:
    return _ask(lambda host: host.group_id()) or server_id() or prefork.first_ancestor()


def plan_fork() -> ForkPlan:
    return _ask(lambda host: host.plan_fork()) or ForkPlan()


def install(controls: Controls, hooks: Hooks) -> None:
    _ask(lambda host: host.install(controls, hooks))


def on_join(controls: Controls, hooks: Hooks) -> None:
    _ask(lambda host: host.on_join(controls, hooks))


def is_sidecar() -> bool:
    return main_call("ltlguard.cli.serve") is not None


def _ask(question: Callable[[Host], _Answer]) -> _Answer | None:
    for host in tuple(HOSTS):
        try:
            _check(host)
            if answer := question(host):
                return answer
        except Exception as error:
            if host in HOSTS:
                HOSTS.remove(host)
                log.warning(
                    "ltlguard does not know this version of %s (%s: %s), so it takes its processes for "
                    "ordinary ones",
                    *(host.name, type(error).__name__, error),
                )
    return None


def _check(host: Host) -> None:
    """Raises AttributeError if an imported module lacks what the host relies on."""
    for name, paths in host.relies_on.items():
        module = sys.modules.get(name)
        if module and not getattr(module.__spec__, "_initializing", False):
            for path in paths:
                reduce(getattr, path.split("."), module)
