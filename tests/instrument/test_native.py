"""What could go wrong in C alone. The other tests of this folder run on both paths, and so do these."""

import gc
import mmap
import os
import shutil
import subprocess
import sys
import threading
import weakref
import zipfile
from contextvars import ContextVar

import pytest

from ltlguard.instrument import attachment, native, proposition, record
from tests.instrument.tap import Tap


def test_reads_and_writes_leak_nothing(tap):
    context, default = ContextVar("context"), ("a default",)
    context.set({"span": 1})
    traced = Tap(context=context.get, limit=50)
    Flag = proposition("up")(type("Flag", (), {"up": default}))
    Slot = proposition("on")(type("Slot", (), {"__slots__": ("on",)}))
    traced.attach("up", "on", "k")
    flag, slot, key = Flag(), Slot(), str(10**9)

    def work():
        for number in range(2000):
            flag.up = slot.on = number % 2 == 0
            assert flag.up is slot.on
            del flag.up, slot.on
            assert flag.up is Flag.up is default and not hasattr(slot, "on")
            record("k", True, key)
            if number % 100 == 99:  # Meanwhile the journal overflows.
                traced.drain()
                context.set({} if context.get() else {"span": 1})
        gc.collect()
        held = (flag, vars(flag), slot, key, default, Flag, traced.journal, traced.journal.last, traced.clock)
        return sys.getallocatedblocks(), [sys.getrefcount(each) for each in held]

    work()
    (blocks, counts), (later_blocks, later_counts) = work(), work()
    assert later_counts == counts and later_blocks - blocks < 200


def test_a_watched_class_can_be_collected(tap):
    tap.attach("up")
    Flag = proposition("up")(type("Flag", (), {"up": False}))
    Flag().up = True
    descriptor, Flag = weakref.ref(vars(Flag)["up"]), None
    gc.collect()
    assert descriptor() is None


def test_a_finaliser_may_end_monitoring_amid_a_write(tap):
    class Ending:
        def __del__(self):
            attachment.detach()
            gc.collect()

    tap.attach("up")
    flag = proposition("up")(type("Flag", (), {"up": False}))()
    flag.up = Ending()
    flag.up = False
    assert vars(flag) == {"up": False}


def test_a_dictionary_that_is_not_the_usual_one_is_used(tap):
    class Loud(dict):
        def __setitem__(self, name, value):
            super().__setitem__(name, value)
            stored.append(value)

    tap.attach("up", "on")
    stored, local = [], proposition("up")(type("Local", (threading.local,), {"up": False}))()
    loud = proposition("on")(type("Holder", (), {"on": False}))()
    loud.__dict__ = Loud()
    local.up = loud.on = True
    assert tap.letters()[-2:] == [{"up": True}, {"on": True}]
    thread = threading.Thread(target=lambda: stored.append(local.up))
    thread.start(), thread.join()
    assert (local.up, loud.on, stored) == (True, True, [True, False])


@pytest.mark.parametrize("flag", [bytes(1), mmap.mmap(-1, 1), {0: False}], ids=["bytes", "page", "object"])
def test_a_flag_that_is_down_sends_the_write_to_the_successor(tap, flag):
    tap.attach("a")
    successor = Tap()
    tap.journal.intercept(flag, lambda: successor.journal)
    record("a", True)
    assert successor.letters() == [{"a": True}]


SIMULATED = """
import time
real = time.monotonic_ns
time.monotonic_ns = lambda: real() + 10**17
from ltlguard import record
from tests.instrument.tap import Tap

tap = Tap()
tap.attach("a")
record("a", True)
assert tap.clock.offset_ns + 10**17 < tap.journal.drain(0)[0][0][0] < tap.now_ns()
"""


def test_a_simulated_clock_stamps(pytestconfig):
    subprocess.run([sys.executable, "-c", SIMULATED], cwd=pytestconfig.rootpath, check=True)


INSTALLED = """
import pytest_ltlguard, ltlguard
from ltlguard.instrument.native import speedups
print(ltlguard.__file__, bool(speedups))
"""


@pytest.mark.parametrize("compiler", ["cc", "no-such-compiler"])
def test_the_wheel_builds_with_a_compiler_and_without(pytestconfig, tmp_path, compiler):
    pytest.importorskip("hatchling"), pytest.importorskip("setuptools")
    environment = os.environ | {"CC": compiler, "CFLAGS": "-O0", "PYTHONPATH": "", native.PURE_VARIABLE: ""}
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, cwd=pytestconfig.rootpath, env=environment, check=True)
    [wheel], compiles = tmp_path.glob("*.whl"), bool(shutil.which(compiler))
    assert wheel.name.endswith("py3-none-any.whl") is not compiles
    zipfile.ZipFile(wheel).extractall(tmp_path)
    output = subprocess.check_output(
        [sys.executable, "-c", INSTALLED], cwd=tmp_path, env=environment, text=True
    )
    assert output.split() == [str(tmp_path / "ltlguard" / "__init__.py"), str(compiles)]
