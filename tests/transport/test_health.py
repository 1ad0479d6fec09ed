"""The health check, called with gRPC's own client for it."""

from queue import SimpleQueue

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest as Request
from grpc_health.v1.health_pb2 import HealthCheckResponse as Response
from grpc_health.v1.health_pb2_grpc import HealthStub

from ltlguard.transport.health import MAX_OPEN_CALLS
from ltlguard.transport.security import Security
from tests.cluster import Cluster, eventually

SECURITY = Security("correct-horse")


@pytest.fixture
def cluster(tmp_path):
    """A node that wants a token, and whose peer is away."""
    with Cluster(
        tmp_path, "a b", formula="G !(a.x & b.x)", token=SECURITY.token, exit_timeout="0s"
    ) as cluster:
        cluster.start("a")
        eventually(lambda: cluster.status("a", SECURITY))
        yield cluster


@pytest.fixture
def channel(cluster):
    with grpc.insecure_channel(cluster.addresses["a"], [("grpc.enable_http_proxy", 0)]) as channel:
        yield channel


def code_of(call):
    try:
        call()
    except grpc.RpcError as error:
        return error.code()
    return grpc.StatusCode.OK


def test_a_probe_needs_no_token_and_learns_nothing_else(cluster, channel):
    health = HealthStub(channel)
    for service in "", "ltlguard.v1.Node":
        assert health.Check(Request(service=service), timeout=20).status == Response.SERVING
    assert code_of(lambda: health.Check(Request(service="other"), timeout=20)) is grpc.StatusCode.NOT_FOUND
    garbled = channel.unary_unary("/grpc.health.v1.Health/Check")
    assert code_of(lambda: garbled(b"\xff", timeout=20)) is grpc.StatusCode.INVALID_ARGUMENT
    assert cluster.status("a", SECURITY)["refused"] == {}
    assert cluster.status("a") is None


def test_a_watcher_hears_of_the_end(cluster, channel):
    ours, other = (HealthStub(channel).Watch(Request(service=name), timeout=60) for name in ("", "other"))
    assert (next(ours).status, next(other).status) == (Response.SERVING, Response.SERVICE_UNKNOWN)
    assert not ours.done() and not other.done()
    assert cluster.processes[0].finish() == 0
    assert next(ours).status == Response.NOT_SERVING


def test_open_calls_are_limited_and_give_their_places_back(cluster, channel):
    health, unsent = HealthStub(channel), SimpleQueue()
    watches = [health.Watch(Request(), timeout=60) for _ in range(MAX_OPEN_CALLS)]
    assert {next(watch).status for watch in watches} == {Response.SERVING}

    def watch_once():
        return code_of(lambda: next(health.Watch(Request(), timeout=20)))

    def check():
        return code_of(lambda: health.Check(Request(), timeout=20))

    assert (watch_once(), check()) == (grpc.StatusCode.RESOURCE_EXHAUSTED, grpc.StatusCode.OK)
    stall = channel.stream_unary("/grpc.health.v1.Health/Check").future
    stalled = [stall(iter(unsent.get, None)) for _ in range(MAX_OPEN_CALLS + 1)]
    eventually(lambda: any(call.done() for call in stalled))
    assert check() is grpc.StatusCode.RESOURCE_EXHAUSTED
    assert cluster.status("a", SECURITY)
    for call in watches + stalled:
        call.cancel()
        unsent.put(None)
    eventually(lambda: watch_once() is check() is grpc.StatusCode.OK)
    assert "Traceback" not in cluster.processes[0].log
