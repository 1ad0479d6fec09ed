import subprocess
import sys
from pathlib import Path

import pytest

RUN = Path(__file__).parents[2] / "examples" / "raft" / "run.py"


def test_a_killed_leader_raises_no_alarm_and_a_split_brain_is_caught():
    pytest.importorskip("pysyncobj")
    command = [sys.executable, RUN, "--faults", "kill_leader", "split_brain"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert result.returncode == 0, result.stderr
    assert "one_leader violated in term" in result.stdout
