"""Values, bounds and events between real nodes."""

import json

from tests.cluster import Cluster


def test_values_of_two_nodes_meet_also_from_a_worker(tmp_path):
    formula = "G(refunds.amount <= payments.amount)"
    record_file = tmp_path / "record.jsonl"
    with Cluster(
        tmp_path, "payments refunds", formula=formula, per_key=True, record_file=record_file
    ) as cluster:
        payments, refunds = cluster.start_all()
        payments("from decimal import Decimal")
        for key in 1, 2:
            payments(f"record('amount', Decimal('12.50'), key={key})")
        refunds("import multiprocessing")
        refunds("def work():\n record('amount', 12.5, key=1); record('amount', 13, key=2); flush()")
        refunds(
            "worker = multiprocessing.get_context('fork').Process(target=work); worker.start(); worker.join()"
        )
        (line,) = cluster.verdicts(1)
        assert (line["key"], line["verdict"], line["certain"]) == ("2", "violated", True)
        assert line["values"] == {"refunds.amount <= payments.amount": False}
        assert [source["proposition"] for source in line["sources"]] == ["refunds.amount"]
        assert payments.finish() == refunds.finish() == 0
    rows = [json.loads(row) for row in record_file.read_text().splitlines()]
    held = {(row["holds"], row.get("type")) for row in rows if "holds" in row}
    assert held == {("12.50", "decimal"), (12.5, None), (13, None)}


def test_a_bound_runs_out_without_another_change(tmp_path):
    with Cluster(tmp_path, "api db", formula="G(api.up -> O[<=200ms] db.beat)") as cluster:
        api, db = cluster.start_all()
        db("record('beat', True)")
        api("record('up', True)")
        db("record('beat', False)")
        (line,) = cluster.verdicts(1)
        assert line["verdict"] == "violated"
        assert line["time_ns"] - line["witness"][-2]["time_ns"] == 200 * 10**6


def test_every_pulse_of_a_node_is_an_event(tmp_path):
    options = {"formula": "G(desk.arrived -> X ward.`ER Triage`)", "events": "all", "ends": "ward.left"}
    with Cluster(tmp_path, "desk ward", per_key=True, **options) as cluster:
        desk, ward = cluster.start_all()
        for key, between in enumerate(["None", "pulse('lunch', key=1)"]):
            desk(f"pulse('arrived', key={key})")
            desk(between)
            ward(f"pulse('ER Triage', key={key}); pulse('left', key={key})")
        assert sorted(cluster.outcomes(2)) == [("0", "satisfied"), ("1", "violated")]
        assert "WARNING property" not in desk.log + ward.log


def test_the_latest_write_of_any_process_counts_and_a_fork_is_none(tmp_path):
    with Cluster(tmp_path, formula="G(index >= previous(index))") as cluster:
        node = cluster.start()
        node(
            "import multiprocessing; fork = multiprocessing.get_context('fork'); record('index', 1); flush()"
        )
        node("def work(index):\n record('index', index); flush()")
        for index in 5, 6:  # Each worker inherits the 1.
            node(
                f"worker = fork.Process(target=work, args=[{index}]); worker.start(); worker.join(); flush()"
            )
        assert cluster.outcomes() == []
        node("record('index', 1)")
        assert cluster.outcomes(1) == [(None, "violated")]
