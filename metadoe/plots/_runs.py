"""The runs of an experiment, point by point."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from metadoe.display import number
from metadoe.factors import Factors
from metadoe.plots._canvas import BLUE, GREY, factor_axis, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DOTS = 5_000


def draw_runs(
    ax: Axes | None,
    factors: Factors,
    points: pd.DataFrame,
    runs: pd.DataFrame,
    statistics: Mapping[str, pd.DataFrame],
) -> Axes:
    """A panel for each response: runs as dots, and each point's `mean`, `low` and `high`."""
    varied = [name for name in factors if points[name].nunique() > 1] or list(factors)[:1]
    along = varied[0] if len(varied) == 1 and not factors.is_text(varied[0]) else None
    x = points[along].to_numpy(dtype=float) if along else np.arange(len(points), dtype=float)
    if len(runs) > MOST_DOTS:
        runs = runs.sample(MOST_DOTS, random_state=0)
    size = (6.4, 3.8 if len(statistics) == 1 else 2.4)
    axes = panels(ax, len(statistics), columns=1, size=size)
    for panel, (name, table) in zip(axes, statistics.items(), strict=True):
        dots = runs[name].to_numpy(dtype=float)
        panel.plot(x[runs.index.get_level_values(0)], dots, ".", c=GREY, alpha=0.35, label="run")
        label = "mean and 95% interval" if table["half"].notna().any() else "mean"
        panel.errorbar(
            x, table["mean"], table["half"], fmt="o", color=BLUE, ms=4, capsize=3, label=label
        )
        panel.set_ylabel(literal(name))
        if along:
            factor_axis(panel, factors, along)
        else:
            _name_points(panel, factors, points[varied])
    axes[0].legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0
    )
    return axes[0]


def _name_points(ax: Axes, factors: Factors, points: pd.DataFrame) -> None:
    """Write each point's setting under it where there is room, and its number otherwise."""
    columns = [[number(value, 3) for value in column.head(30)] for _, column in points.items()]
    widest = max(len(text) for column in columns for text in column)
    if len(columns) <= 4 and len(points) * (widest + 1) <= 66:
        labels = [literal("\n".join(row)) for row in zip(*columns, strict=True)]
        ax.set_xticks(range(len(points)), labels, fontsize="small")
        ax.set_xlabel(literal(" / ".join(factors.label(name) for name in points)))
    else:
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel("point")
    ax.set_xlim(-0.6, len(points) - 0.4)
