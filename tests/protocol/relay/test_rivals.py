from ltlguard.logic.compiler import compile
from ltlguard.protocol.relay.relay import Relay
from ltlguard.protocol.relay.rivals import QUIET_NS, Rivals
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.history import NEVER
from ltlguard.protocol.search.plan import Plan

EXPIRY_NS = 10 * QUIET_NS


def node_a():
    rules = [
        Rule("plain", compile("G(a.x -> b.x)")),
        Rule("keyed", compile("!a.y W b.y"), per_key=True, key_expiry_ns=EXPIRY_NS),
        Rule("other", compile("G(a.x -> c.x)")),
    ]
    watches = Relay("a", list(map(Plan, rules)), Tuning(), introduced=True).watches
    return Rivals(watches), lambda: {each.rule.name for each in watches.values() if each.composer.caveats}


def test_restarts_are_no_rivals():
    rivals, doubted = node_a()
    assert not any(rivals.hear("b", incarnation, 1) for incarnation in (1, 1, 2, 3, 3, 4))
    assert (doubted(), rivals.review(1)) == (set(), NEVER)


def test_one_late_packet_casts_only_a_short_doubt_and_raises_no_alarm():
    rivals, doubted = node_a()
    for round_ in range(3):
        now_ns = round_ * QUIET_NS
        assert not any(rivals.hear("b", round_ + step, now_ns) for step in (1, 2, 1, 2))
        assert (doubted(), rivals.review(now_ns)) == ({"plain", "keyed"}, now_ns + QUIET_NS)
        rivals.review(now_ns + QUIET_NS)
        assert doubted() == set()


def test_keys_stay_in_doubt_for_their_expiry_after_the_rivals_are_gone():
    rivals, doubted = node_a()
    assert [rivals.hear("b", 1 + turn % 2, 0) for turn in range(7)].count(True) == 1
    assert rivals.review(QUIET_NS) == QUIET_NS + EXPIRY_NS
    assert doubted() == {"keyed"}
    assert (rivals.review(QUIET_NS + EXPIRY_NS), doubted()) == (NEVER, set())
