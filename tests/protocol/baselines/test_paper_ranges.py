from random import Random

from ltlguard.protocol.baselines.paper_ranges import restrict


def members(flips):
    return {t for t in range(15) if sum(flip <= t for flip in flips) % 2}


def test_restrict_agrees_with_sets():
    rng = Random(0)
    for _ in range(5000):
        instants, allowed = (sorted(rng.sample(range(12), rng.randrange(7))) for _ in range(2))
        start, end = rng.randrange(13), rng.randrange(13)
        expected = members(instants) - (set(range(start, end)) - members(allowed))
        restrict(instants, allowed, start, end)
        assert members(instants) == expected
        assert instants == sorted(set(instants))
