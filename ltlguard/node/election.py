"""Which processes are one node, and the attempts by which one of them comes to hold it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import TYPE_CHECKING

from ltlguard.config.addresses import is_loopback
from ltlguard.config.settings import Settings
from ltlguard.hosts import multiprocessing
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, Role, log
from ltlguard.node.feeder import FeederRole
from ltlguard.node.holder import HolderRole
from ltlguard.node.members import Group, joined_ns
from ltlguard.node.replica_client import ReplicaClient
from ltlguard.node.replica_holder import ReplicaHolderRole
from ltlguard.node.standby import StandbyRole
from ltlguard.node.store_client import StoreClient
from ltlguard.node.stored_holder import StoredHolderRole
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.v1.workers_pb2 import Death
from ltlguard.protocol.workers.election import Stage, next_stage
from ltlguard.protocol.workers.feeder import Feeder, Past
from ltlguard.protocol.workers.holder import Holder
from ltlguard.protocol.workers.replica_holder import ReplicaHolder
from ltlguard.protocol.workers.stored_holder import Claim, StoredHolder, resume
from ltlguard.protocol.workers.takeover import Predecessor, Start, begin, take_over
from ltlguard.transport.descriptors import check_headroom
from ltlguard.transport.ports import check_free
from ltlguard.transport.readers import can_start_threads

if TYPE_CHECKING:
    from ltlguard.node.peers import Network


def join(settings: Settings, plans: Sequence[Plan], group_id: int, now_ns: int) -> Group | None:
    """Processes are one node if they share its address and token, or else its store, or an ancestor and the rules."""
    tie: object = (group_id, [plan.fingerprint for plan in plans])
    if settings.listen:
        tie = (settings.listen, settings.security.token)
    elif settings.store:
        tie = settings.store.label
    name = blake2b(ascii((settings.node, tie)).encode(), digest_size=10).hexdigest()
    try:
        return Group.join(name, now_ns)
    except OSError as error:
        log.warning("processes of this node cannot find each other here, so none can take over: %s", error)
        return None


def next_role(context: Context, role: Role) -> Role:
    """Before each step."""
    if context.store:
        context.store.thread.resume()
    if isinstance(role, StoredHolderRole) and role.is_deposed:
        role = role.step_down()
    if isinstance(role, StandbyRole) and role.is_over:
        return Election(context, role.hand_over(), role.core.gateway.deaths).run()
    return Election(context, role).run() if isinstance(role, FeederRole) and role.is_candidate else role


class Election:
    """One election, by the rules of `protocol.workers.election`."""

    def __init__(self, context: Context, feeder: FeederRole, deaths: Iterable[Death] = ()) -> None:
        """`deaths` are those that the process has seen as a standby."""
        self._deaths = deaths
        self._context = context
        self._feeder = feeder
        self._network: Network | None = None
        self._reason = "its holder may be back in a moment"

    def run(self) -> Role:
        context, feeder, stage = self._context, self._feeder, Stage.LOCK
        if context.store and not (context.store.is_idle or context.store.is_refused):
            stage = Stage.HOLD  # It has been waiting for the store.
        else:
            feeder.lobby.close()
        try:
            while attempt := {Stage.LOCK: self._lock, Stage.BIND: self._bind}.get(stage):
                is_deferring = CLOCK.now_ns() < feeder.core.defers_until_ns
                stage = next_stage(
                    stage, won=attempt(), has_address=bool(context.settings.listen), is_deferring=is_deferring
                )
            if stage is Stage.HOLD:
                return self._hold()
            self._release()
            if stage is Stage.FEED_HERE:
                feeder.feed_here()
            else:
                feeder.feed_address(self._reason)
        except OSError as error:  # The host is out of descriptors or disk space, for now.
            self._release()
            feeder.postpone(str(error))
        return feeder

    def _hold(self) -> Role:
        context, feeder, store = self._context, self._feeder, self._context.store
        if store and not store.is_refused:
            return self._hold_stored(store)
        if store and context.group:
            context.group.note_unstored()
        start = _start(context, feeder.core, _predecessor(context, feeder.core))
        holder = Holder(context.setup, start, feeder.core, CLOCK.now_ns())
        _doubt_without_group(context, holder)
        if (advertise := context.settings.advertise) and not is_loopback(advertise):
            reason = f"node {context.settings.node!r} cannot use its store, so other replicas may hold it too"
            holder.relay.doubt("replicas", reason)
        return HolderRole(context, holder, feeder, self._network)

    def _hold_stored(self, store: StoreClient) -> Role:
        context, feeder, group = self._context, self._feeder, self._context.group
        if isinstance(store, ReplicaClient) and store.is_idle:
            return StandbyRole(context, feeder, store)
        # This process has the lock, so none of the others holds the node.
        checkpoint = store.claim(feeder.core.member, group.others() if group else (), feeder.stand_again)
        if checkpoint is None:
            if not store.is_refused:
                feeder.await_store()
            return feeder
        feeder.lobby.close()
        predecessor = _predecessor(context, feeder.core)
        try:
            # A new store takes over what this host knows.
            start = None if checkpoint.state else _start(context, feeder.core, predecessor)
            claim = Claim(
                checkpoint,
                store.vacant_ns,
                _first_joined_ns(context, feeder.core),
                [*(group.others() if group else ()), *(death.member for death in self._deaths)],
                _new_incarnation(),
                ran_without=bool((group and group.take_unstored()) or (predecessor and predecessor.snapshot)),
            )
            start = start or resume(context.setup, claim)
            parts = context.setup, start, feeder.core, CLOCK.now_ns(), claim
            if isinstance(store, ReplicaClient) and store.listing:
                return ReplicaHolderRole(
                    context, ReplicaHolder(*parts, store.listing, self._deaths), feeder, store
                )
            _doubt_without_group(context, holder := StoredHolder(*parts))
            return StoredHolderRole(context, holder, feeder, store)
        except MalformedError as error:
            store.refuse(f"it is corrupt ({error})")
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
            store = self._context.store
            # Without threads it holds the node only to hand it on. With a store it binds once it has claimed that.
            if (not store or store.is_refused) and can_start_threads():
                from ltlguard.node.peers import Network

                self._network = Network(self._context)
        except OSError as error:
            self._reason = error.strerror or str(error)
            return False
        return True

    def _release(self) -> None:
        if self._network:
            self._network.close()
        if self._context.store:
            self._context.store.let_go()
        if self._context.group:
            self._context.group.release()


def _doubt_without_group(context: Context, holder: Holder) -> None:
    if reason := _reason_for_doubt(context):
        log.warning("%s, so verdicts are not certain. Set TMPDIR to a writable directory", reason)
        holder.relay.doubt("group", reason)


def _reason_for_doubt(context: Context) -> str | None:
    """Without a group, only an address unites processes, and only a peer remembers an earlier one."""
    settings = context.settings
    if context.group:
        return None
    if not settings.listen and (hasattr(os, "fork") or multiprocessing.is_child()):
        return f"a process of node {settings.node!r} cannot tell whether it is alone"
    if context.server_id and len(settings.peers) < 2 and (not context.store or context.store.is_refused):
        return f"a worker of node {settings.node!r} cannot tell whether another came before it"
    return None


def _predecessor(context: Context, feeder: Feeder) -> Predecessor | None:
    had_holder = feeder.past is not Past.NOTHING
    if context.group:
        return context.group.begin_holding(context.server_id, had_holder)
    return Predecessor(None) if had_holder else None


def _start(context: Context, feeder: Feeder, predecessor: Predecessor | None) -> Start:
    if predecessor:
        start = take_over(context.setup, _new_incarnation(), predecessor, CLOCK.now_ns())
        if start.warning:
            log.warning("%s", start.warning)
        return start
    first_ns = _first_joined_ns(context, feeder)
    if group := context.group:
        for member in group.others():
            if joined_ns(member) < first_ns:  # Left by an earlier run of the service.
                group.reap(member)
    # What a refused store holds is as good as forgotten.
    return begin(
        context.setup,
        _new_incarnation(),
        first_ns,
        restarted=bool(context.store and context.store.is_refused),
    )


def _first_joined_ns(context: Context, feeder: Feeder) -> int:
    return min([feeder.joined_ns, *map(joined_ns, context.group.living() if context.group else ())])


def _new_incarnation() -> int:
    return int.from_bytes(os.urandom(8)) | 1
