"""Many keys that take a few paths, at instants that often tie or lie just at the edge of a bound or of the skew."""

from random import Random

from ltlguard.changes import LOADED, LOST, WRITTEN
from ltlguard.protocol.relay.messages import Table
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.search.history import NEVER
from tests.protocol.scenarios import MS, SECOND, scenario

KEYS = 60
TURN_NS = 50 * MS


def changes_of(random, names):
    def write():
        place = random.choice([None, ("shop.py", 3, "pay")])
        basis = LOADED if random.random() < 0.05 else WRITTEN
        return random.choice(names), random.random() < 0.7, random.random() < 0.5, place, basis

    paths, changes = [[write() for _ in range(random.randint(1, 4))] for _ in range(2)], []
    for key in range(KEYS):
        time_ns, shared = SECOND + random.randrange(40) * 10 * MS, random.randbytes(25)
        for name, value, has_span, place, basis in random.choice(paths):
            time_ns += random.choice([0, 1, 1, 3, 10]) * 10 * MS + random.choice([0, 0, 0, 1])
            span = random.choice([shared, random.randbytes(25)]) if has_span else None
            changes.append((time_ns, name, value, f"k{key}", (span, place, basis)))
    return sorted(changes, key=lambda change: change[0])


def play(seed, *, folds):
    """Returns the reports, each packet with the codec that reads it, and the relays."""
    case, random = scenario(seed, per_key=True, properties=1), Random(seed)
    (plan,), reports, packets = case.plans, [], []
    tuning = Tuning(skew_ns=random.choice([0, 0, 10 * MS]), ping_ns=random.choice([None, 60 * SECOND]))
    restarted = random.random() < 0.2
    relays = {
        node: Relay(node, [plan], tuning, introduced=True, restarted=restarted) for node in plan.rule.nodes
    }
    for relay in relays.values() if not folds else ():
        relay.watches[plan.fingerprint]._runs._first_shape = None
    changes = changes_of(random, plan.rule.automaton.propositions)
    for now_ns in range(SECOND, 5 * SECOND // 2, TURN_NS):
        for node, relay in relays.items():
            own = [c for c in changes if now_ns - TURN_NS < c[0] <= now_ns and c[1].startswith(node)]
            if random.random() < 0.01:
                own.append((now_ns, f"{node}.{LOST}", random.random() < 0.5, None, None))
            if random.random() < 0.03:
                relay.doubt("test", random.choice([None, "a doubt"]))
            relay.record((c[0], c[1].partition(".")[2], *c[2:]) for c in own)
            effects = relay.advance(now_ns)
            reports += effects.reports
            for packet in effects.packets:
                relays[packet.peer].receive(packet.data)
                relay.acknowledge(packet.peer, True)
                packets.append((relays[packet.peer].codec, packet.data))
    return reports, packets, relays


def tables(codec, data):
    return [
        each
        for sent in codec.decode(data, NEVER).messages.values()
        for each in sent
        if isinstance(each, Table)
    ]
