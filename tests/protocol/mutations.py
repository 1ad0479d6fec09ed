"""Breaks a copy of the protocol on purpose, and confirms that the tests notice.

Run as `python -m tests.protocol.mutations`.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
MUTATIONS = {
    "a step is taken although an earlier cube is open": (
        "search/search.py",
        "and not self._stuck and",
        "and",
    ),
    "a step is taken without its duty": ("search/search.py", "best & self.duty and ", ""),
    "a window vouches for one instant too many": (
        "search/letters.py",
        "until_ns - skew_ns + 1",
        "until_ns - skew_ns + 2",
    ),
    "an entering letter may also be the exit's": ("search/plan.py", "if needs_change:", "if False:"),
    "duties are not taken again after a restart": ("relay/membership.py", "watch.retake(", "id("),
    "a restarted node trusts its empty history": (
        "relay/membership.py",
        "if is_for_us and hello.met_before:",
        "if False:",
    ),
    "a packet is not sent again": ("relay/link.py", "elif delivered:", "elif True:"),
    "history is trimmed too far": ("relay/turns.py", "_trim(run, min(", "_trim(run, max("),
    "a recipe serves keys whose times compare otherwise": (
        "shapes/memo.py",
        "(comparisons.guards(), effect)",
        "((), effect)",
    ),
    "a recipe outlives the conditions that it was made under": (
        "shapes/memo.py",
        "conditions != self._assumed",
        "False",
    ),
    "an evicted key passes for new": ("relay/keys.py", "self.summary.add(key, fate)", "pass"),
    "near misses are ignored": ("search/close_calls.py", "if nearly and ", "if False and "),
    "a snapshot drops its duties": ("relay/watch.py", "_now_ns, run.duty, ", "_now_ns, 0, "),
    "a dead worker's unsent changes are no loss": (
        "workers/roster.py",
        "delivery is Delivery.UNSENT or",
        "False or",
    ),
    "a worker forgets what the holder has not applied": (
        "workers/feeder.py",
        "self.forget(frame.applied_ns, self._sent)",
        "self.forget(NEVER, self._sent)",
    ),
    "a holder's death is no loss": (
        "workers/takeover.py",
        "had_remote_members, lost=True)",
        "had_remote_members)",
    ),
    "a successor does not wait for replicas": ("workers/holder.py", "start.remote_members or ()", "()"),
    "a holder leaves before all is applied": (
        "workers/holder.py",
        "return self.committed_ns >= self._last_ns",
        "return True",
    ),
    "a survivor's values pass for older than they are": (
        "workers/merge.py",
        "change if change[0] > applied_ns else (0, *change[1:])",
        "(0, *change[1:])",
    ),
    "a loss is judged before its end": (
        "workers/merge.py",
        "if start_ns < vouched_ns < end_ns:",
        "if False:",
    ),
    "a batch speaks before its commit": (
        "checkpoint/batches.py",
        "self.held, self._undelivered, self._sent = batch, [], sent",
        "self.held, self._undelivered, self._sent = Batch(batch.watermark_ns), [], sent; released.append(batch)",
    ),
    "a packet is acknowledged before its commit": (
        "workers/stored_holder.py",
        "            self._recall.ask(packet.sender)\n        return False",
        "            self._recall.ask(packet.sender)\n        return True",
    ),
    "a worker is acknowledged before the commit": (
        "workers/holder.py",
        "min(wanted_ns, now_ns), self.committed_ns,",
        "min(wanted_ns, now_ns), self.watermark_ns,",
    ),
    "a commit leaves out its reports": (
        "checkpoint/batches.py",
        "self._state(effects.reports)",
        "self._state([])",
    ),
    "a store that was not given up is no loss": (
        "workers/stored_holder.py",
        "if not (checkpoint.was_given_up or is_listed):",
        "if False:",
    ),
    "a stored key does not learn of a loss": ("relay/pages.py", "self._runs.catch_up(run)", "pass"),
    "a stored key sleeps through its deadline": (
        "checkpoint/pager.py",
        "min(wake_ns, self._expiry_ns",
        "min(NEVER, self._expiry_ns",
    ),
    "a holder that was cut off is not waited for": (
        "workers/replica_holder.py",
        "return self.is_listening or self.is_yielding",
        "return False",
    ),
    "a replica that the store lists is given up": ("workers/replicas.py", " or bool(self.unreachable)", ""),
    "a store that went back is believed": (
        "checkpoint/recall.py",
        "        del self.open[peer]\n",
        "        return not self.open.pop(peer)\n",
    ),
}


def is_noticed(name, before, after):
    with tempfile.TemporaryDirectory() as copy:
        for directory in ("docs", "ltlguard", "tests"):
            shutil.copytree(
                ROOT / directory, Path(copy, directory), ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(ROOT / "pyproject.toml", copy)
        path = Path(copy, "ltlguard", "protocol", name)
        assert path.read_text().count(before) == 1, f"{name} no longer has {before!r} once"
        path.write_text(path.read_text().replace(before, after))
        command = [sys.executable, "-m", "pytest", "-x", "--timeout=90"]
        nearest = f"tests/protocol/{Path(name).parent}"  # They are the likeliest to fail, and quick.
        return any(
            subprocess.run([*command, *tests], cwd=copy, capture_output=True).returncode == 1
            for tests in ([nearest], ["tests/protocol", f"--ignore={nearest}"])
        )


if __name__ == "__main__":
    assert not is_noticed("relay/link.py", "elif delivered:", "elif delivered:"), (
        "the tests fail with nothing broken"
    )
    missed = 0
    for description, mutation in MUTATIONS.items():
        missed += not (noticed := is_noticed(*mutation))
        print(f"{'noticed' if noticed else 'MISSED '}  {description}", flush=True)
    sys.exit(missed)
