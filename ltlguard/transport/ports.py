"""Whether an address can be listened on, found without gRPC, which writes each failure to standard error."""

from __future__ import annotations

import _socket  # Test suites replace the functions of `socket`, which gRPC does not use either.
import errno
import os
from contextlib import closing


def check_free(address: str) -> None:
    """Raises OSError if the address is taken, or is not this host's."""
    host, _, port = address.rpartition(":")
    errors = []
    candidates = _socket.getaddrinfo(host.strip("[]"), port, 0, _socket.SOCK_STREAM)
    for family, kind, protocol, _, location in candidates:
        try:
            with closing(_socket.socket(family, kind, protocol)) as probe:
                if os.name == "posix":
                    probe.setsockopt(_socket.SOL_SOCKET, _socket.SO_REUSEADDR, 1)
                probe.bind(location)
        except OSError as error:
            # gRPC would settle for one of a name's addresses, and so share the port with whoever has the other.
            if error.errno == errno.EADDRINUSE:
                raise
            errors.append(error)
    if len(errors) == len(candidates):
        raise errors[0]
