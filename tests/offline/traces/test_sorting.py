import random
import tracemalloc
from operator import itemgetter

import pytest

from ltlguard.offline.traces.sorting import ExternalSort


@pytest.mark.parametrize("chunk_rows", [1, 7, 700, 10_000])
def test_equals_a_stable_sort_in_memory(chunk_rows):
    rng = random.Random(chunk_rows)
    changes = [(rng.randrange(200), "a", True, str(i), None) for i in range(5000)]
    with ExternalSort(itemgetter(0), chunk_rows) as result:
        result.add(changes[0])
        result.extend(changes[1:])
        assert len(result) == 5000
        assert list(result) == list(result) == sorted(changes, key=lambda change: change[0])


def test_memory_does_not_grow_with_an_ordered_trace():
    def peak(rows):
        tracemalloc.start()
        try:
            changes = ((i, "a", True, f"{i:0200}", None) for i in range(rows))
            with ExternalSort(itemgetter(0), 1000) as result:
                result.extend(changes)
                assert sum(1 for _ in result) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(60_000) < 1.1 * peak(6_000)
