"""Credentials and bad calls, against real nodes."""

import pytest
import trustme

from ltlguard.protocol.relay.wire import MAX_PACKET_BYTES
from ltlguard.protocol.v1 import node_pb2, relay_pb2
from ltlguard.transport.client import Client
from ltlguard.transport.security import Security
from ltlguard.transport.stream import CallError
from tests.cluster import Cluster, eventually

FORMULA = "F(a.x & b.x)"
TOKEN, WRONG_TOKEN = "correct-horse", "battery-staple"


def issue(directory):
    """A new authority and a certificate of its, as variables and as contents."""
    authority = trustme.CA()
    leaf = authority.issue_cert("127.0.0.1")
    blobs = {"ca": authority.cert_pem, "cert": leaf.cert_chain_pems[0], "key": leaf.private_key_pem}
    directory.mkdir()
    for name, blob in blobs.items():
        blob.write_to_path(directory / name)
    return {f"tls_{name}": directory / name for name in blobs}, {n: blob.bytes() for n, blob in blobs.items()}


def failure(address, security, method, request):
    client = Client(address, security)
    try:
        with pytest.raises(CallError) as caught:
            client.call(method, request, 20)
    finally:
        client.close()
    return str(caught.value)


def assert_still_judges(cluster, nodes):
    assert cluster.verdicts() == []
    for node in nodes:
        node("record('x', True)")
    assert cluster.outcomes(1) == [(None, "satisfied")]


def test_tls_with_a_token(tmp_path):
    variables, pems = issue(tmp_path / "tls")
    with Cluster(tmp_path, "a b", formula=FORMULA, token=TOKEN, **variables) as cluster:
        a, wrong = cluster.start("a"), cluster.start("b", token=WRONG_TOKEN)
        wrong.wait_for_log("UNAUTHENTICATED")
        a.wait_for_log("refused a message (credentials")
        wrong.crash()
        b = cluster.start("b")
        cluster.wait_until_connected(security := Security(TOKEN, ca=pems["ca"]))
        before = cluster.status("a", security)["refused"]["credentials"]
        assert "UNAUTHENTICATED" in failure(cluster.addresses["a"], Security(ca=pems["ca"]), "Status", b"")
        assert cluster.status("a", Security(TOKEN)) is None
        assert cluster.status("a", security)["refused"]["credentials"] == before + 1
        assert_still_judges(cluster, (a, b))
        said = a.log + b.log + wrong.log + str(cluster.status("a", security))
        assert not any(
            secret in said for secret in (TOKEN, WRONG_TOKEN, pems["key"].decode().splitlines()[1])
        )


def test_client_certificates(tmp_path):
    variables, pems = issue(tmp_path / "tls")
    _, foreign = issue(tmp_path / "foreign")
    with Cluster(tmp_path, "a b", formula=FORMULA, **variables) as cluster:
        nodes = [cluster.start(node) for node in "ab"]
        cluster.wait_until_connected(Security(**pems))
        assert cluster.status("a", Security(ca=pems["ca"])) is None
        assert cluster.status("a", Security(**foreign | {"ca": pems["ca"]})) is None
        assert_still_judges(cluster, nodes)


def test_bad_calls_are_refused_and_counted(tmp_path):
    calls = [
        ("Exchange", b"\xff\xff\xff"),
        ("Exchange", relay_pb2.Packet(sender="nobody", incarnation=1, sequence=1).SerializeToString()),
        ("Settle", node_pb2.SettleRequest(sender="nobody").SerializeToString()),
        ("Exchange", bytes(MAX_PACKET_BYTES + 1)),
    ]
    with Cluster(tmp_path, "a b", formula=FORMULA) as cluster:
        nodes = cluster.start_all()
        for method, request in calls:
            failure(cluster.addresses["a"], Security(), method, request)
        eventually(lambda: sum(cluster.status("a")["refused"].values()) >= len(calls))
        assert cluster.status("a")["refused"] == {"malformed": 1, "unknown_node": 2, "oversized": 1}
        assert_still_judges(cluster, nodes)
