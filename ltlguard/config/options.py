"""The `LTLGUARD_*` variables and the arguments of `start`, as one set of options."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import TypeVar

from ltlguard.config.errors import ConfigError
from ltlguard.config.properties import OPTIONS
from ltlguard.config.values import at
from ltlguard.logic.suggest import did_you_mean

PREFIX = "LTLGUARD_"
NAMES = (
    *("formula", *OPTIONS, "spec", "key_expiry", "max_keys"),
    *("node", "peers", "listen", "advertise", "pace", "max_clock_skew", "max_clock_lead"),
    *("token", "tls_cert", "tls_key", "tls_ca", "insecure"),
    *("spans", "store", "verdict_file", "record_file", "history_limit", "exit_timeout", "disabled", "strict"),
)
_SERVICE_LINK = r"_(SERVICE_HOST|SERVICE_PORT(_.+)?|PORT(_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?)?)"

_Value = TypeVar("_Value")
_Default = TypeVar("_Default")


class Options:
    """An argument beats its variable. None and blank text count as not given."""

    def __init__(self, environ: Mapping[str, str], overrides: Mapping[str, object]) -> None:
        self.environ = environ
        self._overrides = overrides

    def __contains__(self, name: str) -> bool:
        return _is_given(self._raw(name))

    def get(self, name: str, read: Callable[[object], _Value], default: _Default) -> _Value | _Default:
        if name not in self:
            return default
        with at(self.place(name)):
            return read(self._raw(name))

    def place(self, name: str) -> str:
        """The option as the user wrote it."""
        return f"the argument {name}" if _is_given(self._overrides.get(name)) else PREFIX + name.upper()

    def check_arguments(self) -> None:
        for name in self._overrides:
            if name not in NAMES:
                raise ConfigError(f"there is no argument {name!r}. {did_you_mean(name, NAMES)}".strip())

    def unknown_variables(self) -> dict[str, str]:
        """Each variable with our prefix that means nothing, with a hint if it is close to one that does."""
        known = [name.upper() for name in NAMES]
        # The prefix is left out of the comparison: with it, every name is close to every other.
        return {
            variable: did_you_mean(variable[len(PREFIX) :], known).replace("'", "'" + PREFIX, 1)
            for variable, value in sorted(self.environ.items())
            if variable.upper().startswith(PREFIX)
            and variable.removeprefix(PREFIX) not in known
            and _is_given(value)
            and not self._is_service_link(variable)
        }

    def _is_service_link(self, variable: str) -> bool:
        """Kubernetes gives each pod such variables for every Service, and one may be called `ltlguard-node`."""
        services = (
            name.removesuffix("_SERVICE_HOST") for name in self.environ if name.endswith("_SERVICE_HOST")
        )
        return any(re.fullmatch(re.escape(service) + _SERVICE_LINK, variable) for service in services)

    def _raw(self, name: str) -> object:
        override = self._overrides.get(name)
        return override if _is_given(override) else self.environ.get(PREFIX + name.upper())


def _is_given(value: object) -> bool:
    return bool(value.strip()) if isinstance(value, str) else value is not None
