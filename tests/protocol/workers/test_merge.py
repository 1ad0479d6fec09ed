import random

import pytest

from ltlguard.changes import LOADED, LOST
from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers.frames import as_writes, decode_feed
from ltlguard.protocol.workers.merge import Merge, replay
from ltlguard.values import value_of

END_NS = 60


def change(time_ns, name, value, key=None):
    return time_ns, name, value, key, None


def value_at(changes, time_ns, name, key=None):
    return next((c[2] for c in reversed(changes) if c[0] <= time_ns and (c[1], c[3]) == (name, key)), False)


@pytest.mark.parametrize("seed", range(200))
def test_any_order_of_arrival_gives_the_defined_history(seed):
    rng = random.Random(seed)
    count = rng.randint(1, 4)
    written = [[] for _ in range(count)]
    ends_ns = [END_NS + 1, *(rng.randint(1, END_NS + 1) for _ in range(count - 1))]
    for time_ns in range(1, END_NS + 1):
        if time_ns < ends_ns[process := rng.randrange(count)]:
            name, key = rng.choice([("up", None), ("busy", None), ("paid", "1"), ("paid", "2")])
            written[process].append(change(time_ns, name, rng.random() < 0.5, key))

    merge, merged = Merge({"up", "busy"}, 0), []
    sources = {process: merge.join() for process in range(count)}
    while sources:
        process = rng.choice(list(sources))
        source = sources[process]
        until_ns = min(source.watermark_ns + rng.randint(1, 15), ends_ns[process] - 1)
        source.add([c for c in written[process] if source.watermark_ns < c[0] <= until_ns], until_ns)
        if until_ns == ends_ns[process] - 1:
            del sources[process]
            if process:
                merge.end(source, ends_ns[process])
        before_ns, taken = merge.watermark_ns, merge.take()
        assert all(before_ns < c[0] <= merge.watermark_ns for c in taken)
        merged += taken

    everything = sorted(c for changes in written for c in changes)
    for time_ns in range(1, END_NS + 1):
        live = [changes for changes, end_ns in zip(written, ends_ns, strict=True) if time_ns < end_ns]
        for name in ("up", "busy"):
            assert value_at(merged, time_ns, name) == any(value_at(each, time_ns, name) for each in live)
        for key in "12":
            assert value_at(merged, time_ns, "paid", key) == value_at(everything, time_ns, "paid", key)


def test_a_lost_process_makes_a_value_unknown_unless_another_holds_it_true():
    merge = Merge({"up", "busy"}, 0)
    survivor, victim = merge.join(), merge.join()
    survivor.add([change(1, "up", True), change(2, "busy", False)], 100)
    victim.add([], 10)
    merge.end(victim, 50, lost=True)
    merged = merge.take()
    assert change(11, LOST, None) in merged
    assert [value_at(merged, time_ns, "busy") for time_ns in (10, 11, 49, 50)] == [False, None, None, False]
    assert value_at(merged, 11, "up") is True


def test_early_stamps_keep_their_order_and_their_ties():
    source = Merge((), 10).join()
    source.add(
        [change(3, "a", True), change(3, "b", True), change(4, "a", False), change(20, "b", False)], 20
    )
    assert [c[0] for c in source.queue] == [11, 11, 12, 20]


def test_a_replay_repeats_no_keyed_change():
    kept = [change(1, "paid", True, "1"), change(2, "up", True), change(9, "paid", True, "2")]
    assert replay([], kept, 5) == [change(0, "up", True), change(9, "paid", True, "2")]


def test_a_takeover_between_the_edges_of_a_pulse_does_not_lengthen_it():
    merge = Merge({"up"}, 10)
    merge.restore([change(0, "up", True)], ())
    merge.join().add(replay([], [change(10, "up", True), change(11, "up", False)], 10), 20)
    assert value_at(merge.take(), 11, "up") is False


