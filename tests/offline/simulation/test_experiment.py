import pytest

from ltlguard.logic.verdict import Verdict
from ltlguard.offline.simulation import experiment
from ltlguard.offline.simulation.experiment import (
    FULL_TRACES,
    MUS,
    Job,
    Measurement,
    jobs,
    measure,
    paper_rows,
)
from ltlguard.offline.simulation.results import summarise

ROWS = {row.name: row for row in paper_rows()}


def test_the_papers_74_experiments_of_600_traces():
    assert len(ROWS) == 28
    assert sum(1 for _ in jobs(paper_rows(), MUS, FULL_TRACES, 0, False)) == 74 * 600
    assert ROWS["phi1_k3"].formula == "!a U (a U (b1 & b2 & b3))"
    assert ROWS["phi3_k10"].published_alpha == (8.373, 31.495, 60.571)


@pytest.mark.parametrize("name", ["phi1_k2", "phi1_k7", "phi2_k5", "phi3_k4", "phi4"])
def test_every_protocol_reaches_each_outcome(name):
    for job in jobs([ROWS[name]], [10], 1, 0, False):
        by_protocol = {measurement.protocol: measurement for measurement in measure(job)}
        assert all((m.delay is None) == (job.outcome is Verdict.UNKNOWN) for m in by_protocol.values())
        central = by_protocol["central"]
        assert central.packets == central.changes + (job.row.followers or 2) + 1  # And each first value.


def test_a_verdict_at_the_wrong_instant_stops_the_experiment(monkeypatch):
    run_trial = experiment.run_trial
    monkeypatch.setattr(
        experiment,
        "run_trial",
        lambda plan, trace, *rest: run_trial(plan, [(t + 1, *c) for t, *c in trace], *rest),
    )
    with pytest.raises(experiment.WrongVerdictError, match="phi4 violated mu=10 trace=0 seed=3"):
        measure(Job(ROWS["phi4"], Verdict.VIOLATED, 10, 0, 3, False))


def made_up(protocol, mu, packets, delay=1.0):
    return Measurement(
        Job(ROWS["phi4"], Verdict.VIOLATED, mu, 0, 0, False), protocol, 100, packets, 50, delay
    )


def test_each_mu_weighs_the_same():
    figures = summarise([made_up("relay", 10, 50), made_up("relay", 10, 25), made_up("relay", 100, 10, 4.0)])
    assert figures[ROWS["phi4"]]["relay"] == (3, 2, 6.5, 10, 2.5, 23.75, 50)
