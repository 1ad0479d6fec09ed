"""Which processes are one node, and the attempts by which one of them comes to hold it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from hashlib import blake2b
from typing import TYPE_CHECKING

from ltlguard.config.settings import Settings
from ltlguard.hosts import multiprocessing
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, Role, log
from ltlguard.node.feeder import FeederRole
from ltlguard.node.holder import HolderRole
from ltlguard.node.members import Group, joined_ns
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.workers.election import Stage, next_stage
from ltlguard.protocol.workers.feeder import Feeder, Past
from ltlguard.protocol.workers.takeover import Predecessor, Start, begin, take_over
from ltlguard.transport.descriptors import check_headroom
from ltlguard.transport.ports import check_free
from ltlguard.transport.readers import can_start_threads

if TYPE_CHECKING:
    from ltlguard.node.peers import Network


def join(settings: Settings, plans: Sequence[Plan], group_id: int, now_ns: int) -> Group | None:
    """Processes are one node if they share its address and token or, without one, an ancestor and the rules."""
    tie = (
        (settings.listen, settings.security.token)
        if settings.listen
        else (group_id, [plan.fingerprint for plan in plans])
    )
    name = blake2b(ascii((settings.node, tie)).encode(), digest_size=10).hexdigest()
    try:
        return Group.join(name, now_ns)
    except OSError as error:
        log.warning("processes of this node cannot find each other here, so none can take over: %s", error)
        return None


class Election:
    """One election, by the rules of `protocol.workers.election`."""

    def __init__(self, context: Context, feeder: FeederRole) -> None:
        self._context = context
        self._feeder = feeder
        self._network: Network | None = None
        self._reason = "its holder may be back in a moment"

    def run(self) -> Role:
        context, feeder, stage = self._context, self._feeder, Stage.LOCK
        try:
            while attempt := {Stage.LOCK: self._lock, Stage.BIND: self._bind}.get(stage):
                is_deferring = CLOCK.now_ns() < feeder.core.defers_until_ns
                stage = next_stage(
                    stage, won=attempt(), has_address=bool(context.settings.listen), is_deferring=is_deferring
                )
            if stage is Stage.HOLD:
                start = _start(context, feeder.core)
                if reason := _reason_for_doubt(context):
                    log.warning("%s, so verdicts are not certain. Set TMPDIR to a writable directory", reason)
                    start.relay.doubt("group", reason)
                return HolderRole(context, start, feeder, self._network)
            self._release()
            if stage is Stage.FEED_HERE:
                feeder.feed_here()
            else:
                feeder.feed_address(self._reason)
        except OSError as error:  # The host is out of descriptors or disk space, for now.
            self._release()
            feeder.postpone(str(error))
        return feeder

    def _lock(self) -> bool:
        group = self._context.group
        if group and not group.is_intact():
            raise OSError("the service has closed ltlguard's descriptors")
        if not (group or self._context.may_hold):
            raise OSError("this process cannot hold it, and has no directory in which to find one that does")
        if group and not (self._context.may_hold and group.try_hold()):
            return False
        check_headroom()
        return True

    def _bind(self) -> bool:
        try:
            check_free(self._context.settings.listen or "")
            if can_start_threads():  # Otherwise it holds the node only to hand it on.
                from ltlguard.node.peers import Network

                self._network = Network(self._context)
        except OSError as error:
            self._reason = error.strerror or str(error)
            return False
        return True

    def _release(self) -> None:
        if self._network:
            self._network.close()
        if self._context.group:
            self._context.group.release()


def _reason_for_doubt(context: Context) -> str | None:
    """Without a group, only an address unites processes, and only a peer remembers an earlier one."""
    settings = context.settings
    if context.group:
        return None
    if not settings.listen and (hasattr(os, "fork") or multiprocessing.is_child()):
        return f"a process of node {settings.node!r} cannot tell whether it is alone"
    if context.server_id and len(settings.peers) < 2:
        return f"a worker of node {settings.node!r} cannot tell whether another came before it"
    return None


def _start(context: Context, feeder: Feeder) -> Start:
    group, incarnation = context.group, int.from_bytes(os.urandom(8)) | 1
    had_holder = feeder.past is not Past.NOTHING
    goes_on, snapshot = group.begin_holding(context.server_id, had_holder) if group else (False, None)
    if goes_on or had_holder:
        return take_over(context.setup, incarnation, Predecessor(snapshot), CLOCK.now_ns())
    first_ns = min([feeder.joined_ns, *map(joined_ns, group.living() if group else ())])
    for member in group.others() if group else ():
        if group and joined_ns(member) < first_ns:  # Left by an earlier run of the service.
            group.reap(member)
    return begin(context.setup, incarnation, first_ns)
