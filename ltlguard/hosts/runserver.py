"""Django's `runserver`. Its first process imports the application, and then only restarts a second one."""

from __future__ import annotations

import os
import sys
from typing import ClassVar

from ltlguard.hosts.base import Controls, Host
from ltlguard.hosts.hooks import Hooks
from ltlguard.hosts.process import arguments_of

_IN_CHILD = "RUN_MAIN"


class Runserver(Host):
    name = "Django"
    relies_on: ClassVar = {"django.utils.autoreload": ["DJANGO_AUTORELOAD_ENV", "restart_with_reloader"]}

    def is_supervisor(self) -> bool:
        return _reloads() and os.environ.get(_IN_CHILD) != "true"

    def server_id(self) -> int:
        return os.getppid() if _reloads() and os.environ.get(_IN_CHILD) == "true" else 0

    def install(self, controls: Controls, hooks: Hooks) -> None:
        """Other commands use the reloader too, and show that only when they start it."""
        hooks.when_imported(
            "django.utils.autoreload",
            lambda autoreload: hooks.before(autoreload, "restart_with_reloader", controls.suspend),
        )


def _reloads() -> bool:
    if "django.core.management" in sys.modules:
        arguments = sys.argv[1:] if "runserver" in sys.orig_argv else []
    else:  # Other frameworks have a `manage.py runserver` too.
        programs = ["django", "django-admin", *["manage.py"] * ("DJANGO_SETTINGS_MODULE" in os.environ)]
        arguments = next(filter(None, map(arguments_of, programs)), [])
    return arguments[:1] == ["runserver"] and "--noreload" not in arguments
