import json
import os
import socket
import time
from contextlib import contextmanager

import pytest
import trustme

from ltlguard.cli import main
from ltlguard.instrument import native
from ltlguard.protocol.v1 import node_pb2
from ltlguard.transport.security import Security
from ltlguard.transport.server import Server
from tests.cluster import Cluster, eventually
from tests.ports import free_ports


@pytest.fixture
def status(capsys, monkeypatch):
    for name in [name for name in os.environ if name.startswith("LTLGUARD_")]:
        monkeypatch.delenv(name)

    def ask(*arguments, **variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(f"LTLGUARD_{name.upper()}", str(value))
            code = main(["status", *map(str, arguments)])
        return code, "".join(capsys.readouterr())

    return ask


@contextmanager
def answering(answer):
    """The address of a real server whose status is `answer()`."""
    address = f"127.0.0.1:{free_ports(1)[0]}"
    methods = {"Status": lambda _: node_pb2.StatusReply(json=answer()).SerializeToString()}
    server = Server(address, Security(), lambda *_: None, lambda function: function)
    server.start(methods, lambda *_: None)
    try:
        yield address
    finally:
        server.close()


def plain_status(node, **fields):
    counts = {"pid": 1, "processes": 1, "changes": 0, "packets_sent": 0, "max_clock_skew_ns": 10**7}
    return json.dumps(
        {"node": node, "peers": {}, "properties": {}, "refused": {}, "lost": {}} | counts | fields
    )


def test_it_says_why_there_is_no_verdict_at_each_stage(tmp_path, status):
    with Cluster(tmp_path, "a b", formula="!a.x U b.y") as cluster:
        peers = cluster.environment()["LTLGUARD_PEERS"]

        def says(code, *texts):
            found, output = status("--peers", peers)
            return found == code and all(text in output for text in texts)

        a = cluster.start("a")
        eventually(
            lambda: says(1, "waiting for node b", "a value of a.x", f"{cluster.addresses['b']}: cannot be")
        )
        a("record('x', False)")
        b = cluster.start("b")
        eventually(lambda: says(0, "waiting for a value of b.y", "peer b: connected"))
        b("record('y', False)")
        eventually(lambda: says(0, "running, last known here at location q0"))
        b("record('y', True)")
        eventually(lambda: says(0, "finished"))

        spec = tmp_path / "spec.toml"
        spec.write_text("[nodes]\n" + "".join(f'{n} = "{at}"\n' for n, at in cluster.addresses.items()))
        code, output = status("--json", "--spec", spec, peers=f"other={cluster.addresses['a']}")
        lines = [json.loads(line) for line in output.splitlines()]
        assert (code, [(line["node"], line["pid"]) for line in lines]) == (0, [("a", a.pid), ("b", b.pid)])
        code, output = status(peers=f"other={cluster.addresses['a']}")
        assert code == 1
        assert "the node at this address is 'a'" in output


def test_tls_and_token_on_a_lone_node_with_keys(tmp_path, status):
    authority = trustme.CA()
    leaf = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    leaf.cert_chain_pems[0].write_to_path(cert := tmp_path / "cert.pem")
    leaf.private_key_pem.write_to_path(key := tmp_path / "key.pem")
    variables = {"tls_cert": cert, "tls_key": key, "token": "open-sesame", "per_key": "true"}
    with Cluster(tmp_path, "a", formula="G(x -> G x)", **variables) as cluster:
        cluster.start("a")("record('x', True, key=1), record('x', True, key=2), flush()")
        peers = cluster.environment()["LTLGUARD_PEERS"]
        eventually(lambda: "2 keys undecided" in status(peers=peers, tls_ca=ca, token="open-sesame")[1])
        code, output = status(peers=peers, tls_ca=ca, token="open-barley")
        assert code == 1
        assert "refused the credentials" in output
        assert "open-" not in output
        assert status(peers=peers)[0] == 1


def test_nodes_are_asked_at_once(status):
    asked = set()

    def once_both_are_asked(node):
        asked.add(node)
        deadline_s = time.monotonic() + 5
        while len(asked) < 2 and time.monotonic() < deadline_s:
            time.sleep(0.01)
        return plain_status(node)

    with answering(lambda: once_both_are_asked("a")) as a, answering(lambda: once_both_are_asked("b")) as b:
        assert status("--peers", f"a={a},b={b}")[0] == 0


def test_a_node_that_never_answers_times_out(status):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        code, output = status("--peers", f"a=127.0.0.1:{silent.getsockname()[1]}", "--timeout", "100ms")
    assert code == 1
    assert "paused or overloaded" in output


def test_text_from_the_network_stays_on_its_line_and_skew_is_named(status):
    fields = {
        "properties": {"p\x1b[2J": {"formula": "G\na", "state": "paused", "reason": "texts\nb: fine"}},
        "peers": {"b": {"connected": True, "clock_offset_ns": -200_000_000}},
        "lost": {"changes": 3},
    }
    with answering(lambda: plain_status("a", **fields)) as address:
        assert status("--peers", f"a={address}")[1].splitlines()[1:] == [
            "  peer b: connected, its clock is about 200.0 ms behind, more than LTLGUARD_MAX_CLOCK_SKEW",
            "  property p?[2J: G a",
            "    paused: texts b: fine",
            "  lost: 3 changes",
        ]


@pytest.mark.parametrize("text", ["", "[]", "{}", "[" * 10**5, plain_status("a", peers=[1])], ids=range(5))
def test_an_unreadable_answer_is_said_to_be_so(status, text):
    with answering(lambda: text) as address:
        code, output = status("--peers", f"a={address}")
    assert code == 1
    assert "not a status" in output


def test_no_addresses_is_bad_input(status):
    code, output = status()
    assert code == 2
    assert "LTLGUARD_PEERS" in output


def test_it_says_whether_the_c_extension_is_in_use(status, tmp_path):
    with Cluster(tmp_path, "a b", formula="G(a.x | b.x)") as cluster:
        cluster.start("a", env={native.PURE_VARIABLE: "1"}), cluster.start("b")
        cluster.wait_until_connected()
        _, text = status(peers=cluster.environment()["LTLGUARD_PEERS"])
    paths = [line.rpartition(", ")[2] for line in text.splitlines() if ": pid " in line]
    assert paths == ["pure Python", "C extension" if native.speedups else "pure Python"]
