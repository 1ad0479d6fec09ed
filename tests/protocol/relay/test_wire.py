"""The decoder refuses bad bytes, and whatever it accepts leaves a node working. FUZZ_RUNS sets the length."""

import os
from functools import cache
from random import Random

import pytest

from ltlguard.changes import WRITTEN
from ltlguard.offline.simulation.simulator import Simulator, relay_nodes
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.snapshot import take_snapshot
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.relay.wire import MAX_PACKET_BYTES, MalformedError
from ltlguard.protocol.v1 import relay_pb2
from tests.protocol.scenarios import MS, SECOND, scenario

RUNS = int(os.environ.get("FUZZ_RUNS", 4000))
EXTREMES = [0, 1, 2, 3, 255, 2**31 - 1, 2**32 - 1, 2**62, 2**63 - 1, 2**64 - 1, -1, -2, -(2**63)]


@cache
def captured():
    """Real packets, each with the plans and the name of its recipient."""
    packets = []

    class Tap(Simulator):
        def transmit(self, sender, packet):
            packets.append((plans, packet.peer, packet.data))
            super().transmit(sender, packet)

    for seed in range(40):
        case = scenario(seed)
        plans = case.plans
        changes = [(*change[:4], (b"s" * 25, None, WRITTEN)) for change in case.changes]
        Tap(plans, relay_nodes(plans, Tuning()), (0, 50 * MS), seed).run(changes, 60 * SECOND)
    return packets


def damage_bytes(data, random):
    start = random.randrange(len(data))
    return data[:start] + random.randbytes(random.randrange(3)) + data[start + random.randrange(3) :]


def damage_field(data, random):
    packet = part = relay_pb2.Packet.FromString(data)
    while True:
        field = random.choice(part.DESCRIPTOR.fields)
        value = getattr(part, field.name)
        if field.message_type and hasattr(value, "add") and len(value):
            part = random.choice(value)
        elif not field.message_type and (part is not packet or random.random() < 0.05):
            break
    try:
        if isinstance(value, bytes):
            setattr(part, field.name, random.randbytes(random.choice([0, 1, 2, 25])))
        elif isinstance(value, int):
            setattr(part, field.name, random.choice([*EXTREMES, value + 1, value - 1]))
        elif not isinstance(value, str):
            value[random.randrange(len(value) + 1) :] = random.choices(EXTREMES, k=random.randrange(3))
    except (ValueError, TypeError, OverflowError):
        pass  # The value does not fit the field.
    return packet.SerializeToString()


def test_packets_come_back_as_they_were_sent():
    assert len(captured()) > 100
    for plans, node, data in captured():
        codec = Relay(node, plans, Tuning()).codec
        assert codec.encode(codec.decode(data, 100 * SECOND), in_short_forms=True) == data


def test_fuzz():
    refused = 0
    for seed in range(RUNS):
        random = Random(seed)
        plans, node, data = random.choice(captured())
        relay = Relay(node, plans, Tuning(skew_ns=random.choice([0, MS])), introduced=True)
        before = take_snapshot(relay)
        try:
            relay.accept(
                relay.decode(random.choice([damage_bytes, damage_field, damage_field])(data, random), 0)
            )
        except MalformedError:
            refused += 1
            assert take_snapshot(relay) == before, seed
        else:
            for now_ns in (SECOND, 100 * SECOND):
                for packet in relay.advance(now_ns).packets:
                    relay.codec.decode(packet.data, 2**62)
                    relay.acknowledge(packet.peer, True)
    assert RUNS / 10 < refused < RUNS


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"\xff" * 9, "malformed"),
        (bytes(MAX_PACKET_BYTES + 1), "oversized"),
        (b"", "out_of_range"),
        (relay_pb2.Packet(sender="stranger", incarnation=1, sequence=1).SerializeToString(), "unknown_node"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_reasons(data, reason):
    plans, node, _ = captured()[0]
    with pytest.raises(MalformedError) as refusal:
        Relay(node, plans, Tuning()).receive(data)
    assert refusal.value.reason == reason
