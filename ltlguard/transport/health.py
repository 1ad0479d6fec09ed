"""The standard gRPC health check, `grpc.health.v1.Health`.

It takes no token, because probes send none. So it tells only that the node's server runs, and few of its calls may be
open at once: strangers must not take the threads that peers need.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from threading import Semaphore
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.protobuf.wrappers_pb2 import Int32Value, StringValue

MAX_OPEN_CALLS = 16
"""Of each method."""
SERVING, NOT_SERVING, SERVICE_UNKNOWN = 1, 2, 3


class HealthService:
    """Knows the given service, and "" for the whole server.

    Its messages have the shape of protobuf's wrapper types. Definitions of our own would clash with those of
    grpcio-health-checking, in a host that uses it.
    """

    def __init__(self, service: str) -> None:
        self._services = ("", service)
        self._checks, self._watches = Semaphore(MAX_OPEN_CALLS), Semaphore(MAX_OPEN_CALLS)
        self._watchers: set[SimpleQueue[None]] = set()
        self._is_closed = False

    def handler(self) -> Any:
        # On the wire a unary request is a stream of one. Reading it so counts a call from before its bytes.
        methods: dict[str, Any] = {
            "Check": grpc.stream_unary_rpc_method_handler(self._check),
            "Watch": grpc.stream_stream_rpc_method_handler(self._watch),
        }
        return grpc.method_handlers_generic_handler("grpc.health.v1.Health", methods)

    def close(self) -> None:
        """Tell the watchers, and end their calls."""
        self._is_closed = True
        for watcher in self._watchers.copy():
            watcher.put(None)

    def _check(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> bytes:
        with _place(self._checks, context):
            if not self._is_known(requests, context):
                context.abort(grpc.StatusCode.NOT_FOUND, "unknown service")
            return _response(NOT_SERVING if self._is_closed else SERVING)

    def _watch(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        with _place(self._watches, context):
            is_known = self._is_known(requests, context)
            ended: SimpleQueue[None] = SimpleQueue()
            self._watchers.add(ended)
            try:
                if not self._is_closed:
                    yield _response(SERVING if is_known else SERVICE_UNKNOWN)
                    if context.add_callback(lambda: ended.put(None)):  # type: ignore[func-returns-value,unused-ignore]
                        ended.get()
                if is_known:
                    yield _response(NOT_SERVING)
            finally:
                self._watchers.discard(ended)

    def _is_known(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> bool:
        try:
            return StringValue.FromString(next(requests)).value in self._services
        except (DecodeError, StopIteration, UnicodeError, grpc.RpcError):
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, "expected a HealthCheckRequest")


@contextmanager
def _place(places: Semaphore, context: grpc.ServicerContext) -> Iterator[None]:
    if not places.acquire(blocking=False):
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, f"{MAX_OPEN_CALLS} such calls are open already")
    try:
        yield
    finally:
        places.release()


def _response(status: int) -> bytes:
    return Int32Value(value=status).SerializeToString()
