"""The interface between ltlguard and a server or runner."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from ltlguard.hosts.hooks import Hooks


class Controls(Protocol):
    """What a host's hooks can have ltlguard do in this process. None of it raises."""

    def begin(self) -> None:
        """The process runs the application from now on, so it joins its node. It may have done so already."""

    def begin_on_write(self, condition: Callable[[], bool]) -> None:
        """Begin just before the first write at which the condition holds."""

    def suspend(self) -> bool:
        """Hand the node over and end every thread, until `begin`. Returns whether the process had begun."""

    def exit(self) -> None:
        """The process is about to end without running exit hooks."""


@dataclass(frozen=True)
class ForkPlan:
    """What becomes of the child of a fork. By default it joins the node at once."""

    is_ignored: bool = False
    """Nothing is done, in either process. Should the child write after all, that write notices the fork."""
    execs: bool = False
    """It is about to become another program."""
    returns: bool = True
    """It returns from the calls that it inherits."""
    is_deferred: bool = False
    """It joins only when a hook calls `begin`."""
    begins_on_write: bool = False
    """Its first write is to be that hook."""
    begins_before: tuple[Any, str] | None = None
    """The owner and name of the function that is to be that hook."""


class Host:
    """Every answer is about the current process, and is the default where this host does not run it."""

    name: ClassVar[str]
    relies_on: ClassVar[Mapping[str, Sequence[str]]] = {}
    """By module: the private names that this class needs. It is not used where one is missing."""

    def is_supervisor(self) -> bool:
        """Whether the process only starts workers. It may import the application, but does not run it."""
        return False

    def server_id(self) -> int:
        """The process that will replace this one when it exits."""
        return 0

    def group_id(self) -> int:
        """A number that the processes of one node share, for a node that has no address. By default, the server's."""
        return 0

    def plan_fork(self) -> ForkPlan | None:
        """For the fork that this thread is making."""
        return None

    def install(self, controls: Controls, hooks: Hooks) -> None:
        """Called at the start, in any process. The children of forks inherit the hooks."""

    def on_join(self, controls: Controls, hooks: Hooks) -> None:
        """Called in each process as it joins its node."""
