"""Compact messages say just what plain ones would, and a peer is not told twice what it has."""

from functools import cache
from random import Random

import pytest

import ltlguard
from ltlguard.changes import WRITTEN
from ltlguard.offline.simulation import experiment
from ltlguard.offline.simulation.simulator import Simulator, relay_nodes
from ltlguard.protocol.relay import codec as codec_module
from ltlguard.protocol.relay import rice
from ltlguard.protocol.relay.link import Link
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.search.run import Move, Run, Step
from ltlguard.protocol.v1 import relay_pb2 as pb
from tests.protocol import chaos
from tests.protocol.relay.test_wire import RUNS, damage_bytes, damage_field
from tests.protocol.scenarios import MS, SECOND

START_NS = 1_800_000_000 * SECOND
LATEST_NS = START_NS + 100 * SECOND
FORMULAS = [
    "G !(p.a & q.b & r.c & s.d & t.e)",
    "G(p.a -> (q.b | r.c) U (s.d & t.e))",
    "G(p.a & p.f & q.b -> F[<=1s] (r.c & s.d & t.e))",
]


def plan_of(formula):
    return Plan(Rule("rule", ltlguard.compile(formula)))


def messages(data):
    return [message for bundle in pb.Packet.FromString(data).bundles for message in bundle.messages]


def is_compact(data):
    return any(message.kind == pb.Message.COMPACT for message in messages(data))


