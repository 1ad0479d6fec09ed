"""The check at start must agree with a real handshake of gRPC's."""

import ipaddress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID as Usage

from ltlguard.config import certificates
from ltlguard.config.environment import load_settings
from ltlguard.config.errors import ConfigError
from ltlguard.transport.client import Client
from ltlguard.transport.server import Server
from ltlguard.transport.stream import CallError
from tests.ports import free_ports

PEM = serialization.Encoding.PEM
AUTHORITY_KEY = ec.generate_private_key(ec.SECP256R1())
KEY = ec.generate_private_key(ec.SECP256R1())


def certificate(name, key, extensions, days=(-1, 1)):
    names = (x509.Name.from_rfc4514_string(f"CN={each}") for each in ("authority", name))
    start, end = (datetime.now(UTC) + timedelta(each) for each in days)
    builder = (
        x509.CertificateBuilder(*names, key.public_key(), 1).not_valid_before(start).not_valid_after(end)
    )
    for extension in extensions:
        builder = builder.add_extension(extension, critical=isinstance(extension, x509.ExtendedKeyUsage))
    return builder.sign(AUTHORITY_KEY, hashes.SHA256()).public_bytes(PEM)


def options(directory, key=KEY, usages=(), days=(-1, 1), token=None):
    extensions = [x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])]
    extensions += [x509.ExtendedKeyUsage(usages)] if usages else []
    authority = certificate("authority", AUTHORITY_KEY, [x509.BasicConstraints(True, None)])
    files = {
        "tls_ca": authority,
        "tls_cert": certificate("node", key, extensions, days) + authority,
        "tls_key": key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
    }
    for name, contents in files.items():
        (directory / name).write_bytes(contents)
    given = {"formula": "G up", "listen": f"127.0.0.1:{free_ports(1)[0]}", "token": token}
    return given | {name: directory / name for name in files}


def connects(settings):
    try:
        server = Server(settings.listen, settings.security, print, lambda function: function)
    except OSError:
        return False
    server.start({"Echo": bytes}, print)
    client = Client(settings.listen, settings.security)
    try:
        return client.call("Echo", b"hello", 20) == b"hello"
    except CallError:
        return False
    finally:
        client.close()
        server.close()


CASES = {
    "P-256": ({}, None),
    "P-384": ({"key": ec.generate_private_key(ec.SECP384R1())}, None),
    "RSA": ({"key": rsa.generate_private_key(65537, 2048)}, None),
    "P-521": ({"key": ec.generate_private_key(ec.SECP521R1())}, "P-521"),
    "secp256k1": ({"key": ec.generate_private_key(ec.SECP256K1())}, "secp256k1"),
    "Ed25519": ({"key": ed25519.Ed25519PrivateKey.generate()}, "Ed25519"),
    "Ed448": ({"key": ed448.Ed448PrivateKey.generate()}, "Ed448"),
    "both usages": ({"usages": [Usage.CLIENT_AUTH, Usage.SERVER_AUTH]}, None),
    "a server's": ({"usages": [Usage.SERVER_AUTH]}, "lacks clientAuth"),
    "a server's, with a token": ({"usages": [Usage.SERVER_AUTH], "token": "secret"}, None),
    "a client's": ({"usages": [Usage.CLIENT_AUTH]}, "lacks serverAuth"),
    "any usage": ({"usages": [Usage.ANY_EXTENDED_KEY_USAGE], "token": "secret"}, "lacks serverAuth"),
    "for a century": ({"days": (-1, 36500)}, None),
    "expired": ({"days": (-2, -1)}, "expired on"),
    "early": ({"days": (1, 2)}, "not valid until"),
}


@pytest.mark.parametrize("case", CASES)
def test_there_is_a_warning_exactly_when_grpc_cannot_connect(tmp_path, case):
    traits, complaint = CASES[case]
    settings = load_settings({}, **options(tmp_path, **traits))
    assert connects(settings) == (complaint is None)
    assert [complaint in warning for warning in settings.warnings] == ([True] if complaint else [])


def test_a_strict_start_refuses_a_flaw_but_no_date_stops_a_service(tmp_path):
    with pytest.raises(ConfigError, match=r"tls_cert: .*Ed25519.*use RSA, P-256 or P-384"):
        load_settings({}, strict=True, **options(tmp_path, **CASES["Ed25519"][0]))
    assert load_settings({}, strict=True, **options(tmp_path, **CASES["expired"][0])).warnings


def test_what_cannot_be_read_is_left_to_grpc():
    lines = certificate("node", KEY, []).splitlines(keepends=True)
    for cut in range(1, len(lines)):
        pem = b"".join(lines[:cut] + lines[-1:])
        assert certificates.lapse(pem) is None
        assert len(certificates.flaws(pem, is_shown_as_client=True)) <= 1