def test_a_damaged_frame_is_refused_or_merges_in_order():
    names = frozenset({"up", "paid", LOST})
    changes = [
        change(5, "up", True),
        (6, "paid", None, "é", (bytes(25), None, LOADED)),
        change(7, LOST, None),
    ]
    valid = pb.FeedUp(
        node="shop",
        member="m",
        values=as_writes([change(0, "up", False)]),
        changes=as_writes(changes),
        vouched_ns=9,
    ).SerializeToString()
    assert decode_feed(valid, names, 100)[2] == changes
    rng, refused = random.Random(1), 0
    for _ in range(5000):
        data = bytearray(valid)
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(data))
            data[place : place + rng.choice((0, 1, 1, 1, 2))] = rng.randbytes(rng.choice((0, 1, 1, 1)))
        try:
            frame, values, decoded, _ = decode_feed(bytes(data), names, 100)
        except MalformedError:
            refused += 1
            continue
        merge = Merge({"up"}, 0)
        merge.join().add([], 200)
        merge.join().add(replay(values, decoded, 0), frame.vouched_ns)
        stamps = [c[0] for c in merge.take()]
        assert stamps == sorted(stamps)
        assert all(0 < stamp <= 100 for stamp in stamps)
    assert 0 < refused < 5000


def test_what_others_wrote_while_a_dead_process_may_have_written_is_taken_whole_and_then_doubted():
    merge = Merge([], 0)
    live, dead = merge.join(), merge.join()
    merge.end(dead, 10, lost=True)
    live.add([(5, "paid", False, "7", None)], 6)
    assert (merge.take(), merge.watermark_ns) == ([], 0)
    live.add([], 10)
    assert [(change[0], change[1]) for change in merge.take()] == [(1, LOST), (5, "paid"), (10, LOST)]


def test_a_loss_that_a_process_marks_itself_is_taken_whole():
    merge = Merge([], 0)
    other, flooded = merge.join(), merge.join()
    flooded.add([change(3, LOST, None), change(10, LOST, None)], 12)
    other.add([change(5, "paid", True, "7")], 6)
    assert (merge.take(), merge.watermark_ns) == ([], 2)
    other.add([], 12)
    assert [each[0] for each in merge.take()] == [3, 5, 10]


def written(time_ns, number, written_ns=None):
    value = value_of(number)
    value.written_ns = written_ns or time_ns
    return change(time_ns, "level", value)


def levels(changes, *times_ns):
    return [getattr(value_at(changes, time_ns, "level"), "plain", None) for time_ns in times_ns]


def test_a_value_that_a_lost_write_may_have_replaced_is_unknown():
    merge = Merge({"level"}, 0)
    survivor, victim = merge.join(), merge.join()
    survivor.add([written(1, 1), written(15, 2), written(25, 2, written_ns=15), written(30, 3)], 40)
    victim.add([], 10)
    merge.end(victim, 20, lost=True)
    assert levels(merge.take(), 10, 16, 26, 30) == [1, None, None, 3]


def test_it_stays_so_under_the_next_holder():
    merge = Merge({"level"}, 20)
    merge.restore([change(0, "level", None)], ["level"])
    merge.join().add([written(21, 2, written_ns=15), written(30, 3)], 40)
    assert levels(merge.take(), 21, 30) == [None, 3]


def test_a_living_process_may_have_lost_its_first_write_of_a_name_but_knows_its_last():
    merge = Merge({"up", "level"}, 0)
    merge.join().add([change(1, "up", False)], 40)
    merge.join().add([change(10, LOST, None), change(20, LOST, None), written(20, 2, written_ns=15)], 40)
    changes = merge.take()
    assert [value_at(changes, time_ns, "up") for time_ns in (9, 15, 20)] == [False, None, False]
    assert levels(changes, 20) == [2]


def test_a_value_that_the_last_holder_left_unknown_stays_so_where_a_truth_becomes_false():
    merge = Merge({"up", "level"}, 20)
    merge.restore([change(0, "up", None), change(0, "level", None)], ["level"])
    merge.join().add([], 30)
    assert merge.take() == [change(21, "up", False)]
    assert merge.values == {"up": False, "level": None}


def test_a_name_that_some_process_does_not_record_is_unknown_unless_another_has_it_true():
    merge = Merge({"up", "level"}, 0)
    full, partial = merge.join(), merge.join()
    merge.leave_unknown(partial, frozenset({"up", "level", "paid"}))
    full.add([change(5, "up", False), written(6, 1), change(10, "up", True), change(15, "up", False)], 20)
    partial.add([], 20)
    assert merge.unrecorded == {"up", "level", "paid"}
    changes = merge.take()
    merge.end(partial, 25)
    full.add([written(30, 2)], 40)
    changes += merge.take()
    assert [value_at(changes, time_ns, "up") for time_ns in (5, 10, 15, 25)] == [None, True, None, False]
    assert (levels(changes, 6, 25, 30), merge.unrecorded) == ([None, None, 2], set())
