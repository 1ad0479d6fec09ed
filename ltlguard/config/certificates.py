"""Finds what gRPC's TLS will refuse in a certificate that Python's accepts.

gRPC's wheels carry BoringSSL, and a failed handshake names no cause. A trial handshake would start gRPC in processes
that are about to fork, and `ssl` shows neither a key's type nor its uses. So this reads them from the DER (RFC 5280).
"""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator
from datetime import UTC, datetime

from ltlguard import realtime

_PEM = re.compile(rb"-----BEGIN (?:X509 |TRUSTED )?CERTIFICATE-----([^-]*)-----END")
_VERSION, _EXTENSIONS, _UTC_TIME = 0xA0, 0xA3, 0x17
# Object identifiers, as the hex of their contents.
_RSA, _ELLIPTIC_CURVE = "2a864886f70d010101", "2a8648ce3d0201"
_USABLE_KEYS = (_RSA, "2a8648ce3d030107", "2b81040022")
_OTHER_KEYS = {
    "2b81040023": "P-521",
    "2b8104000a": "secp256k1",
    "2b6570": "Ed25519",
    "2b6571": "Ed448",
    "2a864886f70d01010a": "RSA-PSS",
}
_EXTENDED_KEY_USAGE = "551d25"
_SERVER_AUTH, _CLIENT_AUTH = "2b06010505070301", "2b06010505070302"

_Element = tuple[int, bytes]
"""A tag and its contents."""


def flaws(pem: bytes, *, is_shown_as_client: bool) -> list[str]:
    """Why peers will not connect with the first certificate. What cannot be read here is left to gRPC."""
    try:
        fields = _fields(pem)
        return [*_key_flaws(fields[5][1]), *_usage_flaws(dict(fields[6:]), is_shown_as_client)]
    except (ValueError, LookupError):
        return []


def lapse(pem: bytes) -> str | None:
    """How the first certificate is out of date, if it is."""
    try:
        start, end = map(_instant, _elements(_fields(pem)[3][1]))
    except (ValueError, LookupError):
        return None
    if realtime.time() > end.timestamp():
        return f"it expired on {end:%Y-%m-%d at %H:%M} UTC"
    return (
        f"it is not valid until {start:%Y-%m-%d at %H:%M} UTC"
        if realtime.time() < start.timestamp()
        else None
    )


def _key_flaws(public_key: bytes) -> Iterator[str]:
    names = [contents.hex() for _, contents in _elements(_first(public_key))]
    kind = names[1] if names[0] == _ELLIPTIC_CURVE else names[0]
    if kind not in _USABLE_KEYS:
        yield f"gRPC cannot use its type of key ({_OTHER_KEYS.get(kind, 'unknown')}): use RSA, P-256 or P-384"


def _usage_flaws(optional: dict[int, bytes], is_shown_as_client: bool) -> Iterator[str]:
    for _, extension in _elements(_first(optional[_EXTENSIONS])) if _EXTENSIONS in optional else ():
        (_, name), *_, (_, value) = _elements(extension)
        if name.hex() == _EXTENDED_KEY_USAGE:
            uses = {contents.hex() for _, contents in _elements(_first(value))}
            if _SERVER_AUTH not in uses:
                yield "its extended key usage lacks serverAuth, so nobody can call this node"
            if is_shown_as_client and _CLIENT_AUTH not in uses:
                yield (
                    "its extended key usage lacks clientAuth, so this node cannot call others: "
                    "add that usage, or set LTLGUARD_TOKEN on every node"
                )


def _fields(pem: bytes) -> list[_Element]:
    """Serial number, signature algorithm, issuer, validity, subject and public key; then the optional ones."""
    fields = _elements(_first(_first(base64.b64decode(_PEM.findall(pem)[0]))))
    return [field for field in fields if field[0] != _VERSION]


def _instant(element: _Element) -> datetime:
    tag, text = element
    century = "" if tag != _UTC_TIME else "19" if text >= b"50" else "20"
    return datetime.strptime(century + text.decode(), "%Y%m%d%H%M%SZ").replace(tzinfo=UTC)


def _first(data: bytes) -> bytes:
    return _elements(data)[0][1]


def _elements(data: bytes) -> list[_Element]:
    elements, at = [], 0
    while at < len(data):
        tag, size, at = data[at], data[at + 1], at + 2
        if size & 0x80:  # Its other bits count the bytes that hold the size.
            size, at = int.from_bytes(data[at : at + (size & 0x7F)]), at + (size & 0x7F)
        elements.append((tag, data[at : at + size]))
        at += size
    return elements
