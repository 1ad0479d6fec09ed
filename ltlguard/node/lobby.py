"""What answers at a node's address while its process waits for the store: `ltlguard status` can ask why."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ltlguard.instrument.native import speedups
from ltlguard.node.context import Context
from ltlguard.protocol.v1 import node_pb2 as pb
from ltlguard.transport.ports import check_free
from ltlguard.transport.readers import can_start_threads
from ltlguard.transport.stream import CallError, Receiver

if TYPE_CHECKING:
    from ltlguard.node.peers import Network


class Lobby:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._network: Network | None = None
        self.has_served = False

    def open(self) -> None:
        if self._network or not (listen := self._context.settings.listen) or not can_start_threads():
            return
        from ltlguard.node.peers import Network

        with suppress(OSError, RuntimeError):
            check_free(listen)
            self._network, self.has_served = Network(self._context), True
            self._network.start({}, *self._handlers())

    def close(self) -> None:
        if self._network:
            self._network.close()
        self._network = None

    def _handlers(self) -> tuple[Mapping[str, Callable[[bytes], bytes]], Receiver]:
        methods = dict.fromkeys(("Exchange", "Settle", "Recall"), _decline)
        return {**methods, "Status": self._status}, lambda stream, _: stream.close()

    def _status(self, _: bytes) -> bytes:
        return pb.StatusReply(json=json.dumps(self._describe())).SerializeToString()

    def _describe(self) -> dict[str, Any]:
        context = self._context
        return {
            "node": context.settings.node,
            "pid": os.getpid(),
            "c_extension": bool(speedups),
            "processes": 1,
            "max_clock_skew_ns": context.settings.max_skew_ns,
            **{name: {} for name in ("peers", "properties", "refused", "lost")},
            "changes": 0,
            "packets_sent": 0,
            "store": context.store and context.store.describe(),
        }


def _decline(_: bytes) -> bytes:
    raise CallError("the node waits for its store")
