"""A host may do what it likes to `time`. The truth here is the clock of the test's own process."""

import time

import pytest

from tests.cluster import Cluster
from tests.telemetry.scripts import run_script

FREEZEGUN = "import freezegun; freezegun.freeze_time('2020-01-01').start()"
TIME_MACHINE = "import time_machine; time_machine.travel(1e9, tick=False).start()"
MOCK = """
from unittest import mock
for name in 'time', 'time_ns', 'monotonic', 'monotonic_ns', 'sleep':
    mock.patch(f'time.{name}', return_value=7).start()
"""
PATCHES = {
    "freezegun": FREEZEGUN,
    "freezegun, ticking": FREEZEGUN.replace("'2020-01-01'", "'2090-01-01', tick=True"),
    "time-machine": TIME_MACHINE,
    "mock": MOCK,
    "mock with autospec": MOCK.replace("return_value=7", "autospec=True, return_value=7"),
    "constants": "import time; time.time_ns = time.monotonic_ns = time.monotonic = lambda: 7",
}
IMPORT = "from ltlguard import realtime"
READ = """
began_ns, began_s = realtime.monotonic_ns(), realtime.monotonic()
realtime.sleep(0.01)
print(realtime.time_ns() / 1e9, realtime.time())
print((realtime.monotonic_ns() - began_ns) / 1e9, realtime.monotonic() - began_s)
"""


@pytest.mark.parametrize("is_first", [True, False], ids=["before the import", "after it"])
@pytest.mark.parametrize("patch", PATCHES)
def test_the_clocks_stay_real(patch, is_first):
    began_s = time.time()
    output = run_script(*((PATCHES[patch], IMPORT) if is_first else (IMPORT, PATCHES[patch])), READ).stdout
    ended_s = time.time()
    *instants_s, first_s, second_s = map(float, output.split())
    assert all(began_s < instant_s < ended_s for instant_s in instants_s)
    assert all(0.01 <= passed_s < ended_s - began_s for passed_s in (first_s, second_s))


def test_a_running_clock_put_in_before_the_import_counts_as_the_machines():
    wrong = """
        import time
        wall, steady = time.time_ns, time.monotonic_ns
        time.time_ns, time.monotonic_ns = lambda: wall() - 10**18, lambda: steady() // 15_625_000 * 15_625_000
    """
    output = run_script(wrong, IMPORT, "print(realtime.time_ns(), realtime.monotonic_ns())").stdout
    wall_ns, steady_ns = map(int, output.split())
    assert wall_ns < time.time_ns() - 10**18
    assert steady_ns % 15_625_000 == 0


@pytest.mark.parametrize("patch", ["freezegun", "time-machine", "mock"])
def test_nodes_judge_deadlines_by_the_real_clock(tmp_path, patch):
    (spec := tmp_path / "spec.toml").write_text(
        '[properties.soon]\nformula = "G(a.asked -> F[<=300ms] b.answered)"\nper_key = true\n'
        '[properties.some_day]\nformula = "G(a.paid -> F[<=1h] b.shipped)"\nper_key = true\n'
    )
    with Cluster(tmp_path, "a b", spec=spec) as cluster:
        a, b = cluster.start("a"), cluster.start("b", prelude=PATCHES[patch])
        cluster.wait_until_connected()
        a("record('paid', True, key=1)")
        a(PATCHES[patch])
        began_ns = time.time_ns()
        a("record('asked', True, key=2)")
        [late] = cluster.verdicts(1)
        assert (late["property"], late["verdict"], late["certain"]) == ("soon", "violated", True)
        assert began_ns + 300_000_000 < late["time_ns"] < time.time_ns()
        b("record('shipped', True, key=1)")
        assert a("flush(20)") and b("flush(20)")
        assert cluster.verdicts() == [late]
        assert a.finish() == b.finish() == 0
