"""Runs `protocol.workers.stored_holder`: a holder whose effects include requests to its store."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from ltlguard.changes import Change
from ltlguard.node.clock import CLOCK
from ltlguard.node.context import Context, log
from ltlguard.node.feeder import FeederRole
from ltlguard.node.holder import HolderRole
from ltlguard.node.store_client import State, StoreClient
from ltlguard.protocol.relay.pages import KeyState
from ltlguard.protocol.relay.wire import MalformedError, parse
from ltlguard.protocol.v1 import node_pb2 as pb
from ltlguard.protocol.workers.effects import HolderEffects
from ltlguard.protocol.workers.stored_holder import StoredHolder

DELIVERY_S = 0.25
"""How long the commit that removes reports from the store waits for them to be delivered."""


class StoredHolderRole(HolderRole):
    core: StoredHolder

    def __init__(self, context: Context, core: StoredHolder, feeder: FeederRole, store: StoreClient) -> None:
        self._store = store
        self._has_reported = False
        super().__init__(context, core, feeder, None)

    @property
    def is_deposed(self) -> bool:
        return self._store.state is not State.CLAIMED

    @property
    def is_saving(self) -> bool:
        return not (self._store.is_reported or self.is_deposed)

    def step(self, changes: list[Change], watermark_ns: int) -> int:
        try:
            return min(super().step(changes, watermark_ns), self._store.review())
        except MalformedError as error:
            self._store.refuse(f"it is corrupt ({error})")
            return watermark_ns

    def leave(self) -> bool:
        return super().leave() or not self.is_saving

    def close(self) -> None:
        if not self.core.has_given_up:
            log.error(
                "this process could not commit its last changes to the store %s, so they count as lost",
                self._store.address.label,
            )
        super().close()

    def step_down(self) -> FeederRole:
        """The role to go on in, once the store is no longer this process's.

        It keeps its host's lock. Another process there has never read the store, and so could find no other replica.
        """
        feeder = FeederRole(self._context, CLOCK.now_ns(), had_holder=True)
        feeder.core = self.core.step_down()
        for wait in self._barrier.waits:
            feeder.flush(*wait)
        self._end_holding()
        return feeder

    def describe(self) -> dict[str, Any]:
        description = super().describe()
        for rule, pager in self.core.stored.pagers.items():
            each = description["properties"][self.relay.watches[rule].rule.name]
            each["keys"], each["keys_in_memory"] = pager.live, each["keys"]
        return description

    def look_up(self, key: str, reply: Callable[[dict[int, KeyState]], object]) -> None:
        pagers = self.core.stored.pagers
        found = {rule: state for rule, pager in pagers.items() if (state := pager.peek(key))}

        def finish(rows: dict[int, bytes]) -> None:
            try:
                found.update({rule: pagers[rule].decode(data) for rule, data in rows.items()})
            except MalformedError as error:
                self._store.refuse(f"it is corrupt ({error})")
            else:
                reply(found)

        self._store.read([rule for rule in pagers if rule not in found], key, finish)

    def _carry_out(self, effects: HolderEffects) -> None:
        super()._carry_out(effects)
        self._has_reported |= bool(effects.reports)
        for peer in effects.recalls:
            request = pb.RecallRequest(sender=self.relay.node).SerializeToString()
            self._call(peer, "Recall", request, partial(self._recalled, peer))
        if effects.request:
            waits = self._has_reported and effects.request.commit is not None
            self._has_reported &= not waits
            deliver = partial(self._context.reporter.flush, DELIVERY_S) if waits else None
            self._store.run(effects.request, deliver, self.core.complete)

    def _recalled(self, peer: str, answer: bytes | None) -> None:
        try:
            position = None if answer is None else parse(pb.Position, answer)
        except MalformedError:
            position = None
        self.core.recalled(peer, position, CLOCK.now_ns())
