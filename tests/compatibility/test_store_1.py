"""A SQLite store of version 1. The file is never regenerated.

Node `shop` ran `store.toml` for the first seconds of 1970. At 1 s it wrote `paid` for key 1, `shipped` for key 2,
`rushed` for key 3 and `charged` for key 4. It reported key 2, let key 4 expire, and stopped cleanly.
"""

import shutil
from pathlib import Path

from tests.cluster import Cluster

HERE = Path(__file__).parent


def test_a_node_goes_on_from_it(tmp_path):
    store = shutil.copy(HERE / "store-1.db", tmp_path)
    with Cluster(tmp_path, spec=HERE / "store.toml", store=store) as cluster:
        shop = cluster.start("shop")
        shop("[record('shipped', True, key) for key in (1, 2, 5)]; record('refunded', True, 4)")
        assert shop("flush(20)")
        verdicts = {line["key"]: line for line in cluster.verdicts(3)}
    assert {key: (line["property"], line["verdict"], line["certain"]) for key, line in verdicts.items()} == {
        "3": ("in_time", "violated", True),
        "4": ("short_lived", "inconclusive", False),
        "5": ("paid_first", "violated", True),
    }
    assert verdicts["3"]["time_ns"] == 3601 * 10**9
