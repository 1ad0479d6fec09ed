"""What answers at a standby's address: it passes the calls of peers, and of `ltlguard status`, on to the holder."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from ltlguard.config.settings import Settings
from ltlguard.node.context import Context
from ltlguard.node.lobby import Lobby
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.transport.stream import CallError, Receiver

if TYPE_CHECKING:
    from ltlguard.transport.client import Client

METHODS = "Exchange", "Settle", "Recall", "Status"
FORWARDED = "Forwarded"
"""Put before a method's name. Only a holder has such methods, so no call goes round in a circle."""
TIMEOUT_S = 2.5


def with_forwarded(methods: Mapping[str, Callable[[bytes], bytes]]) -> dict[str, Callable[[bytes], bytes]]:
    return {prefix + name: method for name, method in methods.items() for prefix in ("", FORWARDED)}


def certified_host(settings: Settings) -> str:
    """What every replica's certificate names: the host in the node's address."""
    return settings.peers.get(settings.node, "").rpartition(":")[0].strip("[]")


class Forwarder(Lobby):
    """`feed` takes the streams of processes that have reached this one over the network."""

    def __init__(self, context: Context, feed: Receiver) -> None:
        super().__init__(context)
        self._feed = feed
        self.holder: Client | None = None

    def _handlers(self) -> tuple[Mapping[str, Callable[[bytes], bytes]], Receiver]:
        return {name: partial(self._forward, name) for name in METHODS}, self._feed

    def _describe(self) -> dict[str, Any]:
        return super()._describe() | {"standby": True}

    def _forward(self, method: str, request: bytes) -> bytes:
        try:
            if (holder := self.holder) is None:
                raise CallError("this replica has no link to the holder")
            return holder.call(
                FORWARDED + method, request, TIMEOUT_S + len(request) / 10**6, reconnects=False
            )
        except CallError as error:
            code, _, detail = str(error).partition(": ")
            if code == "INVALID_ARGUMENT":
                raise MalformedError("malformed", detail) from None
            if method == "Status":
                return self._status(request)
            raise
