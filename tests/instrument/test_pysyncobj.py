"""A real Raft library, whose base class inspects each new object."""

import time

import pytest

from ltlguard.instrument import proposition
from tests.ports import free_ports

pysyncobj = pytest.importorskip("pysyncobj")


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("predicate", [None, lambda lock: lock.held], ids=["attribute", "predicate"])
def test_a_replicated_write_is_seen_on_each_replica(tap, predicate):
    @proposition("held", predicate, key="replica")
    class Lock(pysyncobj.SyncObj):
        def __init__(self, replica, address, others):
            super().__init__(address, others, pysyncobj.SyncObjConf(bindRetryTime=0.1))
            self.replica, self.held = replica, False

        @pysyncobj.replicated_sync
        def acquire(self):
            self.held = True

    first, second = (f"127.0.0.1:{port}" for port in free_ports(2))
    tap.attach("held")
    locks = [Lock("a", first, [second]), Lock("b", second, [first])]
    try:
        wait_for(lambda: all(lock.isReady() and lock._getLeader() for lock in locks))
        locks[0].acquire(timeout=60)
        wait_for(lambda: all(lock.held for lock in locks))
    finally:
        for lock in locks:
            lock.destroy_synchronous()
    changes = [(key, value) for _, _, value, key, _ in tap.drain()]
    for replica in "ab":
        values = [value for key, value in changes if key == replica]
        assert (values[0], values[-1], values) == (False, True, sorted(values))
