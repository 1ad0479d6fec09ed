"""What to say when a private interface of another package has gone. docs/development.md lists those that we use."""

from __future__ import annotations

from functools import cache

from ltlguard.log import log


@cache
def warn_missing(what: str, consequence: str) -> None:
    """Once in a process."""
    log.warning("ltlguard cannot find %s in the installed version, so %s", what, consequence)
