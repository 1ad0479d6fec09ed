"""Under a debugger, a profiler or a coverage tool, another thread may run between any two steps of a writer.

Each test runs an action under such a tool, and a rival at the tool's first event, then at its second, and so on.
"""

import itertools
import subprocess
import sys
from contextlib import contextmanager
from contextvars import Context

import pytest

from ltlguard.changes import LOST
from ltlguard.instrument import attachment, during, proposition, pulse, record
from ltlguard.instrument.writes import Detailed
from tests.instrument.tap import Tap

TOOLS = ["lines", "opcodes", "profile", *(["monitoring"] if hasattr(sys, "monitoring") else [])]


@contextmanager
def traced(tool, event):
    def trace(frame, kind, argument):
        frame.f_trace_opcodes = tool == "opcodes"
        event()
        return trace

    if tool == "monitoring":
        monitoring, number = sys.monitoring, 4
        kinds = [getattr(monitoring.events, name) for name in ("LINE", "CALL", "INSTRUCTION", "PY_START")]
        monitoring.use_tool_id(number, "test")
        for kind in kinds:
            monitoring.register_callback(number, kind, lambda *_: event())
        monitoring.set_events(number, sum(kinds))
        try:
            yield
        finally:
            monitoring.set_events(number, 0)
            monitoring.free_tool_id(number)
    else:
        get, put = (sys.getprofile, sys.setprofile) if tool == "profile" else (sys.gettrace, sys.settrace)
        before = get()
        sys._getframe().f_trace_opcodes = True  # Python 3.12 sends no such event unless this came first.
        put(trace)
        try:
            yield
        finally:
            put(before)


class World:
    """A journal with `a` and `b` false, and everything that has been drained from it."""

    def __init__(self, limit):
        self.tap = Tap(limit=limit)
        self.tap.attach("a", "b", "c", "k", "busy")
        self.journal, self.letters = self.tap.journal, []
        self.both(False)
        self.drain()

    def drain(self):
        self.letters.extend(self.tap.letters())

    def both(self, value):
        self.journal.write_all({("a", None): value, ("b", None): value})

    def commit(self, value):
        return self.journal.stamp([{("c", None): Detailed(value), ("k", "row"): Detailed(value)}])

    def states(self):
        return list(itertools.accumulate(self.letters, lambda state, letter: state | letter))


@pytest.fixture(params=TOOLS)
def interleavings(request, tap):
    def run(action, rival, prepare=lambda world: None, limit=100):
        for position in itertools.count():
            world, events, met = World(limit), itertools.count(), []
            prepare(world)

            def event(position=position, world=world, events=events, met=met):
                if next(events) == position:
                    met.append(Context().run(rival, world))

            with traced(request.param, event):
                action(world)
            if not met:
                assert position > 3
                return
            for _ in range(3):
                world.drain()
            final = world.states()[-1]
            assert {name: final[name] for name in world.journal.last} == world.journal.last
            yield world

    yield run
    attachment.detach()


WRITERS = {
    "true": lambda world: record("a", True),
    "false": lambda world: record("a", False),
    "there and back": lambda world: (record("a", True), record("a", False)),
    "block": lambda world: world.both(True),
    "pulse": lambda world: pulse("a"),
    "default": lambda world: world.journal.write_defaults({"c": False}),
    "first value": lambda world: record("c", True),
    "restate": lambda world: world.journal.restate(),
}


@pytest.mark.parametrize("action", [name for name in WRITERS if name != "false"])
def test_the_monitor_ends_with_the_latest_truths(interleavings, action):
    for name in ("false", "there and back", "block", "first value"):
        for world in interleavings(WRITERS[action], WRITERS[name]):
            if "first value" in (action, name):
                assert world.states()[-1]["c"] is True


def test_a_block_is_not_torn(interleavings):
    for world in interleavings(
        lambda world: (world.both(True), world.both(False)), lambda world: world.both(True)
    ):
        assert all(state["a"] is state["b"] for state in world.states())


def keyed(key):
    return lambda world: record("k", True, key=key)


def test_a_drain_loses_nothing(interleavings):
    for action, rival in ((keyed(1), World.drain), (World.drain, keyed(1))):
        for world in interleavings(action, rival, keyed(0)):
            assert world.letters[1:] == [{"k:0": True}, {"k:1": True}]


def test_a_dropped_change_is_marked_before_any_later_one(interleavings):
    def burst(world):
        for key in range(4):
            record("k", True, key=key)
        record("a", True)

    def overflow(world):
        world.journal.lose(1)

    for (action, rival), prepare in itertools.product(
        ((burst, World.drain), (World.drain, burst)), (keyed("old"), overflow)
    ):
        for world in interleavings(action, rival, prepare, limit=2):
            names = [name for letter in world.letters for name in letter]
            for key in range(4):
                if f"k:{key}" not in names:
                    later = [names.index(f"k:{each}") for each in range(key, 4) if f"k:{each}" in names]
                    since = max(
                        (names.index(f"k:{each}") for each in range(key) if f"k:{each}" in names), default=0
                    )
                    assert LOST in names[since : min(later, default=len(names))]
            assert names.count(LOST) % 2 == 0 and world.states()[-1]["a"] is True


def test_during_is_true_while_a_call_is_inside(interleavings):
    @during("busy")
    def stay():
        yield

    def enter(world):
        world.call = stay()
        next(world.call)

    for world in interleavings(lambda world: list(stay()), enter):
        assert world.states()[-1]["busy"] is True
        world.call.close()


@pytest.mark.parametrize("predicate", [None, lambda flag: flag.c])
def test_an_object_ends_with_the_truth_that_it_holds(interleavings, predicate):
    Flag = proposition("c", predicate)(type("Flag", (), {"c": False}))

    def build(world):
        world.flag = Flag()

    for world in interleavings(
        lambda world: setattr(world.flag, "c", True), lambda world: setattr(world.flag, "c", False), build
    ):
        assert world.states()[-1]["c"] is world.flag.c


def test_a_stamp_in_flight_is_neither_lost_nor_passed(interleavings):
    def commit(world):
        world.commit(True).committed()
        record("k", True, key="after")

    for action, rival in ((commit, World.drain), (World.drain, commit)):
        for world in interleavings(action, rival):
            assert world.letters[1:] == [{"c": True, "k:row": True}, {"k:after": True}]


def test_of_two_commits_that_return_together_the_later_stamp_stands(interleavings):
    def send(world):
        world.flights = [world.commit(True), world.commit(False)]

    for first, second in ((0, 1), (1, 0)):
        for world in interleavings(
            lambda world, index=first: world.flights[index].committed(),
            lambda world, index=second: world.flights[index].committed(),
            send,
        ):
            assert world.journal.last["c"] is False


THREADS = """
import sys, threading, coverage
from ltlguard import record
from tests.instrument.tap import Tap

tap = Tap()
tap.attach("a")
sys.setswitchinterval(1e-6)
coverage.Coverage(data_file=None, timid=True).start()
for _ in range(60):
    threads = [threading.Thread(target=lambda: [record("a", i % 2 == 0) for i in range(41)]) for _ in range(3)]
    threads[0] = threading.Thread(target=lambda: [record("a", i % 2 == 0) for i in range(40)])
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert tap.drain()[-1][2] is tap.journal.last["a"]
"""


def test_real_threads_under_coverage(pytestconfig):
    pytest.importorskip("coverage")
    subprocess.run([sys.executable, "-c", THREADS], cwd=pytestconfig.rootpath, check=True)
