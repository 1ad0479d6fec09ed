"""Run five Raft members, harm them, and compare the verdicts with PySyncObj's own callbacks."""

import argparse
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from history import DEADLINE_S, LEEWAY_S, History, read_lines

HERE = Path(__file__).resolve().parent
PATIENCE_S = 90


def wait_for(condition, what, timeout_s=PATIENCE_S):
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        if time.monotonic() > deadline_s:
            sys.exit(f"Gave up waiting for {what() if callable(what) else what}")
        time.sleep(0.05)
    return found


class Cluster:
    """Every process has the same variables. `ltlguard serve` starts first, so that no fault hits the holder."""

    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        with ExitStack() as probes:
            sockets = [probes.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(6)]
            listen, *self._addresses = (f"127.0.0.1:{each.getsockname()[1]}" for each in sockets)
        self._environment = {
            name: value for name, value in os.environ.items() if not name.startswith("LTLGUARD_")
        }
        self._environment |= {
            "LTLGUARD_SPEC": str(HERE / "ltlguard.toml"),
            "LTLGUARD_LISTEN": listen,
            "LTLGUARD_VERDICT_FILE": str(folder / "verdicts.jsonl"),
        }
        self._kills = []
        serve = self._run("-m", "ltlguard", "serve", stderr=subprocess.PIPE)
        wait_for(lambda: "holds node" in serve.stderr.readline(), "ltlguard serve")
        self.members = {}
        self.start_missing()

    def history(self):
        return History([*read_lines(self._folder / "events.jsonl"), *self._kills])

    def verdicts(self):
        return read_lines(self._folder / "verdicts.jsonl")

    def start_missing(self):
        for own in set(self._addresses) - self.members.keys():
            others = [address for address in self._addresses if address != own]
            self.members[own] = self._run(HERE / "member.py", self._folder, own, *others)

    def leader(self):
        """Once there is exactly one, and all members run."""

        def find():
            started = {event["pid"] for event in read_lines(self._folder / "events.jsonl")}
            leaders = [each for each in self.members.values() if each.pid in self.history().leaders]
            return (
                len(leaders) == 1
                and all(each.pid in started for each in self.members.values())
                and leaders[0]
            )

        return wait_for(find, "a leader")

    def kill_leader(self):
        self._kill(leader := self.leader())
        self._await_successor(leader)
        self.start_missing()

    def pause_leader(self):
        (leader := self.leader()).send_signal(signal.SIGSTOP)
        self._await_successor(leader)
        leader.send_signal(signal.SIGCONT)

    def cut_leader_off(self):
        print("cut", file=(leader := self.leader()).stdin, flush=True)
        self._await_successor(leader)
        print("heal", file=leader.stdin, flush=True)

    def kill_majority(self):
        leader = self.leader()
        for member in [*[each for each in self.members.values() if each is not leader][:2], leader]:
            self._kill(member)
        time.sleep(DEADLINE_S + 2 * LEEWAY_S)
        self.start_missing()

    def split_brain(self):
        """A follower that has not heard of the leader's term yet would only lead an old one, so this may take turns."""
        for _ in range(10):
            leader = self.leader()
            time.sleep(1)
            follower = next(each for each in self.members.values() if each is not leader)
            print("miscount", file=follower.stdin, flush=True)
            time.sleep(1)
            if self.history().split_terms:
                return
        sys.exit("Could not plant a split brain")

    def _await_successor(self, leader):
        wait_for(lambda: self.history().leaders.keys() - {leader.pid}, "another leader")

    def _kill(self, member):
        # What a process writes in its last moment is lost with it, and nothing is certain then.
        time.sleep(0.5)
        member.kill()
        member.wait()
        self._kills.append({"at_s": time.time(), "pid": member.pid, "leads": False})
        self.members = {address: each for address, each in self.members.items() if each is not member}

    def _run(self, *arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(
            command, env=self._environment, stdin=subprocess.PIPE, text=True, **options
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


def main():
    faults = ["kill_leader", "pause_leader", "cut_leader_off", "kill_majority", "split_brain"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", nargs="+", choices=faults, default=faults, help="in order (default: all)")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with ExitStack() as stack:
        cluster = Cluster(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        for fault in options.faults:
            print(fault.replace("_", " "), flush=True)
            getattr(cluster, fault)()

        def problems():
            return list(cluster.history().disagreements(cluster.verdicts()))

        wait_for(lambda: not problems(), lambda: "\n".join(["the verdicts to agree:", *problems()]), 20)
        print()
        for each in cluster.verdicts():
            print(f"{each['property']} violated" + (f" in term {each['key']}" if each["key"] else ""))
        print(
            f"\n{len(cluster.history().elected)} terms had a leader. The verdicts agree with PySyncObj's callbacks."
        )


if __name__ == "__main__":
    main()
