"""Streams over a Unix socket, for processes on one host.

Workers use these rather than gRPC: the end of a process shows at once, and a fork inherits no gRPC state.
"""

from __future__ import annotations

import _socket
import os
import socket
import stat
from contextlib import closing, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from ltlguard import realtime
from ltlguard.protocol.relay.wire import MAX_PACKET_BYTES
from ltlguard.transport.descriptors import Claim
from ltlguard.transport.readers import start_reading
from ltlguard.transport.stream import Receiver

HEADER_BYTES = 4
RETRY_S = 0.1


@cache
def _socket_class(base: Any) -> Any:
    """`base` is the class beneath `socket.socket`, or what gevent or eventlet has put in its place."""

    class Socket(base):  # type: ignore[misc]
        """A blocking Unix socket that never closes a descriptor which has become the host's."""

        def __init__(self, **options: int) -> None:
            super().__init__(socket.AF_UNIX, **options)
            self._claim = Claim(self.fileno())
            self.settimeout(None)  # The application may have set a default.

        def is_ours(self) -> bool:
            if self.fileno() >= 0 and not self._claim.holds():
                self.detach()
            return bool(self.fileno() >= 0)

        def close(self) -> None:
            if self.is_ours():
                super().close()

    return Socket


def _new_socket(**options: int) -> Any:
    # Test suites replace `socket.socket` to block or fake the network, which these sockets never reach.
    is_green = str(getattr(socket.socket, "__module__", "")).startswith(("gevent", "eventlet"))
    return _socket_class(socket.socket if is_green else _socket.socket)(**options)


def _open_to_all(path: Path) -> None:
    """For members that have given up root. The directory around it is what keeps others out."""
    with suppress(OSError):
        descriptor = os.open(path, getattr(os, "O_PATH", 0) | os.O_NOFOLLOW)
        try:
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                os.chmod(f"/proc/self/fd/{descriptor}", 0o666)
        finally:
            os.close(descriptor)


class LocalStream:
    def __init__(self, connection: Any, receiver: Receiver) -> None:
        self.socket = connection
        start_reading(connection, partial(self._read, receiver, bytearray()), "ltlguard-stream")

    @classmethod
    def connect(cls, path: Path, receiver: Receiver) -> LocalStream | None:
        """None if nobody listens. Raises OSError if the host is out of descriptors."""
        connection = _new_socket()
        try:
            connection.connect(str(path))
            return cls(connection, receiver)
        except OSError:
            connection.close()
            return None

    def send(self, frame: bytes) -> None:
        try:
            self.socket.sendall(len(frame).to_bytes(HEADER_BYTES) + frame, getattr(socket, "MSG_NOSIGNAL", 0))
        except OSError:
            self.close()

    def close(self) -> None:
        with suppress(OSError):
            if self.socket.is_ours():
                self.socket.shutdown(socket.SHUT_RDWR)

    def _read(self, receiver: Receiver, buffer: bytearray) -> bool:
        with suppress(OSError, EOFError):  # The second is eventlet's.
            if data := self.socket.recv(2**16):
                buffer += data
                while len(buffer) >= (end := HEADER_BYTES + int.from_bytes(buffer[:HEADER_BYTES])):
                    receiver(self, bytes(buffer[HEADER_BYTES:end]))
                    del buffer[:end]
                if end <= HEADER_BYTES + MAX_PACKET_BYTES:
                    return True
        with suppress(OSError):
            self.socket.close()
        receiver(self, None)
        return False


class LocalListener:
    """The caller must be the only one to use `path`."""

    def __init__(self, path: Path, receiver: Receiver) -> None:
        self._path = path
        self._streams: list[LocalStream] = []
        self._is_closed = False
        path.unlink(missing_ok=True)
        self._socket = _new_socket()
        try:
            self._socket.bind(str(path))
            if os.geteuid() == 0:
                _open_to_all(path)
            self._socket.listen(1024)
        except OSError:
            self._socket.close()
            raise
        self._thread = start_reading(self._socket, partial(self._accept, receiver), "ltlguard-listener")

    def close(self) -> None:
        self._is_closed = True
        with suppress(OSError), closing(_new_socket()) as knock:
            knock.settimeout(RETRY_S)
            knock.connect(str(self._path))  # Closing a socket does not end `accept` everywhere.
        with suppress(OSError):  # The path is out of reach once the process has given up root.
            if self._socket.is_ours():
                self._socket.shutdown(socket.SHUT_RDWR)
        with suppress(OSError):
            self._path.unlink()
        if self._thread:
            self._thread.join(1)
        self._socket.close()
        for stream in self._streams:
            stream.close()

    def disown(self) -> None:
        """In the child of a fork: let go of the parent's sockets, and leave them working."""
        for connection in (self._socket, *(stream.socket for stream in self._streams)):
            connection.close()

    def _accept(self, receiver: Receiver) -> bool:
        if self._is_closed or not self._socket.is_ours():
            return False
        try:
            connection = _new_socket(fileno=self._socket._accept()[0])
        except OSError:  # The host is out of descriptors, for now.
            realtime.sleep(0 if self._is_closed else RETRY_S)
            return True
        if self._is_closed:
            connection.close()
            return False
        still_open = [stream for stream in self._streams if stream.socket.fileno() >= 0]
        self._streams = [*still_open, LocalStream(connection, receiver)]
        return True
