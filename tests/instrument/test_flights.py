from ltlguard import record
from ltlguard.changes import LOADED, LOST
from ltlguard.instrument import state
from ltlguard.instrument.writes import Detailed, loaded
from tests.instrument.tap import Tap


def paid(tap, key="1", value=True):
    return tap.journal.stamp([{("paid", key): Detailed(value)}])


def test_later_changes_wait_for_a_commit_and_keep_their_stamps(tap):
    tap.attach("a")
    record("a", True)
    flight = paid(tap)
    record("a", False)
    written_ns = tap.now_ns()
    changes, watermark_ns = tap.journal.drain(tap.now_ns())
    assert [change[1:3] for change in changes] == [("a", True)]
    assert watermark_ns < flight.time_ns
    assert tap.journal.drain(tap.now_ns()) == ([], watermark_ns)
    assert len(tap.journal) and tap.journal.hold_ns

    tap.journal.idle = True
    flight.committed()
    assert (tap.wakes, tap.journal.hold_ns) == ([1], 0)
    first, second = tap.drain()
    assert (first[:4], second[1:3]) == ((flight.time_ns, "paid", True, "1"), ("a", False))
    assert first[0] < second[0] < written_ns


def test_commits_count_in_the_order_of_their_stamps(tap):
    first, second = paid(tap, None, True), paid(tap, None, False)
    second.committed()
    assert tap.letters() == []
    first.committed()
    assert (tap.letters(), tap.journal.last) == ([{"paid": True}, {"paid": False}], {"paid": False})


def test_a_failure_is_nothing_and_an_unknown_outcome_is_unknown(tap):
    paid(tap).failed()
    tap.journal.stamp(
        [{("paid", "2"): Detailed(True), ("new", "2"): Detailed(True, is_pulse=True)}]
    ).unknown()
    assert tap.letters() == [{"paid:2": None, "new:2": None}, {"new:2": False}]


def test_a_commit_that_hangs_is_given_up_on(tap, caplog):
    flight = paid(tap)
    assert tap.letters() == []
    tap.journal.max_flight_ns = 0
    assert tap.letters() == [{"paid:1": None}]
    flight.committed()
    assert tap.letters() == []
    assert "COMMIT has not returned" in caplog.text


def test_what_waits_behind_a_commit_counts_against_the_limit(tap):
    small = Tap(limit=2)
    small.attach("k")
    flight = paid(small)
    for key in range(3):
        assert small.letters() == []
        record("k", True, key=key)
    flight.committed()
    assert small.letters() == [{"paid:1": True}, {"k:0": True}, {LOST: None}, {LOST: None}]
    assert small.journal.dropped == 2


def test_a_loaded_value_says_so_in_its_origin(tap):
    tap.attach("paid")
    state.write_all({("paid", "1"): loaded(True), ("paid", "2"): True})
    assert [change[2:] for change in tap.drain()] == [(True, "1", (None, None, LOADED)), (True, "2", None)]
