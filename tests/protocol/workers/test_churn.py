"""Several processes a node against the sequential evaluator, with joins, forks, pauses, exits and kills."""

import pytest

from tests.protocol import chaos
from tests.protocol.workers import churn


@pytest.mark.parametrize("check", churn.CHECKS)
def test_safety_and_liveness(check):
    assert [line for seed in range(160) for line in chaos.failures(seed, [check])] == []
