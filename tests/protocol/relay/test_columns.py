"""Columns say just what a message for each key would, and go only to a node that reads them."""

from functools import cache
from random import Random

import pytest

import ltlguard
from ltlguard.protocol.relay.bundle import Bundle
from ltlguard.protocol.relay.messages import Kind
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.v1 import relay_pb2 as pb
from tests.protocol.relay.test_wire import EXTREMES, RUNS, damage_bytes
from tests.protocol.scenarios import SECOND
from tests.protocol.shapes.traffic import play


def pair():
    plan = Plan(Rule("rule", ltlguard.compile("!s.b W p.a"), per_key=True))
    return {node: Relay(node, [plan], Tuning(), introduced=True) for node in "ps"}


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
def traffic():
    packets = [each for seed in range(12) for each in play(seed, folds=True)[1]]
    return [(codec, data) for codec, data in packets if any(table.shape for table in tables(data))]


def test_many_keys_take_fewer_bytes_than_their_messages():
    relays = pair()
    relays["p"].record([(SECOND + key, "a", True, str(key), None) for key in range(100)])
    (packet,) = relays["p"].advance(2 * SECOND).packets
    assert len(packet.data) < 0.3 * len(relays["s"].codec.without_short_forms(packet.data))


def damage(table, random):
    shape = pb.Shape.FromString(table.shape)
    numbers = random.choice([table.times, table.times, shape.times, shape.cells])
    if numbers:
        wild = [*(x for x in EXTREMES if x < 2**63), random.randint(-SECOND, SECOND)]
        numbers[random.randrange(len(numbers))] = random.choice(range(5) if numbers is shape.cells else wild)
    table.shape = shape.SerializeToString()


def test_fuzz_what_is_accepted_would_be_accepted_as_single_messages():
    refused = 0
    for seed in range(RUNS // 4):
        random = Random(seed)
        codec, data = random.choice(traffic())
        packet = pb.Packet.FromString(data)
        damage(random.choice([m.columns for m in packet.bundles[0].messages if m.columns.shape]), random)
        try:
            decoded = codec.decode(
                packet.SerializeToString() if seed % 3 else damage_bytes(data, random), 9 * SECOND
            )
        except MalformedError:
            refused += 1
        else:
            codec.decode(codec.encode(decoded), 9 * SECOND)
    assert RUNS / 40 < refused < RUNS / 4


def test_the_messages_of_one_key_keep_their_order():
    bundle = Bundle([], 1000)
    for kind, keys in (Kind.FINISH, "ab"), (Kind.FORGET, "k"), (Kind.FINISH, "k"):
        for key in keys:
            bundle.add(kind, key)
        bundle.close_tables()
    sent = [(each.kind, each.key) for table in bundle.messages for each in table.messages()]
    assert sent[2:] == [(Kind.FORGET, "k"), (Kind.FINISH, "k")]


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
