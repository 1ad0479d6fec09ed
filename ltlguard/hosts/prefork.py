"""Any server that forks its workers before they import ltlguard. Only Linux tells a process that it is one."""

from __future__ import annotations

import os

from ltlguard.hosts.process import status

_PARENT, _FLAGS, _STACK = 1, 6, 25
_FORKED_WITHOUT_EXEC = 0x40


def first_ancestor() -> int:
    """The process that started this program, which may be this one."""
    pid = os.getpid()
    own = status(pid)
    while own and int(own[_FLAGS]) & _FORKED_WITHOUT_EXEC:
        parent = status(int(own[_PARENT]))
        if not parent or parent[_STACK] != own[_STACK]:  # The process is an orphan.
            break
        pid, own = int(own[_PARENT]), parent
    return pid
