"""Calls to one node over gRPC."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import Any, cast

import grpc

from ltlguard import realtime
from ltlguard.transport.security import Security
from ltlguard.transport.server import GRACE_S, OPTIONS, SERVICE
from ltlguard.transport.stream import CallError, Receiver

_CLIENT_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),
]


class _RealTimeout(float):
    """gRPC adds a timeout to `time.time()` and holds the sum against the system's clock.

    While a host has turned `time.time()` back, every call would be late before it began.
    """

    def __radd__(self, _: float) -> float:
        return realtime.time() + float(self)


class Client:
    def __init__(
        self, address: str, security: Security, untraced: Callable[[Any], Any] = lambda f: f, host: str = ""
    ) -> None:
        """`host` is what the server's certificate names, if not the host in `address`."""
        self._host = host
        self._address = address
        self._security = security
        self._untraced = untraced
        self._metadata = (("authorization", security.authorization),) if security.authorization else ()
        self._channel = self._open()
        self._has_answered = False

    def call(self, method: str, request: bytes, timeout_s: float, *, reconnects: bool = True) -> bytes:
        """Raises CallError."""
        try:
            call: Any = self._channel.unary_unary(f"/{SERVICE}/{method}")
            answer = bytes(call(request, timeout=_RealTimeout(timeout_s), metadata=self._metadata))
        except grpc.RpcError as error:
            # A connection that worked may have gone silent. One that is slow to open gets the time it needs.
            is_late = cast(grpc.Call, error).code() is grpc.StatusCode.DEADLINE_EXCEEDED
            if reconnects and self._has_answered and is_late:
                self.reconnect()
            raise CallError(_describe(error)) from None
        except ValueError:
            raise CallError("the channel is closed") from None
        self._has_answered = True
        return answer

    def reconnect(self) -> None:
        """Try anew at the next call, however recently an attempt failed."""
        stale, self._channel = self._channel, self._open()
        self._has_answered = False
        stale.close()

    def close(self) -> None:
        """Also ends the calls under way."""
        self._channel.close()

    def _open(self) -> grpc.Channel:
        security = self._security
        options: list[tuple[str, object]] = [*OPTIONS, *_CLIENT_OPTIONS]
        if security.cert or security.ca:
            options = [*options, ("grpc.ssl_target_name_override", self._host)] if self._host else options
            credentials = grpc.ssl_channel_credentials(security.ca, security.key, security.cert)
            return cast(
                grpc.Channel, self._untraced(grpc.secure_channel)(self._address, credentials, options)
            )
        return cast(grpc.Channel, self._untraced(grpc.insecure_channel)(self._address, options))


class RemoteStream(Client):
    """The stream of a process that feeds a node on another host."""

    def __init__(
        self,
        address: str,
        security: Security,
        untraced: Callable[[Any], Any],
        receiver: Receiver,
        host: str = "",
    ) -> None:
        super().__init__(address, security, untraced, host)
        self.error = ""
        self._frames: SimpleQueue[bytes | None] = SimpleQueue()
        call: Any = self._channel.stream_stream(f"/{SERVICE}/Feed")
        replies = call(iter(self._frames.get, None), metadata=self._metadata)
        self._reader = Thread(
            target=self._read, args=(replies, receiver), name="ltlguard-stream", daemon=True
        )
        self._reader.start()

    def send(self, frame: bytes) -> None:
        self._frames.put(frame)

    def close(self) -> None:
        self._frames.put(None)
        super().close()
        self._reader.join(GRACE_S)

    def _read(self, replies: Any, receiver: Receiver) -> None:
        with suppress(ValueError):
            try:
                for frame in replies:
                    receiver(self, frame)
            except grpc.RpcError as error:
                self.error = _describe(error)
        receiver(self, None)


def _describe(error: Any) -> str:
    return f"{error.code().name}: {ascii(error.details())[1:-1][:300]}"
