import asyncio
import sys
import threading
import types

import pytest

import ltlguard
from ltlguard import proposition, pulse, record
from ltlguard.runtime import lifecycle
from ltlguard.testing import monitor
from tests.cluster import Cluster

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@proposition("billed", key="id")
@proposition("sent", key="id")
class Parcel:
    def __init__(self, id):
        self.id, self.billed, self.sent = id, False, False


def outcomes(watched):
    return [(report.key, report.verdict) for report in watched.verdicts]


def test_a_violation_raises_with_the_timeline_and_nothing_is_left_behind():
    attributes, threads = dict(vars(Parcel)), set(threading.enumerate())
    with (
        pytest.raises(AssertionError, match=r"(?s)violated for key '2'.*-> violated +post.sent=true"),
        monitor("!post.sent W bank.billed", per_key=True) as watched,
    ):
        Parcel(1).billed = True
        assert outcomes(watched) == [("1", "satisfied")]
        Parcel(2).sent = True
    Parcel(3).sent = True
    assert outcomes(watched) == [("1", "satisfied"), ("2", "violated")]
    assert dict(vars(Parcel)) == attributes
    assert set(threading.enumerate()) <= threads


@pytest.mark.parametrize(
    ("formula", "options", "writes", "message"),
    [
        ("G(t1 -> t2)", {}, [("t1", False)], "never began: no value for t2"),
        ("!sent W billed", {"per_key": True}, [("sent", False, 1)], "never began: none of its"),
        (
            "F t1",
            {"expect": "satisfied"},
            [("t1", False)],
            "expected to be satisfied, but is still undecided",
        ),
        ("F t1", {"expect": "violated"}, [("t1", True)], "expected to be violated, but is satisfied"),
        ("G t1", {}, [("t1", True), ("t1", False, 1)], "has a key, but the property is not per key"),
        ("!t1 W t2", {"per_key": True}, [("t1", True), ("t2", True, 1)], "'t1' has no key"),
        ("G t1", {}, [("t1", index % 2) for index in range(16)], "and 3 more"),
    ],
)
def test_what_must_not_pass_in_silence(formula, options, writes, message):
    with pytest.raises(AssertionError, match=message), monitor(formula, **options):
        for write in writes:
            record(*write)


def test_a_predicate_that_raises_fails_the_test():
    @proposition("t_full", lambda tank: 1 / tank.room < 2)
    class Tank:
        def __init__(self):
            self.room = 1

    with pytest.raises(AssertionError, match=r"(?s)raised.*inconclusive"), monitor("G t_full"):
        Tank().room = 0


@pytest.mark.parametrize(
    ("formula", "key", "message"),
    [
        ("G(t1 -> F[<=1h] t2)", None, "deadline was running"),
        ("G(t1 -> F t2)", None, "never"),
        ("!misspelt W t1", 1, "never declared or written: misspelt"),
    ],
)
def test_what_proves_little_warns(formula, key, message):
    with pytest.warns(UserWarning, match=message), monitor(formula, per_key=key is not None):
        record("t2", False, key)
        record("t1", True, key)


def test_a_missed_deadline_reaches_callbacks_with_no_further_call():
    heard = threading.Event()
    with monitor("G(t1 -> F[<=20ms] t2)", per_key=True, expect="violated") as watched:
        ltlguard.on_verdict(lambda report: heard.set())
        pulse("t1", key=7)
        assert heard.wait(20)
    (report,) = watched.verdicts
    assert (report.key, report.time_ns - report.witness[0].time_ns) == ("7", 20_000_000)


def test_flush_waits_for_callbacks_and_they_end_with_the_block():
    heard = []

    async def slow(report):
        await asyncio.sleep(0.02)
        heard.append(report.verdict)

    for index in range(2):
        with monitor("F t1"):
            if index == 0:
                ltlguard.on_verdict(lambda report: pytest.fail("this must not stop the next callback"))
                ltlguard.on_verdict(slow)
            record("t1", True)
            assert ltlguard.flush()
            assert heard == ["satisfied"]


