"""One member of a replicated counter: `member.py FOLDER OWN_ADDRESS OTHER_ADDRESS...`. It takes orders on its input."""

import json
import os
import sys
import threading
import time

from pysyncobj import SyncObj, SyncObjConf, replicated
from pysyncobj.transport import TCPTransport

from ltlguard import proposition, record

LEADER = 2


@proposition("leader", attr="_SyncObj__raftState", when=lambda state: state == LEADER)
class Counter(SyncObj):
    count = 0

    def _SyncObj__onBecomeLeader(self):
        # The term cannot be the key of `leader`: a leader takes a later term just before it steps down.
        super()._SyncObj__onBecomeLeader()
        record("elected", True, key=self.raftCurrentTerm)

    @replicated
    def increment(self):
        self.count += 1


class Cable(TCPTransport):
    is_cut = False

    def send(self, node, message):
        return self.is_cut or super().send(node, message)

    def _onMessageReceived(self, node, message):
        if not self.is_cut:
            super()._onMessageReceived(node, message)


def main(folder, own, *others):
    orders = []

    def listen():
        while line := os.read(0, 100):
            orders.extend(line.decode().split())
        orders.append("end")

    def tell(is_leader):
        """PySyncObj's own word, which run.py takes for the truth."""
        event = {"at_s": time.time(), "pid": os.getpid(), "leads": is_leader, "term": counter.raftCurrentTerm}
        with open(f"{folder}/events.jsonl", "a") as events:
            events.write(json.dumps(event) + "\n")

    conf = SyncObjConf(
        autoTick=False,
        onStateChanged=lambda _, state: tell(state == LEADER),
        leaderFallbackTimeout=3,
        fullDumpFile=f"{folder}/{own}.dump",  # Each snapshot is written by a fork, which inherits `leader`.
        logCompactionMinEntries=40,
    )
    counter = Counter(own, others, conf, transportClass=Cable)
    tell(False)
    threading.Thread(target=listen, daemon=True).start()
    while (order := orders.pop(0) if orders else None) != "end":
        if order in ("cut", "heal"):
            Cable.is_cut = order == "cut"
        elif order == "miscount":  # The planted bug: it takes itself for elected.
            counter._SyncObj__onBecomeLeader()
        if counter._isLeader():
            counter.increment()
        counter.doTick(0.05)


if __name__ == "__main__":
    main(*sys.argv[1:])
