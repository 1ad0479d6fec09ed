"""Connections that go silent without ending, as when a load balancer loses its state."""

import threading

from ltlguard.transport import server
from ltlguard.transport.client import RemoteStream
from ltlguard.transport.security import Security
from tests.cluster import Cluster, eventually
from tests.node.proxy import Proxy
from tests.ports import free_ports


def test_a_peer_is_called_on_a_new_connection_long_before_the_keepalive_ends_the_old(tmp_path):
    never = "from ltlguard.transport import server; del server.OPTIONS[1:]"
    with (
        Cluster(tmp_path, "a b", formula="G !(a.x & b.x)") as cluster,
        Proxy(cluster.addresses["a"]) as to_a,
        Proxy(cluster.addresses["b"]) as to_b,
    ):
        nodes = [cluster.start(node, never, formula="") for node in "ab"]
        for node, (name, listen) in zip(nodes, cluster.addresses.items(), strict=True):
            peers = {"a": to_a.address, "b": to_b.address}
            assert node(f"start('G !(a.x & b.x)', node={name!r}, peers={peers}, listen={listen!r})")
            node("record('x', False)")
        assert all(node("flush(30)") for node in nodes)
        to_a.silence()
        to_b.silence()
        for node in nodes:
            node("record('x', True)")
        assert cluster.outcomes(1) == [(None, "violated")]


def test_both_ends_give_up_a_silent_stream_once_a_ping_goes_unanswered(monkeypatch):
    # Only the wait for the first ping is shortened. gRPC's own timeout for the answer is 60 s.
    options = list((dict(server.OPTIONS) | {"grpc.keepalive_time_ms": 1000}).items())
    monkeypatch.setattr("ltlguard.transport.server.OPTIONS", options)
    monkeypatch.setattr("ltlguard.transport.client.OPTIONS", options)
    address, served, ended = f"127.0.0.1:{free_ports(1)[0]}", [], threading.Event()
    holder = server.Server(address, Security(), print, lambda function: function)
    holder.start({}, lambda _, frame: served.append(frame))
    with Proxy(address) as proxy:
        stream = RemoteStream(proxy.address, Security(), lambda function: function, lambda *_: ended.set())
        try:
            stream.send(b"hello")
            eventually(lambda: served)
            proxy.silence()
            eventually(lambda: served == [b"hello", None] and ended.is_set(), timeout_s=40)
        finally:
            stream.close()
            holder.close()