def test_blocks_nest_and_the_inner_one_starts_from_the_current_values():
    with monitor("G t1", expect="violated") as outer:
        record("t1", True)
        with monitor("t1 U t2", expect="satisfied") as inner:
            record("t2", True)
        record("t1", False)
    assert (outcomes(outer), outcomes(inner)) == ([(None, "violated")], [(None, "satisfied")])


def test_the_blocks_own_exception_wins_and_carries_the_violation():
    with pytest.raises(KeyError) as caught, monitor("G t1"):
        record("t1", False)
        raise KeyError
    assert "default violated" in caught.value.__notes__[0]


def test_the_environment_is_ignored_and_the_services_stop_does_not_blind_the_test(monkeypatch, tmp_path):
    monkeypatch.setenv("LTLGUARD_DISABLED", "true")
    monkeypatch.setenv("LTLGUARD_VERDICT_FILE", str(tmp_path / "verdicts"))
    with monitor("G t1", expect="violated"):
        ltlguard.start(formula="F t2")
        record("t1", True)
        ltlguard.stop()
        record("t1", False)
    assert not list(tmp_path.iterdir())


def test_a_start_that_takes_the_writes_away_fails_the_test():
    with pytest.raises(AssertionError, match="took the writes away"), monitor("G t1"):
        record("t1", True)
        ltlguard.start(formula="F t2")
    assert lifecycle.current() is None


def test_running_monitoring_is_suspended_and_resumed_also_across_a_fork(tmp_path):
    with Cluster(tmp_path, formula="G up") as cluster:
        node = cluster.start()
        node("import os; from ltlguard.testing import monitor; record('up', True)")
        node(
            "with monitor('G up', expect='violated'):\n"
            "    record('up', False)\n"
            "    os.waitpid(os.fork() or os._exit(0), 0)"
        )
        assert node("flush()")
        assert cluster.verdicts() == []
        assert node("record('up', False) or flush()")
        assert [line["verdict"] for line in cluster.verdicts()] == ["violated"]
        assert "ERROR" not in node.log


def test_a_spec_with_targets_and_a_choice_of_properties(tmp_path, monkeypatch):
    module = types.ModuleType("lockers")
    module.Locker = type("Locker", (), {"t_open": False})
    monkeypatch.setitem(sys.modules, "lockers", module)
    spec = tmp_path / "spec.toml"
    spec.write_text(
        '[properties.shut]\nformula = "G !hall.t_open"\n[properties.other]\nformula = "G t9"\n'
        '[propositions]\n"hall.t_open" = "lockers:Locker.t_open"\n'
    )
    with monitor(spec=spec, properties=["shut"], expect="violated") as watched:
        module.Locker().t_open = True
    assert [report.property for report in watched.verdicts] == ["shut"]
    assert vars(module.Locker)["t_open"] is False
    with pytest.raises(ValueError, match="Did you mean 'shut'"):
        monitor(spec=spec, properties=["shutt"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a formula"),
        ({"formula": "G a", "spec": "x"}, "either a formula"),
        ({"formula": "G a", "expect": "unknown"}, "expect must be"),
        ({"formula": "true"}, "names no proposition"),
        ({"formula": "G !(east.leader & west.leader)"}, "cannot tell east.leader from west.leader"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        monitor(**arguments)


def test_a_rule_with_a_start_judges_only_keys_that_reach_it():
    with monitor("!s1 W s2", per_key=True, starts="s0", expect="violated") as watched:
        record("s1", True, key="old")
        record("s0", True, key="new")
        record("s1", True, key="new")
    assert [(report.key, report.sources[0].file) for report in watched.verdicts] == [("new", __file__)]
    with pytest.raises(AssertionError, match="never began: s0 never held"), monitor("G s1", starts="s0"):
        record("s0", False)
        record("s1", False)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"starts": "b & F c"}, "starts: column 5: a temporal operator"),
        ({"starts": "b & !b"}, "starts: .* can never hold"),
        ({"when_absent": "ignore"}, 'when_absent: expected "wait", "unchanged" or "false"'),
    ],
)
def test_a_wrong_option_is_refused_at_its_place(option, message):
    with pytest.raises(ValueError, match=message):
        monitor("G a", **option)
