"""Guards hold of just those cells that give the same outcomes."""

from itertools import product
from operator import eq, ge, gt, le, lt, ne
from random import Random

import pytest

from ltlguard.protocol.shapes.instants import Comparisons, Instant, holds


def outcomes(questions, times):
    return [compare(times[a] + shift, times[b]) for compare, a, shift, b in questions] + [
        abs(times[1] - times[2] - 1) <= 1
    ]


@pytest.mark.parametrize("seed", range(20))
def test_cells_that_pass_the_guards_compare_in_the_same_way(seed):
    random = Random(seed)
    questions = [
        (
            random.choice([lt, le, eq, ne, ge, gt]),
            random.randrange(4),
            random.randint(-1, 1),
            random.randrange(4),
        )
        for _ in range(5)
    ]
    cells = (0, *random.choices(range(5), k=3))
    comparisons = Comparisons(cells)
    expected = outcomes(questions, cells)
    assert outcomes(questions, [0, *(Instant(comparisons, number) for number in (1, 2, 3))]) == expected
    passing = [row for row in product([0], *[range(5)] * 3) if holds(comparisons.guards(), list(zip(row)))]
    assert cells in passing and all(outcomes(questions, row) == expected for row in passing)


@pytest.mark.parametrize(
    "use", [str, int, lambda t: f"{t}", lambda t: t // 2, lambda t: t + t, lambda t: [0][t]]
)
def test_what_cannot_be_followed_is_refused(use):
    with pytest.raises(TypeError):
        use(Instant(Comparisons((0, 0)), 1))
