"""Columns say just what a message for each key would, and go only to a node that reads them."""

from functools import cache
from random import Random

import pytest

import ltlguard
from ltlguard.changes import WRITTEN
from ltlguard.protocol.relay.codec import Codec
from ltlguard.protocol.relay.messages import Kind, Message, Packet
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.v1 import relay_pb2 as pb
from tests.protocol.relay.test_wire import EXTREMES, RUNS, damage_bytes
from tests.protocol.scenarios import MS, SECOND

RULES = [
    ("!s.b W p.a", None),
    ("G(p.a -> F[<=1s] s.b)", None),
    ("G(s.b -> G !p.a)", "p.c"),
    ("F(p.a & F(s.b & F p.c))", None),
]


def pair(formula="!s.b W p.a", starts=None, **options):
    plan = Plan(Rule("rule", ltlguard.compile(formula), per_key=True, starts=starts))
    return {node: Relay(node, [plan], Tuning(), introduced=True, **options) for node in "ps"}


def step(relays, now_ns):
    """Returns the reports and the packets, which it has delivered."""
    reports, packets = [], []
    for relay in relays.values():
        effects = relay.advance(now_ns)
        reports += effects.reports
        for packet in effects.packets:
            relays[packet.peer].receive(packet.data)
            relay.acknowledge(packet.peer, True)
            packets.append(packet)
    return reports, packets


def tables(data):
    return [
        m.columns for b in pb.Packet.FromString(data).bundles for m in b.messages if m.HasField("columns")
    ]


@cache
def traffic(in_short_forms):
    """Twelve keys at a time write the same names, at instants and in spans of their own."""
    reports, packets = [], []
    for seed in range(32):
        random, relays = Random(seed), pair(*RULES[seed % len(RULES)], restarted=seed % 8 > 3)
        for turn in range(1, 16):
            node, name = random.choice([("p", "a"), ("p", "c"), ("s", "b")])
            value, place = random.random() < 0.8, random.choice([None, ("shop.py", 3, "pay")])
            times = sorted(random.sample(range((turn - 1) * 300 * MS + 1, turn * 300 * MS), 12))
            origins = [(random.randbytes(25) if turn % 2 else None, place, WRITTEN) for _ in times]
            keys = [f"{turn // 4}-{index}" for index in range(12)]
            relays[node].record(zip(times, [name] * 12, [value] * 12, keys, origins, strict=True))
            for relay in relays.values():
                for link in relay.links.values():
                    link.takes_short_forms = True
                if not in_short_forms:
                    relay.codec.encode = lambda packet, in_short_forms, own=relay.codec: Codec.encode(
                        own, packet
                    )
            found, sent = step(relays, turn * 300 * MS)
            reports += found
            packets += [(relays[packet.peer].codec, packet.data) for packet in sent]
    return sorted(map(repr, reports)), packets


def spelt(codec, data):
    packet = pb.Packet.FromString(codec.without_short_forms(data))
    return sorted(message.SerializeToString() for bundle in packet.bundles for message in bundle.messages)


def test_the_messages_and_reports_are_the_same_in_fewer_bytes():
    (reports, packets), (plain_reports, plain) = traffic(True), traffic(False)
    assert reports == plain_reports and len(reports) > 100
    assert [spelt(*each) for each in packets] == [spelt(*each) for each in plain]
    assert sum(len(data) for _, data in packets) < 0.7 * sum(len(data) for _, data in plain)
    firsts = [table.first for _, data in packets for table in tables(data)]
    for field in ("windows", "trail", "born", "blanks"):
        assert any(getattr(first, field) for first in firsts), field
    assert any(move.causes and move.origins for first in firsts for move in first.trail)


def test_fuzz_what_is_accepted_would_be_accepted_as_single_messages():
    packets, refused = [each for each in traffic(True)[1] if tables(each[1])], 0
    for seed in range(RUNS // 4):
        random = Random(seed)
        codec, data = random.choice(packets)
        packet = pb.Packet.FromString(data)
        times = random.choice([m for m in packet.bundles[0].messages if m.HasField("columns")]).columns.times
        if times and seed % 3:
            index = random.randrange(len(times))
            times[index] = random.choice(
                [*(x for x in EXTREMES if x < 2**63), random.randint(-SECOND, SECOND)]
            )
        try:
            decoded = codec.decode(
                packet.SerializeToString() if seed % 3 else damage_bytes(data, random), 9 * SECOND
            )
        except MalformedError:
            refused += 1
        else:
            codec.decode(codec.encode(decoded), 9 * SECOND)
            codec.decode(codec.encode(decoded, in_short_forms=True), 9 * SECOND)
    assert RUNS / 40 < refused < RUNS / 4


def test_the_messages_of_one_key_keep_their_order():
    codec = pair()["p"].codec
    (fingerprint,) = codec.rules
    sent = [Message(Kind.FINISH, key) for key in "abc"] + [
        Message(Kind.FORGET, "k"),
        Message(Kind.FINISH, "k"),
    ]
    data = codec.encode(Packet("s", 1, 1, {fingerprint: sent}), in_short_forms=True)
    assert tables(data) and codec.decode(data, NEVER).messages[fingerprint] == sent


def pay(relays, turn):
    relays["p"].record([(turn * SECOND + key, "a", True, f"{turn}-{key}", None) for key in range(5)])
    (packet,) = relays["p"].advance(turn * SECOND + 5).packets
    return packet.data


@pytest.mark.parametrize("how", ["says so no more", "refuses"])
def test_a_peer_gets_columns_only_while_it_takes_them(how):
    relays = pair()
    relays["p"].links["s"].takes_short_forms = False  # As before the first packet from there.
    data = pay(relays, 1)
    assert not tables(data)
    relays["s"].receive(data)
    relays["p"].acknowledge("s", True)
    step(relays, 2 * SECOND)
    if how == "refuses":
        assert tables(pay(relays, 3))
        relays["p"].acknowledge("s", False)
        (data,) = (packet.data for packet in relays["p"].advance(4 * SECOND).packets)
    else:
        relays["p"].receive(pb.Packet(sender="s", incarnation=1, sequence=9).SerializeToString())
        data = pay(relays, 3)
    relays["s"].receive(data)
    assert not tables(data) and len(relays["s"].advance(5 * SECOND).reports) == 5
