"""Marks laid over a contour plot: a point, a region, a direction and what is ruled out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from metadoe.factors import Array
from metadoe.plots._canvas import BLACK, RED, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mark_point(ax: Axes, x: Any, y: Any, label: str) -> None:
    """Mark a point, or say in the legend that it is beyond the axes."""
    limits = ax.get_xlim(), ax.get_ylim()
    seen = all(low <= at <= high for at, (low, high) in zip((x, y), limits, strict=True))
    style: dict[str, Any] = {
        "color": RED,
        "markeredgecolor": "white",
        "markersize": 15,
        "clip_on": False,
    }
    label = literal(label if seen else f"{label} (beyond the plot)")
    ax.plot([x] * seen, [y] * seen, "*", zorder=5, label=label, **style)


def mark_area(ax: Axes, grid: Mapping[str, Array], excess: Array, label: str) -> None:
    """Outline and lighten the part of a grid where `excess` is at most 0."""
    if excess.min() < 0:
        ax.contourf(*grid.values(), excess, [excess.min(), 0], colors=["white"], alpha=0.35)
        if excess.max() > 0:
            ax.contour(*grid.values(), excess, [0], colors=[RED], linewidths=1.5)
    ax.plot([], [], color=RED, label=literal(label))


def mark_ruled_out(ax: Axes, grid: Mapping[str, Array], excess: Array, label: str) -> None:
    """Fade and hatch the part of a grid where `excess` is above 0."""
    if excess.max() > 0:
        levels = [0, excess.max()]
        ax.contourf(*grid.values(), excess, levels, colors=["white"], alpha=0.6, hatches=["//"])
        ax.fill([], [], facecolor="white", edgecolor=BLACK, hatch="///", label=literal(label))


def mark_line(ax: Axes, x: Array, y: Array, label: str) -> None:
    """Draw a path without widening the axes."""
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.plot(x, y, color=BLACK, linewidth=2, label=literal(label))


def add_legend(ax: Axes) -> Axes:
    """Put the legend below the axes, clear of the contours."""
    ax.legend(
        ncols=2, frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15)
    )
    return ax
