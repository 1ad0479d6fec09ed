import random

import pytest

from ltlguard.changes import DECLARED, INHERITED, LOST
from ltlguard.protocol.v1 import workers_pb2 as pb
from ltlguard.protocol.workers import votes
from ltlguard.protocol.workers.feeder import Feeder, Past
from ltlguard.protocol.workers.frames import decode_feed
from ltlguard.protocol.workers.merge import Merge, replay
from ltlguard.protocol.workers.votes import cast
from tests.protocol.stage import Stage, ns

UP = "replicas(up)"
END_NS = 80


def vote(time_ns, value, key=None):
    return time_ns, UP, value, key, None


def counts(changes, key=None):
    """`(time_ns, count)`, with None for unknown."""
    return [(c[0], c[2] if c[2] is None else c[2].plain) for c in changes if (c[1], c[3]) == (UP, key)]


def latest(pairs, time_ns, default):
    return next((value for at_ns, value in reversed(pairs) if at_ns <= time_ns), default)


def new_merge(start_ns=0):
    return Merge({UP}, start_ns, [UP])


@pytest.mark.parametrize("seed", range(150))
def test_the_count_is_that_of_the_live_processes_also_across_a_takeover(seed):
    rng = random.Random(seed)
    ends_ns = [END_NS + 1, *(rng.randint(2, END_NS + 1) for _ in range(rng.randint(0, 4)))]
    takeover_ns = rng.randint(1, END_NS)
    ends_ns[-1] = takeover_ns + 1 if len(ends_ns) > 1 else ends_ns[-1]  # The first holder.
    written = [[] for _ in ends_ns]
    for time_ns in range(1, END_NS + 1):
        # The instant after a takeover is taken by what the processes state again.
        if takeover_ns + 1 != time_ns < ends_ns[process := rng.randrange(len(ends_ns))]:
            written[process].append(vote(time_ns, rng.random() < 0.6, rng.choice([None, "1", "2"])))

    merged, saved = [], None
    for start_ns, until_ns in ((0, takeover_ns), (takeover_ns, END_NS)):
        merge = new_merge(start_ns)
        if saved is not None:
            merge.restore(saved, [UP])
        for changes, end_ns in zip(written, ends_ns, strict=True):
            if end_ns > start_ns + 1:
                feeder = Feeder("node", "member", [UP], 0, Past.FED)
                feeder.dial(0, remote=False, answered=True)
                feeder.step([c for c in changes if c[0] <= until_ns], min(until_ns, end_ns - 1))
                feeder.hear(pb.FeedDown(applied_ns=rng.randint(0, start_ns)).SerializeToString(), 0)
                feeder.dial(0, remote=False, answered=True)
                (frame,) = feeder.step([], feeder.watermark_ns)
                _, values, news, _ = decode_feed(frame, frozenset([UP]), END_NS)
                (source := merge.join()).add(replay(values, news, start_ns), feeder.watermark_ns)
                if end_ns <= until_ns:
                    merge.end(source, end_ns)
        merged += merge.take()
        saved = merge.save()

    for key in (None, "1", "2"):
        for time_ns in range(1, END_NS + 1):
            truths = [
                latest([(c[0], c[2]) for c in changes if c[3] == key], time_ns, False)
                for changes, end_ns in zip(written, ends_ns, strict=True)
                if time_ns < end_ns
            ]
            assert latest(counts(merged, key), time_ns, 0) == sum(truths), (key, time_ns)


def test_a_count_is_unknown_from_the_last_word_of_a_lost_process_to_its_end():
    merge = new_merge()
    survivor, victim = merge.join(), merge.join()
    survivor.add([vote(1, True), vote(1, True, "a")], 100)
    victim.add([vote(2, True), vote(2, True, "b")], 10)
    merge.end(victim, 50, lost=True)
    changes = merge.take()
    assert counts(changes) == [(1, 1), (2, 2), (11, None), (50, 1)]
    assert (counts(changes, "a"), counts(changes, "b")) == ([(1, 1)], [(2, 1), (11, None), (50, 0)])
    assert next(c[1] for c in changes if c[0] == 50) == LOST


def test_a_vote_on_a_key_stays_unknown_after_a_loss_until_it_is_cast_again():
    merge = new_merge()
    marks = [(time_ns, LOST, None, None, None) for time_ns in (5, 6)]
    merge.join().add([vote(1, True, "a"), *marks, vote(9, False, "a")], 10)
    assert counts(merge.take(), "a") == [(1, 1), (5, None), (6, None), (9, 0)]


def test_after_all_processes_have_ended_no_key_has_a_vote():
    merge = new_merge()
    merge.join().add([vote(1, True), vote(1, True, "a")], 10)
    merge.take()
    (later := new_merge(10)).forget(merge.save())
    later.join().add([vote(20, False)], 30)
    changes = later.take()
    assert (latest(counts(changes), 19, 7), latest(counts(changes), 20, 7)) == (None, 0)
    assert counts(changes, "a") == [(11, 0)]


def test_past_the_limit_the_oldest_count_is_unknown(monkeypatch):
    monkeypatch.setattr(votes, "MAX_VOTES", 3)
    merge = new_merge()
    merge.join().add([vote(1, True), *(vote(2 + n, True, str(n)) for n in range(3))], 10)
    changes = merge.take()
    assert (counts(changes), counts(changes, "0"), counts(changes, "1")) == (
        [(1, 1)],
        [(2, 1), (4, None)],
        [(3, 1)],
    )


def test_an_inherited_value_is_a_value_but_no_vote():
    inherited, declared = (
        (1, "up", True, None, (None, None, INHERITED)),
        (2, DECLARED + "up", True, None, None),
    )
    assert cast([inherited], {"up": UP}, {"up", UP}) == [(1, "up", True, None, None), vote(1, False)]
    assert cast([(1, "up", True, "k", None)], {"up": UP}, {UP}) == [vote(1, True, "k")]
    assert cast([declared], {"up": UP}, {UP})[-1][1] == DECLARED + UP


@pytest.mark.parametrize(
    ("formula", "starts", "is_certain"),
    [
        ("G(replicas(db.up) != 1)", None, False),
        ("F(replicas(db.up) == 1)", None, False),
        ("G(replicas(db.up) in (0, 2))", None, False),
        ("G(replicas(db.up) < 1)", None, True),  # No further vote could undo it.
        ("G(replicas(db.up) != 1)", "replicas(db.up) > 0", True),
    ],
)
def test_a_count_may_lack_a_vote_that_a_living_process_has_lost(formula, starts, is_certain):
    merge = new_merge()
    merge.join().add([(ns(second), LOST, None, None, None) for second in (1, 2)], ns(9))
    merge.join().add([vote(ns(3), True, "a")], ns(9))
    stage = Stage(formula, per_key=True, starts=starts)
    stage.play("", until_s=0.5)
    stage.relays["db"].record(merge.take())
    assert [each.certain for each in stage.relays["db"].advance(ns(9)).reports if each.key] == [is_certain]
