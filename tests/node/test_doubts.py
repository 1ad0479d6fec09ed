"""Live nodes never call a guess certain."""

import time

import pytest

from tests.cluster import Cluster
from tests.node.test_clock import ORDERS, SECOND_NS, shifted

MODEL = """
@proposition("paid", key="id")
@proposition("shipped", key="id")
class Order:
    def __init__(self, id):
        self.id, self.paid, self.shipped = id, False, False
"""
COARSE = """
import time
monotonic_ns, offset_ns = time.monotonic_ns, {offset_ns}
time.monotonic_ns = lambda: monotonic_ns() // 15_625_000 * 15_625_000
time.time_ns = lambda: time.monotonic_ns() + offset_ns
"""


def certain(cluster, count):
    return [(line["key"], line["verdict"]) for line in cluster.verdicts(count) if line["certain"]]


def test_a_name_that_a_worker_spells_otherwise_reaches_the_verdict_of_another_node(tmp_path):
    with Cluster(tmp_path, "pay ship", formula="!ship.shipped W pay.payed", per_key=True) as cluster:
        pay, ship = cluster.start_all()
        worker = cluster.start("pay")
        worker("record('paid', True, 1)")
        worker("flush(20)")
        ship("record('shipped', True, 1)")
        (line,) = cluster.verdicts(1)
        assert (line["verdict"], line["certain"]) == ("violated", False)
        assert line["reason"].startswith("Did you mean 'paid'?")
        pay.wait_for_log("WARNING property 'default': Did you mean 'paid'?")


def test_a_name_that_only_a_worker_declares_is_in_no_doubt_and_its_line_is_named(tmp_path):
    with Cluster(tmp_path, "shop", formula="!shipped W paid", per_key=True) as cluster:
        (holder,) = cluster.start_all()
        worker = cluster.start("shop")
        worker(MODEL + "def ship(order):\n    order.shipped = True")
        assert worker("flush(20)")
        holder("record('payed', True, 1)")
        worker("ship(Order(1))")
        (line,) = cluster.verdicts(1)
        assert (line["certain"], line["reason"]) == (True, None)
        place = {"file": "<test>", "line": 8, "function": "ship"}
        assert line["sources"] == [{"node": "shop", "proposition": "shipped", **place}]
        holder.wait_for_log("shipped=true at <test>:8 while paid was false")
        assert "Did you mean" not in holder.log


def test_a_clock_that_is_measured_to_be_behind_gives_no_certain_false_alarm(tmp_path):
    with Cluster(tmp_path, "pay ship", **ORDERS) as cluster:
        pay, ship = cluster.start("pay", shifted(0)), cluster.start("ship", shifted(-SECOND_NS // 2))
        cluster.wait_until_connected()
        for key in range(10):
            pay(f"record('paid', True, {key})")
            ship(f"record('shipped', True, {key})")
        ship("record('shipped', True, 'unpaid')")
        assert [each for each in certain(cluster, 11) if each[1] == "violated"] == [("unpaid", "violated")]
        assert any("clocks may differ" in (line["reason"] or "") for line in cluster.verdicts())


def test_a_coarse_clock_gives_no_certain_false_alarm(tmp_path):
    prelude = COARSE.format(offset_ns=time.time_ns() - time.monotonic_ns())
    with Cluster(tmp_path, "pay ship", **ORDERS) as cluster:
        pay, ship = cluster.start_all(prelude=prelude)
        for key in range(50):
            pay(f"record('paid', True, {key})")
            ship(f"record('shipped', True, {key})")
        ship("record('shipped', True, 'unpaid')")
        assert [each for each in certain(cluster, 51) if each[1] == "violated"] == [("unpaid", "violated")]


DECODED = """
import dataclasses, msgspec
@proposition("paid", key="id")
@proposition("shipped", key="id")
{head}
    id: int
    shipped: bool = False
    paid: bool = False
    {hook}
decode = msgspec.json.Decoder(Order).decode
"""


@pytest.mark.parametrize("slots", [False, True])
def test_a_dataclass_that_a_decoder_fills_gives_no_certain_violation(tmp_path, slots):
    with Cluster(tmp_path, "shop", formula="!shipped W paid", per_key=True) as cluster:
        (holder,) = cluster.start_all()
        worker = cluster.start("shop")
        worker(DECODED.format(head=f"@dataclasses.dataclass(slots={slots})\nclass Order:", hook=""))
        # The next one takes the address of one of these.
        worker("orders = [Order(0) for _ in range(1000)]; del orders")
        for key in 1, 2:
            worker(f"""decode('{{"id": {key}, "shipped": true, "paid": true}}') and None""")
            line = [each for each in cluster.verdicts(key) if each["key"]][-1]
            assert (line["key"], line["certain"]) == (str(key), False)
            assert "cannot watch 'Order' in full" in line["reason"]
            assert key == 2 or holder.finish() == 0  # The doubt outlives a holder.


@pytest.mark.parametrize(
    ("hook", "verdict"),
    [("", ("violated", False)), ("def __post_init__(self): refresh(self)", ("satisfied", True))],
)
def test_a_struct_that_nothing_has_read_gives_no_certain_violation(tmp_path, hook, verdict):
    with Cluster(tmp_path, "pay ship", formula="!ship.shipped W pay.paid", per_key=True) as cluster:
        pay, ship = cluster.start_all()
        pay("from ltlguard import refresh" + DECODED.format(head="class Order(msgspec.Struct):", hook=hook))
        assert pay("""decode('{"id": 1, "paid": true}') and flush(20)""")
        ship("record('shipped', True, 1)")
        assert [(line["verdict"], line["certain"]) for line in cluster.verdicts(1)] == [verdict]
