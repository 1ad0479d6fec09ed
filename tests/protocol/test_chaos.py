"""Relay against the sequential evaluator, on random formulas, ownerships, traces and faults."""

import pytest

from tests.protocol import chaos

SEEDS = 2000
CHUNK = 250


@pytest.mark.parametrize("first", range(0, SEEDS, CHUNK))
def test_safety_and_liveness(first):
    assert [line for seed in range(first, first + CHUNK) for line in chaos.failures(seed, chaos.CHECKS)] == []


def test_rules_that_need_the_evaluator():
    assert [line for seed in range(-120, 0) for line in chaos.failures(seed, chaos.CHECKS)] == []
