"""Real nodes go on while one of them is dead."""

import signal

from tests.cluster import Cluster, eventually

SPEC = """
[properties.one_leader]
formula = "G !(a.leader & b.leader | a.leader & c.leader | b.leader & c.leader)"

[properties.assumed]
formula = "G(a.paid -> F[<=2s] c.sent)"
per_key = true
when_absent = "unchanged"

[properties.waited]
formula = "G(a.paid -> F[<=2s] c.sent)"
per_key = true
"""


def test_an_outage_raises_the_alarm(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    with Cluster(tmp_path, "a b c", spec=tmp_path / "spec.toml") as cluster:
        a, b, c = nodes = cluster.start_all()
        for node in nodes:
            node("record('leader', False)")
        c("record('sent', True, 'early')")
        assert c("flush(20)")
        c.pause()
        a("record('leader', True); record('paid', True, 'late'); record('paid', True, 'early')")
        b("record('leader', True)")
        found = {(line["property"], line["key"], line["certain"]): line for line in cluster.verdicts(2)}
        assert found.keys() == {("one_leader", None, True), ("assumed", "late", False)}
        eventually(lambda: cluster.status("a")["properties"]["waited"]["overdue"] == 1)
        a.wait_for_log("'waited' has overdue deadlines (1 so far), which wait for c")

        c.send_signal(signal.SIGCONT)
        later = {(line["property"], line["key"], line["certain"]): line for line in cluster.verdicts(5)[2:]}
        assert later.keys() == {
            ("one_leader", None, True),
            ("assumed", "late", True),
            ("waited", "late", True),
        }
        assert later["assumed", "late", True]["id"] == found["assumed", "late", False]["id"]
        eventually(lambda: cluster.status("a")["properties"]["waited"]["overdue"] == 0)
        assert "withdrawn" not in a.log
