"""Axes, colours and labels that all plots share."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metadoe.errors import ArgumentError, shown
from metadoe.factors import Array, Factors

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # Annotations can name it without the slow import of matplotlib.

Estimate = tuple[float, float, float]
"""A value, and the low and high end of its interval."""

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLUE, RED, _, _, ORANGE, SKY, BLACK = PALETTE
GREY = "#777777"
COLORMAP = "viridis"


def canvas(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    """The user's axes, or those of a new figure."""
    return panels(ax, 1, size=size)[0]


def panels(
    ax: Axes | None,
    n: int,
    *,
    columns: int = 4,
    size: tuple[float, float] = (3.0, 2.8),
    sharey: bool = False,
) -> list[Axes]:
    """`n` axes in a grid: on a new figure with `size` inches for each, or in the place of `ax`."""
    if ax is not None and not hasattr(ax, "get_subplotspec"):
        raise ArgumentError(
            f"ax must be a matplotlib Axes, not {shown(ax)}. Give this plot's other arguments by "
            "name; help() lists them."
        )
    if ax is not None and n == 1:
        return [ax]
    rows = math.ceil(n / columns)
    columns = math.ceil(n / rows)
    if ax is None:
        import matplotlib.pyplot as plt

        inches = (max(size[0] * columns, 4.5), size[1] * rows)
        figure: Any = plt.figure(figsize=inches, layout="constrained")
        grid = figure.add_gridspec(rows, columns)
    else:
        figure, place = ax.figure, ax.get_subplotspec()
        if place is None:
            from matplotlib.gridspec import GridSpec

            box = ax.get_position()
            grid = GridSpec(rows, columns, figure, box.x0, box.y0, box.x1, box.y1)
        else:
            grid = place.subgridspec(rows, columns)
        ax.set_axis_off()
    made: list[Axes] = []
    for i in range(n):
        panel = figure.add_subplot(grid[i], sharey=made[0] if sharey and made else None)
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_prop_cycle(color=PALETTE)
        panel.tick_params(labelleft=not (sharey and i % columns))
        made.append(panel)
    return made


def literal(text: Any) -> str:
    """A user's text, safe from being read as a formula."""
    return str(text).replace("$", r"\$")


def factor_axis(ax: Axes, factors: Factors, name: str, which: str = "x") -> None:
    """Label the x or y axis with a factor's name and unit, and make it logarithmic if it is."""
    ax.set(**{f"{which}label": literal(factors.label(name))})
    if getattr(factors[name], "log", False):
        ax.set(**{f"{which}scale": "log"})


def legend_above(ax: Axes, columns: int = 4, **style: Any) -> Axes:
    """Put the legend above the axes, where it hides nothing."""
    ax.legend(
        fontsize="small",
        frameon=False,
        ncols=columns,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        **style,
    )
    return ax


def positions(factors: Factors, table: pd.DataFrame, name: str) -> Array:
    """Where a factor's values lie on an axis: text levels in coded units, numbers as they are."""
    if factors.is_text(name):
        return factors.code_column(name, table[name])
    return np.asarray(table[name], dtype=float)
