from itertools import pairwise

from pytest import approx

from ltlguard.node.throttle import BEAT_NS, BURST, HOLDER_LAG_NS, MANY_CHANGES, TICK_S, Beat, Throttle
from tests.protocol.scenarios import MS, SECOND


def test_a_thread_that_always_has_work_gets_a_burst_and_then_ticks():
    throttle, now_s, turns = Throttle(), 1000, []
    for _ in range(40):
        turns.append(now_s := now_s + 0.001 + throttle.wait_s(now_s + 0.001))
    gaps = [later - earlier for earlier, later in pairwise(turns)]
    assert gaps[:BURST] == approx([0.001] * BURST) and gaps[20:] == approx([TICK_S] * 19)


def takes(beat, turns_ns, changes=5, is_holder=False):
    """The turns at which the changes are taken."""
    taken = []
    for now_ns in turns_ns:
        if beat.is_due(now_ns):
            beat.note_taken(changes, now_ns, is_holder=is_holder)
            taken.append(now_ns)
    return taken


def test_busy_processes_fall_into_one_beat_whenever_they_began():
    def late(start_ns, **options):
        return [
            ns
            for ns in takes(Beat(is_wanted=True), range(start_ns, 3 * SECOND, MS), **options)
            if ns >= 2 * SECOND
        ]

    beats = [ns for ns in range(0, 3 * SECOND, BEAT_NS) if ns >= 2 * SECOND]
    assert late(SECOND) == late(SECOND + 77 * MS) == beats
    assert late(SECOND, is_holder=True) == [ns + HOLDER_LAG_NS for ns in beats]
    assert len(late(SECOND, changes=2 * MANY_CHANGES)) == SECOND // (BEAT_NS // 8) + 1


def test_rare_changes_and_rules_without_keys_wait_for_no_beat():
    rare, busy = range(SECOND, 9 * SECOND, 60 * MS), range(SECOND, 2 * SECOND, MS)
    assert takes(Beat(is_wanted=True), rare) == list(rare)
    assert takes(Beat(is_wanted=False), busy) == list(busy)


def test_a_quiet_beat_and_a_flush_each_end_the_beat():
    quiet, flushed = Beat(is_wanted=True), Beat(is_wanted=True)
    for beat in quiet, flushed:
        takes(beat, range(SECOND, 2 * SECOND + 1, MS))
        assert beat.next_ns == 6 * BEAT_NS
    takes(quiet, [6 * BEAT_NS, 7 * BEAT_NS], changes=0)
    assert not quiet.next_ns
    flushed.hurry(2 * SECOND)
    assert len(takes(flushed, range(2 * SECOND, 3 * SECOND, MS))) == 1000