def play(seed, *, is_offered):
    """The reports, and each packet with its plan, its recipient and its plain form."""
    random, plan, packets = Random(seed), plan_of(FORMULAS[seed % len(FORMULAS)]), []

    arrivals_ns = {}

    class Tap(Simulator):
        def advance(self, name):
            for link in self.nodes[name].links.values():
                link.takes_short_forms = is_offered
            super().advance(name)

        def transmit(self, sender, packet):
            packets.append((plan, packet.peer, packet.data, plain.pop(0)))
            self.link = sender, packet.peer
            super().transmit(sender, packet)

        def delay_ns(self):
            """As between live nodes, no packet overtakes another on its link."""
            arrivals_ns[self.link] = max(self.now_ns + super().delay_ns(), arrivals_ns.get(self.link, 0))
            return arrivals_ns[self.link] - self.now_ns

    def tap(encode):
        return lambda packet, **how: plain.append(encode(packet)) or encode(packet, **how)

    origin = (b"s" * 25, ("shop.py", 3, "pay"), WRITTEN) if seed % 2 else None
    names = plan.rule.automaton.propositions
    changes = [
        (time_ns, random.choice(names), random.random() < 0.5, None, origin)
        for time_ns in sorted(random.sample(range(START_NS, START_NS + 3 * SECOND), 600))
    ]
    nodes, plain = relay_nodes([plan], Tuning(skew_ns=seed // 6 * MS), START_NS), []
    for node in nodes.values():
        node.codec.encode = tap(node.codec.encode)
    return Tap([plan], nodes, (0, 100 * MS), seed).run(changes, LATEST_NS).reports, packets


@cache
def traffic():
    return [
        packet for seed in range(12) for packet in play(seed, is_offered=True)[1] if is_compact(packet[2])
    ]


def test_a_compact_message_unfolds_to_the_plain_one():
    def sorted_preludes(data):
        for message in (found := messages(data)):
            message.preludes.sort(key=lambda prelude: prelude.node)
        return found

    for plan, node, data, plain in traffic():
        codec = Relay(node, [plan], Tuning()).codec
        assert sorted_preludes(codec.without_short_forms(data)) == sorted_preludes(plain)
        assert codec.decode(data, LATEST_NS).takes_short_forms
    seen = [message for packet in traffic() for message in messages(packet[2])]
    for field in ("windows", "bounds", "trail", "prelude_sizes"):
        assert 0 < sum(bool(getattr(message, field)) for message in seen) < len(seen), field
    assert any(prelude.flips for message in seen for prelude in message.preludes)


@pytest.mark.parametrize("seed", range(12))
def test_the_reports_are_the_same_in_fewer_bytes(seed):
    (reports, packets), (plain_reports, plain) = play(seed, is_offered=True), play(seed, is_offered=False)
    assert reports == plain_reports and len(packets) == len(plain)
    assert not any(is_compact(packet[2]) for packet in plain)
    assert sum(len(packet[2]) for packet in packets) < sum(len(packet[2]) for packet in plain)


def test_a_refused_packet_goes_again_in_plain_form():
    relay = Relay("p", [plan_of(FORMULAS[0])], Tuning(), introduced=True)
    relay.record([(SECOND, "a", True, None, None)])
    (packet,) = relay.advance(SECOND).packets
    relay.acknowledge(packet.peer, False)
    (again,) = relay.advance(2 * SECOND).packets
    assert is_compact(packet.data) and not is_compact(again.data) and messages(again.data)[0].windows


@pytest.mark.parametrize("seed", range(-8, 8))
def test_chaos_with_compact_messages_between_few_nodes(seed, monkeypatch):
    monkeypatch.setattr(codec_module, "MIN_NODES", 1)
    assert chaos.failures(seed, chaos.CHECKS) == []


def test_fuzz_what_is_accepted_would_be_accepted_in_plain_form():
    refused = 0
    for seed in range(RUNS // 2):
        random = Random(seed)
        plan, node, data, _ = random.choice(traffic())
        relay = Relay(node, [plan], Tuning(), introduced=True)
        try:
            packet = relay.decode(random.choice([damage_bytes, damage_field])(data, random), LATEST_NS)
        except MalformedError:
            refused += 1
            continue
        for in_short_forms in (False, True):
            relay.decode(relay.codec.encode(packet, in_short_forms=in_short_forms), LATEST_NS)
        relay.accept(packet)
        relay.advance(LATEST_NS)
    assert RUNS / 20 < refused < RUNS / 2


@pytest.mark.parametrize("bits", [0, 7, 16, 27, 45, 64])
def test_numbers_come_back(bits):
    random = Random(bits)
    for count in (1, 2, 9, 300):
        numbers = [random.getrandbits(random.choice([bits] * 9 + [1, 64])) for _ in range(count)]
        assert rice.unpack(*rice.pack(numbers), count) == numbers


@pytest.mark.parametrize(
    ("data", "excesses", "count"),
    [
        (b"", [], 1),
        (b"\x00\xff", [], 8),
        (b"\x08\x01\x80", [], 2**62),
        (b"\x08\x01\x80", [], 0),
        (b"\x08\x01\xc0", [], 1),
        (b"\x08\x01\x80\x00", [], 1),
        (b"\x08\x01\x80", [1], 1),
        (b"\x08\x01\x00\x80", [], 1),
        (b"\x08\x01\x00\x40", [], 1),
        (b"\x0f\x01\x01", [], 1),
    ],
)
def test_bad_numbers_are_refused(data, excesses, count):
    with pytest.raises(MalformedError):
        rice.unpack(data, excesses, count)


def test_a_peer_is_told_a_trail_and_a_bound_once_but_always_the_bounds_of_its_duties():
    link, step = Link(), Step(0, 10, 3, (Move(10, 2, 0, 1, 1, ()),))
    first = link.news(7, Run(step, (20, 30, 40), 0b001))
    second = link.news(7, Run(step, (21, 30, 40), 0b001))
    assert (first.step, first.bounds) == (step, (20, 30, 40))
    assert (second.step.trail, second.bounds) == ((), (21, 11, 11))
    second.merge(first)  # In the wrong order.
    assert (second.step, second.bounds) == (step, (21, 30, 40))
    assert link.news(7, Run(step, (21, 30, 41), 0b001)).bounds == (21, 30, 41)
    later = step._replace(time_ns=15)
    assert link.news(7, Run(later, (20, 30, 41), 0b001)).step == later


def test_many_nodes_send_about_twice_the_bytes_of_a_central_monitor_that_batches():
    (row,) = (row for row in experiment.paper_rows() if row.name == "phi2_k8")
    job = experiment.Job(row, row.outcomes[0], 100, 0, 0, False)
    spent = {measurement.protocol: measurement.bytes for measurement in experiment.measure(job)}
    assert spent["relay-paced"] < 2 * spent["central-batched"]
