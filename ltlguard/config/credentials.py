"""Reads the token and the TLS files, and refuses an open port. No message here quotes a secret."""

from __future__ import annotations

from collections.abc import Iterable

from ltlguard.config import certificates, values
from ltlguard.config.addresses import is_loopback
from ltlguard.config.errors import ConfigError
from ltlguard.config.options import Options
from ltlguard.transport.security import Security

MAX_TOKEN_LENGTH = 4096
MAX_PEM_BYTES = 2**20


def load_security(options: Options, addresses: Iterable[str], *, serving: bool) -> Security:
    """The credentials for these addresses. A node is `serving`; a client needs no certificate of its own."""
    security = Security(
        token=options.get("token", _token, None),
        cert=options.get("tls_cert", _certificates, None),
        key=options.get("tls_key", _pem, None),
        ca=options.get("tls_ca", _certificates, None),
    )
    if bool(security.cert) != bool(security.key):
        raise ConfigError("LTLGUARD_TLS_CERT and LTLGUARD_TLS_KEY go together: set both")
    if security.cert:
        _check_pair(options)
    elif security.ca and serving:
        raise ConfigError("a node with LTLGUARD_TLS_CA also needs LTLGUARD_TLS_CERT and LTLGUARD_TLS_KEY")

    encrypted = security.cert if serving else security.cert or security.ca
    authenticated = security.token or (security.cert and security.ca)
    insecure = options.get("insecure", values.boolean, False)
    remote = next((address for address in addresses if not is_loopback(address)), None)
    if remote and not insecure and not (encrypted and authenticated):
        needed = (
            "LTLGUARD_TLS_CERT and LTLGUARD_TLS_KEY, with LTLGUARD_TOKEN or LTLGUARD_TLS_CA"
            if serving
            else "LTLGUARD_TLS_CA, with LTLGUARD_TOKEN or LTLGUARD_TLS_CERT and LTLGUARD_TLS_KEY"
        )
        raise ConfigError(
            f"{remote} is not on loopback, so TLS with a token or client certificates is required: "
            f"set {needed}; or, on a network that you trust, LTLGUARD_INSECURE=true"
        )
    return security


def certificate_warnings(options: Options, security: Security, *, strict: bool) -> list[str]:
    """Why peers will refuse this node's certificate. With `strict`, a flaw that is not one of time is an error."""
    if not security.cert:
        return []
    place = options.place("tls_cert")
    flaws = certificates.flaws(security.cert, is_shown_as_client=security.wants_client_certificates)
    if flaws and strict:
        raise ConfigError(f"{place}: {flaws[0]}")
    return [f"{place}: {flaw}" for flaw in (*flaws, certificates.lapse(security.cert)) if flaw]


def _token(value: object) -> str:
    token = values.text(value)
    if len(token) > MAX_TOKEN_LENGTH or not (token.isascii() and token.isprintable()):
        raise ValueError(f"a token is up to {MAX_TOKEN_LENGTH} printable ASCII characters")
    return token


def _pem(value: object) -> bytes:
    if isinstance(value, str) and "-----BEGIN" in value:
        raise ValueError("give the path of a PEM file, not its contents")
    with values.path(value).open("rb") as file:
        contents = file.read(MAX_PEM_BYTES + 1)
    if len(contents) > MAX_PEM_BYTES:
        raise ValueError(f"the file is larger than {MAX_PEM_BYTES} bytes")
    if b"-----BEGIN" not in contents:
        raise ValueError("the file is not in PEM format")
    return contents


def _certificates(value: object) -> bytes:
    import ssl

    contents = _pem(value)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(
            cadata=contents.decode("ascii", "ignore")
        )
    except ssl.SSLError:
        raise ValueError("the file holds no readable certificate") from None
    return contents


def _check_pair(options: Options) -> None:
    import ssl

    def refuse_password() -> str:  # Without this, OpenSSL would prompt on the host's terminal.
        raise ValueError("the key is encrypted, and gRPC needs a plain one")

    cert, key = options.get("tls_cert", values.path, ""), options.get("tls_key", values.path, "")
    with values.at(options.place("tls_key")):
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, refuse_password)
        except ssl.SSLError as error:
            raise ValueError(
                f"the file holds no usable private key for {options.place('tls_cert')} "
                f"({error.reason or 'unreadable'})"
            ) from None
