from itertools import pairwise

from pytest import approx

from ltlguard.node.throttle import BURST, Throttle


def gaps(throttle, now_s, count, *, work_s=0.001, idle_s=0):
    """Between the turns of a thread that has something to do again `idle_s` after each."""
    turns = []
    for _ in range(count):
        now_s += throttle.wait_s(now_s, work_s)
        turns.append(now_s)
        now_s += work_s + idle_s
    return [later - earlier for earlier, later in pairwise(turns)], now_s


def test_a_steady_light_load_gets_a_burst_then_ticks_then_slow_ticks():
    found, _ = gaps(Throttle(0.05, 0.1), 1000, 100)
    assert found[:BURST] == approx([0.001] * BURST)
    assert found[15:30] == approx([0.05] * 15) and found[40:] == approx([0.1] * 59)


def test_heavy_work_and_rare_work_are_never_slowed():
    assert max(gaps(Throttle(0.05, 0.1), 1000, 100, work_s=0.03)[0]) == approx(0.05)
    assert max(gaps(Throttle(0.05, 0.1), 1000, 100, idle_s=0.06)[0]) == approx(0.061)


def test_a_rest_a_flush_and_heavy_work_each_end_the_slow_ticks():
    for end in ("rest", "flush", "heavy"):
        throttle = Throttle(0.05, 0.1)
        _, now_s = gaps(throttle, 1000, 100)
        if end == "flush":
            throttle.hurry()
        elif end == "heavy":
            _, now_s = gaps(throttle, now_s, 25, work_s=0.03)
        assert max(gaps(throttle, now_s + (end == "rest"), 4)[0]) < 0.051
