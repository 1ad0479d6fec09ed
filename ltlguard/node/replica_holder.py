"""Runs `protocol.workers.replica_holder`."""

from __future__ import annotations

from typing import Any

from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.node.feeder import FeederRole
from ltlguard.node.forwarder import with_forwarded
from ltlguard.node.replica_client import ReplicaClient
from ltlguard.node.stored_holder import StoredHolderRole
from ltlguard.protocol.workers.replica_holder import ReplicaHolder


class ReplicaHolderRole(StoredHolderRole):
    core: ReplicaHolder
    _store: ReplicaClient

    def __init__(
        self, context: Context, core: ReplicaHolder, feeder: FeederRole, store: ReplicaClient
    ) -> None:
        super().__init__(context, core, feeder, store)
        self._feeds.replicas = core.replicas
        self._service.methods = with_forwarded(self._service.methods)
        store.on_listing = lambda listing: core.listed(listing, CLOCK.now_ns())
        store.check_in()
        if len(core.replicas.listing.live) > 1:
            log.info("this replica now holds node %r", context.settings.node)

    @property
    def is_deposed(self) -> bool:
        return super().is_deposed or self.core.must_step_down(CLOCK.now_ns())

    def leave(self) -> bool:
        return super().leave() and (not self.core.has_given_up or self._store.sign_off())

    def step_down(self) -> FeederRole:
        if self.core.has_given_up:
            log.info("this replica has passed node %r on to one that suits better", self.relay.node)
        elif not super().is_deposed:
            log.warning(
                "this replica was paused or cut off, so another may hold node %r by now", self.relay.node
            )
        self._store.let_go()
        return super().step_down()

    def describe(self) -> dict[str, Any]:
        replicas, own = self.core.replicas, self.core.member
        states = dict.fromkeys(replicas.unreachable, "unreachable") | {own: "holder"}
        listed = [
            {"address": each.address, "state": states.get(name, "standby"), "preferred": each.is_preferred}
            for name, each in replicas.listing.live.items()
        ]
        return super().describe() | {"replicas": sorted(listed, key=lambda each: str(each["address"]))}
