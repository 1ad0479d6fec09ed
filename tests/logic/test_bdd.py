import random

from ltlguard.logic.bdd import FALSE, TRUE, Bdd


def test_operations_agree_with_truth_tables_and_equal_functions_are_one_node():
    rng, bdd = random.Random(1), Bdd()
    letters = frozenset(range(32))
    nodes = {frozenset(bits for bits in letters if bits >> i & 1): bdd.var(i) for i in range(5)}
    nodes |= {frozenset(): FALSE, letters: TRUE}
    for _ in range(400):
        (s, f), (t, g) = rng.choices(list(nodes.items()), k=2)
        i = rng.randrange(5)
        for table, node in [
            (s & t, bdd.and_(f, g)),
            (s | t, bdd.or_(f, g)),
            (letters - s, bdd.not_(f)),
            (frozenset(bits for bits in letters if bits | 1 << i in s), bdd.restrict(f, i, True)),
        ]:
            assert nodes.setdefault(table, node) == node
            assert {bits for bits in letters if bdd.holds(node, bits | 1 << 40)} == table
        assert bdd.implies(f, g) == (s <= t)
        assert bool(bdd.support(f) >> i & 1) == any(bits ^ 1 << i not in s for bits in s)
        assert not s or bdd.pick(f, near=rng.randrange(32)) in s
