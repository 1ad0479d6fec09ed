"""What answers at a node's address while its process waits for the store: `ltlguard status` can ask why."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from typing import TYPE_CHECKING

from ltlguard.node.context import Context
from ltlguard.protocol.v1 import node_pb2 as pb
from ltlguard.transport.ports import check_free
from ltlguard.transport.readers import can_start_threads
from ltlguard.transport.stream import CallError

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
            methods = dict.fromkeys(("Exchange", "Settle", "Recall"), _decline)
            self._network.start({}, {**methods, "Status": self._status}, lambda stream, _: stream.close())

    def close(self) -> None:
        if self._network:
            self._network.close()
        self._network = None

    def _status(self, _: bytes) -> bytes:
        context = self._context
        description = {
            "node": context.settings.node,
            "pid": os.getpid(),
            "processes": 1,
            "max_clock_skew_ns": context.settings.max_skew_ns,
            **{name: {} for name in ("peers", "properties", "refused", "lost")},
            "changes": 0,
            "packets_sent": 0,
            "store": context.store and context.store.describe(),
        }
        return pb.StatusReply(json=json.dumps(description)).SerializeToString()


def _decline(_: bytes) -> bytes:
    raise CallError("the node waits for its store")
