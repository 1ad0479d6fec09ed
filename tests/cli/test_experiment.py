import csv

import pytest

from ltlguard.cli import main


def test_table_csv_and_plot(tmp_path, capsys):
    figures, plot = tmp_path / "figures.csv", tmp_path / "plot.png"
    options = ["--rows", "phi3_k2", "phi4", "--mu", "10", "--traces", "2", "--jobs", "2"]
    assert main(["experiment", *options, "--csv", str(figures), "--plot", str(plot)]) == 0
    out, err = capsys.readouterr()
    assert "4 experiments, 8 traces" in out and "100%" in err
    assert "  7.9  13.4  20.4 |" in out  # The published figures of phi3_k2.
    records = {(r["row"], r["protocol"]): r for r in csv.DictReader(figures.read_text().splitlines())}
    assert len(records) == 12 and records["phi4", "published"]["mean_alpha"] == "4.685"
    assert float(records["phi4", "central"]["max_alpha"]) < 1 < float(records["phi4", "relay"]["mean_alpha"])
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_figures_depend_on_the_seed_and_not_on_the_processes(capsys):
    def table(*options):
        assert (
            main(["experiment", "--workload", "lopsided", "--rows", "phi2_k2", "--mu", "10", *options]) == 0
        )
        return capsys.readouterr().out

    assert table("--jobs", "1") == table("--jobs", "2") != table("--seed", "1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rows", "phi1k3"], "Did you mean 'phi1_k3'?"),
        (["--csv", "no/such/folder.csv"], "cannot write"),
        (["--plot", "plot.txt"], "must end in"),
    ],
)
def test_bad_options_are_refused_before_the_run(capsys, options, message):
    assert main(["experiment", *options]) == 2
    assert message in capsys.readouterr().err
