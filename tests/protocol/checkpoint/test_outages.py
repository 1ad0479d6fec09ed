"""Nodes with stores against the sequential evaluator: stopped, crashed in mid-batch, and set back."""

import pytest

from tests.protocol import chaos
from tests.protocol.checkpoint import outages


@pytest.mark.parametrize("check", outages.CHECKS)
def test_safety_and_liveness(check):
    assert [line for seed in range(-10, 100) for line in chaos.failures(seed, [check])] == []
