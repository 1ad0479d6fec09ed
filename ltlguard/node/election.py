"""Which processes are one node, and which of them holds its monitor."""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import blake2b

from ltlguard.config.settings import Settings
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, Role, log
from ltlguard.node.feeder import Feeder
from ltlguard.node.holder import Holder
from ltlguard.node.members import Group
from ltlguard.protocol.search.plan import Plan
from ltlguard.transport.descriptors import check_headroom
from ltlguard.transport.ports import check_free


def join(settings: Settings, plans: Sequence[Plan], group_id: int, joined_ns: int) -> Group | None:
    """Processes are one node if they share its address and token or, without one, an ancestor and the rules."""
    tie = (
        (settings.listen, settings.security.token)
        if settings.listen
        else (group_id, [plan.fingerprint for plan in plans])
    )
    name = blake2b(ascii((settings.node, tie)).encode(), digest_size=10).hexdigest()
    try:
        return Group.join(name, joined_ns)
    except OSError as error:
        log.warning("processes of this node cannot find each other here, so none can take over: %s", error)
        return None


def elect(context: Context, feeder: Feeder) -> Role:
    """Hold the node if no process of this host does and its address is free; otherwise feed the one that does."""
    try:
        return _elect(context, feeder)
    except OSError as error:  # The host is out of descriptors or disk space, for now.
        if context.group:
            context.group.release()
        feeder.postpone(str(error))
        return feeder


def _elect(context: Context, feeder: Feeder) -> Role:
    group, listen = context.group, context.settings.listen
    if group and not group.is_intact():
        raise OSError("the service has closed ltlguard's descriptors")
    if group and not group.try_hold():
        feeder.connect(None)
        return feeder
    check_headroom()
    if not listen:
        return Holder(context, feeder, None)
    from ltlguard.node.peers import Network

    try:
        if CLOCK.now_ns() < feeder.defers_until_ns:
            raise OSError("its holder may be back in a moment")
        check_free(listen)
        network = Network(context)
    except OSError as error:
        if group:
            group.release()
        feeder.connect(error.strerror or str(error))
        return feeder
    try:
        return Holder(context, feeder, network)
    except OSError:
        network.close()
        raise
