"""A node's gRPC server. It checks credentials, and passes bytes on."""

from __future__ import annotations

import hmac
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

import grpc

from ltlguard.protocol.relay.wire import MAX_PACKET_BYTES, MalformedError
from ltlguard.transport.descriptors import keep_for_ever
from ltlguard.transport.health import HealthService
from ltlguard.transport.security import Security
from ltlguard.transport.stream import CallError, Receiver
from ltlguard.transport.workers import Workers

SERVICE = "ltlguard.v1.Node"
MAX_CALLS = 2048
GRACE_S = 0.1
"""For calls under way at closing. Cancelling them at once makes the peers' gRPC write to standard error."""
OPTIONS = [
    # gRPC refuses what is larger without telling us, so up to here the refusal is ours, and is counted.
    ("grpc.max_receive_message_length", 2 * MAX_PACKET_BYTES),
    # A connection whose other end vanished without a word is given up, which ends a stream on it.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),  # What newer versions of gRPC go by, in place of the last.
    ("grpc.http2.max_pings_without_data", 0),
]
_SERVER_OPTIONS = [("grpc.so_reuseport", 0), ("grpc.http2.min_ping_interval_without_data_ms", 5_000)]


class _ServedStream:
    def __init__(self) -> None:
        self.frames: SimpleQueue[bytes | None] = SimpleQueue()

    def send(self, frame: bytes) -> None:
        self.frames.put(frame)

    def close(self) -> None:
        self.frames.put(None)


class Server:
    """Takes the address at once, or raises OSError. Calls wait until `start`."""

    def __init__(
        self,
        address: str,
        security: Security,
        refused: Callable[[str, str], None],
        untraced: Callable[[Any], Any],
    ) -> None:
        self._authorization = security.authorization
        self._refused = refused
        self._workers = Workers()
        self._streams: set[_ServedStream] = set()
        self._health = HealthService(SERVICE)
        self._is_started = False
        self._server: grpc.Server = untraced(grpc.server)(
            self._workers, options=OPTIONS + _SERVER_OPTIONS, maximum_concurrent_rpcs=MAX_CALLS
        )
        try:
            if security.cert and security.key:
                wants_certificates = security.wants_client_certificates
                credentials = grpc.ssl_server_credentials(
                    [(security.key, security.cert)],
                    security.ca if wants_certificates else None,
                    wants_certificates,
                )
                self._server.add_secure_port(address, credentials)
            else:
                self._server.add_insecure_port(address)
        except RuntimeError as error:
            self._workers.shutdown()
            raise OSError(f"gRPC cannot listen on {address}") from error

    def start(self, methods: Mapping[str, Callable[[bytes], bytes]], feed: Receiver) -> None:
        """A method raises MalformedError to refuse a call, and CallError to have it made again."""
        # On the wire a unary call is a stream of one. Reading it so lets us refuse a stranger before its bytes.
        handlers: dict[str, Any] = {
            name: grpc.stream_unary_rpc_method_handler(partial(self._answer, method))
            for name, method in methods.items()
        }
        handlers["Feed"] = grpc.stream_stream_rpc_method_handler(partial(self._converse, feed))
        node = grpc.method_handlers_generic_handler(SERVICE, handlers)
        self._server.add_generic_rpc_handlers([node, self._health.handler()])
        self._start()

    def close(self) -> None:
        if not self._is_started:  # Only a server that has started gives its port back.
            try:
                self._start()
            except RuntimeError:
                return
        self._health.close()
        for stream in list(self._streams):
            stream.close()
        try:
            self._server.stop(GRACE_S).wait(1)
        except RuntimeError:
            # gRPC times the grace on a thread, and Python 3.12.2 starts none while it exits.
            self._server.wait_for_termination(GRACE_S)
            self._server.stop(None)
        self._workers.shutdown(GRACE_S)
        del self._server  # Its handlers refer back to us, and a fork must inherit none of it.

    def _start(self) -> None:
        self._is_started = True
        try:
            self._server.start()
        except RuntimeError:
            # Without the thread that serves, it can never stop, and freeing it waits for that.
            keep_for_ever(self._server)
            self._workers.shutdown()
            raise

    def _admit(self, context: grpc.ServicerContext) -> None:
        if self._authorization:
            shown = dict(context.invocation_metadata() or ()).get("authorization", "")
            if not hmac.compare_digest(str(shown).encode(), self._authorization.encode()):
                self._refused("credentials", f"{context.peer()} showed a wrong token, or none")
                context.abort(grpc.StatusCode.UNAUTHENTICATED, "wrong or missing token")

    def _answer(
        self, method: Callable[[bytes], bytes], requests: Iterator[bytes], context: grpc.ServicerContext
    ) -> bytes:
        self._admit(context)
        try:
            if (request := next(requests, None)) is None:
                raise CallError("the call was given up")
            return method(request)
        except MalformedError as error:
            self._refused(error.reason, str(error))
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        except (CallError, grpc.RpcError):
            context.abort(grpc.StatusCode.UNAVAILABLE, "the monitor is busy or stopping")

    def _converse(
        self, feed: Receiver, requests: Iterator[bytes], context: grpc.ServicerContext
    ) -> Iterator[bytes]:
        self._admit(context)
        self._streams.add(stream := _ServedStream())

        def read() -> None:
            with suppress(grpc.RpcError):
                for frame in requests:
                    feed(stream, frame)
            self._streams.discard(stream)
            stream.close()
            feed(stream, None)

        self._workers.submit(read)
        return iter(stream.frames.get, None)
