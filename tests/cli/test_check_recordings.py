"""What live nodes record, checked offline, gives the live verdicts."""

import json
from collections import Counter

import pytest

from ltlguard.cli import main
from tests.cluster import Cluster

SPEC = """
[properties.exclusive]
formula = "G !(payments.busy & shipping.busy)"

[properties.paid_first]
formula = "!shipping.shipped W payments.paid"
per_key = true

[properties.in_time]
formula = "G(payments.paid -> F[<=300ms] shipping.shipped)"
per_key = true
"""


def essence(lines):
    fields = ("id", "property", "verdict", "time_ns", "key", "certain", "witness")
    return sorted(([line[field] for field in fields] for line in lines), key=str)


@pytest.mark.parametrize("files", [("both", "both"), ("payments", "shipping")])
def test_recordings_give_the_live_verdicts(tmp_path, capsys, files):
    spec, paths = tmp_path / "spec.toml", [tmp_path / f"{name}.jsonl" for name in files]
    spec.write_text(SPEC)
    with Cluster(tmp_path, "payments shipping", spec=spec) as cluster:
        payments, shipping = (
            cluster.start(node, record_file=path) for node, path in zip(cluster.addresses, paths, strict=True)
        )
        payments("record('busy', False)")
        shipping("record('busy', False)")
        cluster.wait_until_connected()
        for _ in range(3):
            payments("record('busy', True)")
            shipping("record('busy', True)")
            payments("record('busy', False)")
            shipping("record('busy', False)")
        shipping("record('shipped', True, key='unpaid')")
        payments("record('paid', True, key='never shipped')")
        cluster.verdicts(6)
        assert payments.finish() == shipping.finish() == 0
        live = cluster.verdicts()
    assert Counter(line["property"] for line in live) == {"exclusive": 3, "paid_first": 2, "in_time": 1}

    capsys.readouterr()
    assert main(["check", "--json", "--spec", str(spec), *map(str, dict.fromkeys(paths))]) == 1
    assert essence(map(json.loads, capsys.readouterr().out.splitlines())) == essence(live)
