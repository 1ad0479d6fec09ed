import gc
import linecache
import random
import signal
import sys
import threading
import time
from itertools import groupby

import pytest
from opentelemetry import context, trace
from opentelemetry.sdk.trace import TracerProvider

from ltlguard.changes import LOST, WRITTEN
from ltlguard.instrument import atomic, attachment, during, proposition, pulse, record
from tests.instrument.tap import Tap


@pytest.fixture
def eager_switching():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(before)


def run_threads(work, tap, count=4):
    """Run `work(number)` on several threads, draining meanwhile as the monitor does."""
    threads = [threading.Thread(target=work, args=(number,)) for number in range(count)]
    for thread in threads:
        thread.start()
    changes, watermark_ns, alive = [], 0, True
    while alive:
        alive = any(thread.is_alive() for thread in threads)
        batch, next_ns = tap.journal.drain(tap.now_ns())
        assert all(watermark_ns < change[0] <= next_ns for change in batch)
        changes += batch
        watermark_ns = next_ns
    return changes


def test_a_stamp_lies_within_the_call_and_follows_the_offset(tap):
    tap.attach("a")
    tap.clock.offset_ns = 4 * 10**18
    before_ns = time.monotonic_ns()
    record("a", True)
    after_ns = time.monotonic_ns()
    [(time_ns, *rest)] = tap.drain()
    assert before_ns <= time_ns - 4 * 10**18 <= after_ns
    assert rest == ["a", True, None, None]


@pytest.mark.parametrize("write", [lambda: record("a", True), lambda: pulse("a")], ids=["record", "pulse"])
def test_a_stamp_follows_a_forward_step_of_the_system_clock_at_once(tap, write):
    tap.attach("a")
    tap.clock.offset_ns = time.time_ns() - time.monotonic_ns() - 5_000_000  # As if measured before the step.
    before_ns = time.time_ns()
    write()
    after_ns = time.time_ns()
    assert before_ns <= tap.drain()[0][0] <= after_ns


def test_stamps_rise_although_the_clock_steps_back(tap):
    tap.attach("a")
    _, watermark_ns = tap.journal.drain(tap.now_ns() + 10**12)
    record("a", True)
    record("a", False)
    changes, last_ns = tap.journal.drain(0)
    assert [change[0] for change in changes] == [watermark_ns + 1, watermark_ns + 2]
    assert last_ns == watermark_ns + 2


def test_only_an_idle_monitor_is_woken_and_once(tap):
    tap.attach("a")
    record("a", True)
    tap.journal.idle = True
    record("a", True)
    assert tap.wakes == []
    record("a", False)
    record("a", True)
    assert (tap.wakes, tap.journal.idle, len(tap.journal)) == ([1], False, 3)


def test_overflow_marks_the_gap_and_restates(tap):
    small = Tap(limit=2)
    small.attach("a", "b", "k")
    record("a", True)
    record("b", True)
    record("k", True, key=1)
    with atomic():
        record("a", False)
        record("k", True, key=2)
    assert small.letters() == [{"a": True}, {"b": True}, {LOST: None}, {LOST: None}, {"a": False, "b": True}]
    assert (small.journal.dropped, len(small.journal)) == (3, 0)
    record("a", True)
    assert small.letters() == [{"a": True}]


def test_an_oversized_block_is_a_gap(tap):
    small = Tap(limit=2)
    small.attach("k")
    with atomic():
        for key in range(5):
            record("k", True, key=key)
    assert (small.letters(), small.journal.dropped) == ([{LOST: None}, {LOST: None}], 5)


def test_a_change_carries_the_span_that_was_active(tap):
    def cause(active):
        return trace.get_current_span(active).get_span_context().span_id.to_bytes(8)

    traced = Tap(context=context.get_current, cause=cause)
    traced.attach("a", "p")
    with TracerProvider().get_tracer("test").start_as_current_span("request") as span:
        record("a", True)
        pulse("p", key=1)
    record("a", False)
    span_id = span.get_span_context().span_id.to_bytes(8)
    spans, places, bases = zip(*(change[4] for change in traced.drain()), strict=True)
    assert (spans, set(bases)) == ((span_id, span_id, span_id, None), {WRITTEN})
    lines = [linecache.getline(file, line).strip() for file, line, _ in places]
    assert lines == ['record("a", True)', 'pulse("p", key=1)', 'pulse("p", key=1)', 'record("a", False)']


def test_swap_restates_the_last_values(tap):
    tap.attach("a", "b")
    record("a", True)
    record("b", False)
    child = Tap()
    attachment.swap(child.journal)
    record("a", True)
    record("b", True)
    assert child.letters() == [{"a": True, "b": False}, {"b": True}]


def test_threads_lose_nothing_and_keep_their_order(tap, eager_switching):
    tap.attach("k")
    changes = run_threads(lambda n: [record("k", i % 2, key=n) for i in range(5000)], tap)
    assert len({change[0] for change in changes}) == 20_000
    for key in "0123":
        assert [change[2] for change in changes if change[3] == key] == [False, True] * 2500


@pytest.mark.parametrize("predicate", [None, lambda flag: flag.up])
def test_racing_writers_leave_the_truth_that_the_object_holds(tap, eager_switching, predicate):
    flag = proposition("up", predicate)(type("Flag", (), {"up": False}))()
    tap.attach("up")
    truth = None
    for seed in range(30):

        def work(number, seed=seed):
            rng = random.Random(seed * 10 + number)
            for _ in range(100):
                flag.up = rng.random() < 0.5

        for change in run_threads(work, tap):
            truth = change[2]
        assert truth == flag.up


def test_racing_blocks_are_never_torn(tap, eager_switching):
    tap.attach("a", "b")

    def work(number):
        for i in range(1500):
            with atomic():
                record("a", i % 2)
                record("b", not i % 2)

    truth = {}
    for _, letter in groupby(run_threads(work, tap), key=lambda change: change[0]):
        truth |= {change[1]: change[2] for change in letter}
        assert truth["a"] != truth["b"]


def test_during_is_true_whenever_a_call_is_inside(tap, eager_switching):
    tap.attach("busy", "inside")
    call = during("busy")(lambda number: record("inside", True, key=number))
    busy, inside = None, 0
    changes = run_threads(lambda n: [call(n) for _ in range(3000)], tap)
    for _, name, value, *_ in changes:
        if name == "busy":
            busy = value
        else:
            inside += busy
    assert (inside, busy) == (12_000, False)


def test_signal_handlers_and_finalisers_write(tap):
    @proposition("up", key="id")
    class Cycle:
        def __init__(self, number):
            self.id, self.up, self.me = number, True, self

        def __del__(self):
            self.up = False

    tap.attach("up", "tick")
    ticks = []
    before = signal.signal(signal.SIGVTALRM, lambda *_: (ticks.append(1), pulse("tick", key=0)))
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.001, 0.001)
    made = 0
    try:
        while len(ticks) < 20 and made < 100_000:
            Cycle(made)
            made += 1
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    gc.collect()
    changes = tap.drain()
    assert sum(change[1:3] == ("tick", True) for change in changes) == len(ticks) > 0
    assert {change[3]: change[2] for change in changes if change[1] == "up"} == dict.fromkeys(
        map(str, range(made)), False
    )
