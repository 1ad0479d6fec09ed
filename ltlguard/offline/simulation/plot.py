"""Draw an experiment's results. Importing this needs the `plot` extra."""

from __future__ import annotations

from matplotlib.figure import Figure

from ltlguard.offline.simulation.experiment import SETUPS
from ltlguard.offline.simulation.results import Results

_MEASURES = {"mean_alpha": "changes per packet (α)", "delay": "detection delay", "bytes": "bytes"}
_TITLES = {
    "phi1": "¬a U (a U (b₁ ∧ … ∧ bₖ))",
    "phi2": "a U (b₁ ∧ … ∧ bₖ)",
    "phi3": "F(a ∧ b₁ ∧ … ∧ bₖ)",
    "phi4": "G(a → (b U c))",
}
_STYLES = {
    "paper": ("#D55E00", "s-"),
    "relay": ("#56B4E9", "o-"),
    "relay-paced": ("#0050A0", "D-"),
    "central": ("#999999", "v-"),
    "central-batched": ("#009E73", "^-"),
}


def save_plot(results: Results, with_published: bool, path: str) -> None:
    """One column for each family of formulas; α, delay and bytes from top to bottom."""
    families = list(dict.fromkeys(row.family for row in results))
    widths = [1 if family == "phi4" else 2 for family in families]
    figure = Figure(figsize=(max(7, 1.6 * sum(widths)), 8), layout="constrained")
    grid = figure.subplots(len(_MEASURES), len(families), sharey="row", squeeze=False, width_ratios=widths)
    for column, family in enumerate(families):
        rows = [row for row in results if row.family == family]
        followers = [row.followers or 0 for row in rows]
        for axes, measure in zip(grid[:, column], _MEASURES, strict=True):
            for name in SETUPS:
                colour, line = _STYLES[name]
                values = [getattr(results[row][name], measure) for row in rows]
                axes.plot(followers, values, line, color=colour, label=name, markersize=4)
            axes.set_yscale("log")
            axes.set_xticks([count for count in followers if count])
            axes.grid(alpha=0.3)
            axes.set_ylabel("" if column else _MEASURES[measure])
        if with_published:
            grid[0, column].plot(
                followers, [row.published_alpha[1] for row in rows], "kx--", label="published"
            )
        grid[0, column].set_title(_TITLES[family])
        grid[-1, column].set_xlabel("followers, k" if any(followers) else "")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=100)
