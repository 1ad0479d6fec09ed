"""The figures of an experiment: means by row and protocol, as a table and as CSV."""

from __future__ import annotations

import csv
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple, TextIO

from ltlguard.offline.simulation.experiment import SETUPS, Measurement, Row


class Figures(NamedTuple):
    """One protocol on one row. Each μ weighs the same, however many traces it had."""

    traces: int
    min_alpha: float
    mean_alpha: float
    max_alpha: float
    delay: float
    packets: float
    bytes: float


Results = Mapping[Row, Mapping[str, Figures]]


def summarise(measurements: Iterable[Measurement]) -> Results:
    """Rows and protocols keep the order in which they first come."""
    groups: dict[Row, dict[str, list[Measurement]]] = defaultdict(lambda: defaultdict(list))
    for measurement in measurements:
        groups[measurement.job.row][measurement.protocol].append(measurement)
    return {
        row: {name: _figures(group) for name, group in by_name.items()} for row, by_name in groups.items()
    }


def _figures(group: Sequence[Measurement]) -> Figures:
    def mean(value: Callable[[Measurement], float | None]) -> float:
        cells = defaultdict(list)
        for measurement in group:
            if (number := value(measurement)) is not None:
                cells[measurement.job.mu].append(number)
        return fmean(map(fmean, cells.values()))

    return Figures(
        traces=len(group),
        min_alpha=min(m.alpha for m in group),
        mean_alpha=mean(lambda m: m.alpha),
        max_alpha=max(m.alpha for m in group),
        delay=mean(lambda m: m.delay),
        packets=mean(lambda m: m.packets),
        bytes=mean(lambda m: m.bytes),
    )


def as_table(results: Results, with_published: bool) -> str:
    """Two blocks of a line for each row: α, then delay and bytes."""
    alphas = [["alpha", *["published"] * with_published, *SETUPS]]
    alphas.append(["", *[f"{'min':>5} {'mean':>5} {'max':>5}"] * (len(alphas[0]) - 1)])
    costs = [["cost", *SETUPS], ["", *[f"{'delay':>6} {'bytes':>8}"] * len(SETUPS)]]
    for row, by_protocol in results.items():
        figures = [by_protocol[name] for name in SETUPS]
        spans = [row.published_alpha] * with_published + [
            (f.min_alpha, f.mean_alpha, f.max_alpha) for f in figures
        ]
        alphas.append([row.name, *(" ".join(f"{alpha:5.1f}" for alpha in span) for span in spans)])
        costs.append([row.name, *(f"{f.delay:6.1f} {f.bytes:8.0f}" for f in figures)])
    return f"{_aligned(alphas)}\n\n{_aligned(costs)}"


def _aligned(lines: Sequence[Sequence[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(" | ".join([line[0].ljust(first), *map(str.rjust, line[1:], widths)]) for line in lines)


def write_csv(results: Results, with_published: bool, stream: TextIO) -> None:
    """One line for each row and protocol; the published figures count as a protocol."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["row", "formula", "protocol", *Figures._fields])
    for row, by_protocol in results.items():
        if with_published:
            writer.writerow([row.name, row.formula, "published", "", *row.published_alpha, "", "", ""])
        for name, figures in by_protocol.items():
            writer.writerow([row.name, row.formula, name, *(round(figure, 3) for figure in figures)])
