"""Nodes with stores against the sequential evaluator: stopped, crashed in mid-batch, and set back."""

import pytest

from tests.protocol import chaos
from tests.protocol.checkpoint import outages


@pytest.mark.parametrize("check", outages.CHECKS)
def test_safety_and_liveness(check):
    assert [line for seed in range(-10, 100) for line in chaos.failures(seed, [check])] == []


def test_a_receipt_from_before_a_rollback_loses_no_duty():
    """The peer hears that receipt only after it has told the restarted node how far their link has got."""
    assert chaos.failures(16998, [outages.with_rollbacks]) == []


def test_a_new_holder_does_not_repeat_its_changes_that_were_committed_but_never_acknowledged():
    assert chaos.failures(1007213, [outages.with_crashes]) == []
