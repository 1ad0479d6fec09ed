"""`ltlguard experiment`: repeat the paper's experiments with every protocol."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

from ltlguard.cli.outputs import require_writable
from ltlguard.logic.suggest import did_you_mean
from ltlguard.offline.simulation import experiment, results
from ltlguard.offline.simulation.experiment import Job, Measurement, Row

MAX_TRACES = 1000
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
WRONG_VERDICT = 1
_BAR_WIDTH = 30


def configure(parser: argparse.ArgumentParser) -> None:
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--full", action="store_true", help="the paper's 600 traces for each experiment")
    size.add_argument("--traces", type=_count, metavar="N", help="N traces for each experiment and each mu")
    parser.add_argument("--rows", nargs="+", metavar="ROW", help="rows or families, such as phi1_k3 phi4")
    parser.add_argument(
        "--mu",
        nargs="+",
        type=int,
        choices=experiment.MUS,
        help="flips per node (default: all)",
    )
    parser.add_argument(
        "--workload",
        choices=["paper", "lopsided"],
        default="paper",
        help="lopsided has one chatty node and one that is rarely true (default: paper)",
    )
    parser.add_argument("--seed", type=int, default=0, help="for traces and delays (default: 0)")
    parser.add_argument("--jobs", type=_count, metavar="N", help="processes (default: one for each core)")
    parser.add_argument("--csv", metavar="FILE", help="also write the figures as CSV")
    parser.add_argument("--plot", metavar="FILE", help="also draw them, as PNG, SVG or PDF")


def run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    rows = _chosen_rows(arguments.rows)
    mus = tuple(sorted(set(arguments.mu or experiment.MUS)))
    traces = experiment.FULL_TRACES if arguments.full else arguments.traces
    is_papers = arguments.workload == "paper"
    jobs = list(experiment.jobs(rows, mus, traces, arguments.seed, lopsided=not is_papers))
    try:
        measurements = list(_measure(jobs, arguments.jobs or _cores()))
    except experiment.WrongVerdictError as error:
        print(f"ltlguard experiment: {error}", file=sys.stderr)
        return WRONG_VERDICT

    figures = results.summarise(measurements)
    print(results.as_table(figures, is_papers))
    print("\nalpha is changes per packet; delay is in mean network delays; all up to the verdict.")
    experiments = len({(job.row, job.outcome) for job in jobs})
    print(
        f"{experiments} experiments, {len(jobs)} traces: every verdict agrees with the sequential evaluator."
    )
    if arguments.csv:
        with open(arguments.csv, "w", encoding="utf-8", newline="") as stream:
            results.write_csv(figures, is_papers, stream)
    if arguments.plot:
        from ltlguard.offline.simulation.plot import save_plot

        save_plot(figures, is_papers, arguments.plot)
    return 0


def _count(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) <= MAX_TRACES):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to {MAX_TRACES}")
    return int(text)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Fail now rather than after a long run."""
    for path in map(Path, filter(None, (arguments.csv, arguments.plot))):
        require_writable(path)
    if arguments.plot and not arguments.plot.lower().endswith(PLOT_SUFFIXES):
        raise ValueError(f"the name of the plot must end in one of {', '.join(PLOT_SUFFIXES)}")
    if arguments.plot and find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib: pip install 'ltlguard[plot]'")


def _chosen_rows(names: Sequence[str] | None) -> list[Row]:
    rows = experiment.paper_rows()
    known = {name for row in rows for name in (row.name, row.family)}
    for name in names or ():
        if name not in known:
            raise ValueError(f"there is no row {name!r}. {did_you_mean(name, known)}".rstrip())
    return [row for row in rows if not names or row.name in names or row.family in names]


def _measure(jobs: Sequence[Job], processes: int) -> Iterator[Measurement]:
    # Only this process answers Ctrl-C, by dropping the jobs that have not begun.
    pool = ProcessPoolExecutor(
        min(processes, len(jobs)), get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    progress = _Progress(sum(map(_work, jobs)))
    try:
        for job, measurements in zip(jobs, pool.map(experiment.measure, jobs), strict=True):
            progress.add(_work(job))
            yield from measurements
    finally:
        pool.shutdown(cancel_futures=True)
        progress.close()


def _work(job: Job) -> int:
    """In proportion to the changes in its trace."""
    return job.mu * ((job.row.followers or 2) + 1)


class _Progress:
    """A bar on standard error: redrawn on a terminal, otherwise one line for each tenth."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._done = self._shown = 0
        self._started_s = time.monotonic()
        self._is_terminal = sys.stderr.isatty()

    def add(self, work: int) -> None:
        self._done += work
        step = self._done * (1000 if self._is_terminal else 10) // self._total
        if step > self._shown:
            self._shown, share = step, self._done / self._total
            left_s = (time.monotonic() - self._started_s) * (1 / share - 1)
            line = f"[{'#' * int(share * _BAR_WIDTH):.<{_BAR_WIDTH}}] {share:4.0%} {left_s:6.0f} s left"
            print(line, end="\r" if self._is_terminal else "\n", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._is_terminal:
            print(file=sys.stderr)
