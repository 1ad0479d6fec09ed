import asyncio
import enum
import subprocess
import sys
import threading
import uuid

import pytest

from ltlguard.instrument import atomic, pulse, record


def test_unchanged_truth_is_queued_only_with_a_key(tap):
    record("a", True)
    tap.attach("a", "k")
    for value in (None, 0, "yes", 1):
        record("a", value)
        record("ignored", value)
    record("k", False, key=0)
    record("k", False, key="0")
    assert tap.letters() == [{"a": False}, {"a": True}, {"k:0": False}, {"k:0": False}]


def test_nothing_is_raised_from_a_write(tap, caplog):
    class Awkward:
        def __bool__(self):
            raise ValueError("ambiguous\nline")

        def __repr__(self):
            pytest.fail("repr was called")

    tap.attach("a")
    record("a", Awkward())
    record("a", True, key=Awkward())
    pulse("a", key=(1, Awkward()))
    record([], True)
    assert (tap.letters(), tap.journal.errors) == ([{"a": None}], 3)
    assert len(caplog.messages) == 2 and "\n" not in "".join(caplog.messages)


class Region(enum.Enum):
    NORTH = "north"


@pytest.mark.parametrize(
    ("key", "text"),
    [
        (12, "12"),
        ("ü", "ü"),
        ("\ud800", "\\ud800"),
        (b"id", "id"),
        (Region.NORTH, "north"),
        (uuid.UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        (("a/b", 2), "a\\/b/2"),
    ],
)
def test_keys_are_text(tap, key, text):
    tap.attach("k")
    record("k", True, key=key)
    assert tap.drain()[0][3] == text


def test_long_keys_stay_apart(tap):
    tap.attach("k")
    for key in ("x" * 256, "x" * 300 + "a", "x" * 300 + "b"):
        record("k", True, key=key)
    keys = [change[3] for change in tap.drain()]
    assert keys[0] == "x" * 256
    assert len(set(keys)) == 3 and {len(key) for key in keys} == {256}


def test_a_pulse_lasts_one_nanosecond(tap):
    tap.attach("p")
    pulse("p")
    pulse("p")
    changes = tap.drain()
    assert [change[2] for change in changes] == [False, True, False, True, False]
    stamps = [change[0] for change in changes]
    assert stamps == sorted(set(stamps))
    assert stamps[2] - stamps[1] == stamps[4] - stamps[3] == 1


def test_a_block_nests_and_keeps_the_last_write_even_on_an_error(tap):
    tap.attach("a", "b", "p")
    record("b", False)
    with pytest.raises(OSError), atomic():
        record("a", False)
        record("b", True)
        with atomic():
            record("a", True)
            pulse("p", key=1)
        record("b", False)
        assert tap.letters() == [{"b": False}]
        raise OSError
    assert tap.letters() == [{"a": True, "p:1": True}, {"p:1": False}]


def test_a_block_belongs_to_its_thread(tap):
    tap.attach("a", "b")
    with atomic():
        record("a", True)
        thread = threading.Thread(target=record, args=("b", True))
        thread.start()
        thread.join()
    assert tap.letters() == [{"b": True}, {"a": True}]


def test_a_block_belongs_to_its_task(tap):
    async def child(name):
        record(name, True)

    async def main():
        with atomic():
            record("a", True)
            await asyncio.create_task(child("b"))
            await asyncio.to_thread(record, "c", True)
            await child("d")
            outliving = asyncio.create_task(child("e"))
        await outliving

    tap.attach(*"abcde")
    asyncio.run(main())
    assert tap.letters() == [{"b": True}, {"c": True}, {"a": True, "d": True}, {"e": True}]


def test_declaring_imports_nothing_heavy():
    script = """
import sys
before = set(sys.modules)
from ltlguard.instrument import proposition
proposition("a")(type("A", (), {}))
print({"wrapt", "inspect", "logging", "dataclasses"} & (set(sys.modules) - before))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
