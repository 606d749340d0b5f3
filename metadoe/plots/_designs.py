"""Pictures of designs: their points, the correlation between terms, and power."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metadoe.errors import ArgumentError
from metadoe.factors import Array, Factor, Factors
from metadoe.plots._canvas import (
    BLUE,
    GREY,
    PALETTE,
    RED,
    Axes,
    canvas,
    factor_axis,
    literal,
    panels,
    positions,
)

MAX_TERMS = 2000
_MOST_LABELS = 45
_MARKERS = "os^Dv"


def draw_points(
    ax: Axes | None, factors: Factors, points: pd.DataFrame, blocks: NDArray[Any]
) -> Axes:
    """A panel for each pair of up to four factors; for more, a map of the coded table."""
    names = list(points)
    if len(names) > 4:
        return _draw_table(ax, factors, points)
    pairs = list(itertools.combinations(names, 2)) or [(names[0],)]
    size = (5.0, 4.2 if len(names) == 2 else 1.8) if len(pairs) == 1 else (3.2, 3.0)
    axes = panels(ax, len(pairs), columns=3, size=size)
    for panel, pair in zip(axes, pairs, strict=True):
        places = np.zeros((len(points), 2))
        for j, name in enumerate(pair):
            places[:, j] = positions(factors, points, name)
        _scatter(panel, places, blocks)
        for name, which in zip(pair, "xy", strict=False):
            _mark_axis(panel, factors, name, which)
        if len(pair) == 1:
            panel.set_yticks([])
        panel.margins(0.14)
    if 1 < blocks.max() <= 8:
        axes[min(2, len(axes) - 1)].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return axes[0]


def draw_term_correlations(ax: Axes | None, columns: Array, names: Sequence[str]) -> Axes:
    """The absolute correlation between the columns. A constant column is left blank."""
    if not 0 < len(names) <= MAX_TERMS:
        raise ArgumentError(
            f"A map shows 1 to {MAX_TERMS:,} terms, not {len(names):,}. "
            "Use model='linear', or a list of terms."
        )
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    unit = centred / np.where(lengths > 1e-9, lengths, np.nan)
    side = min(3.5 + 0.12 * len(names), 8.0)
    ax = canvas(ax, (side + 1, side))
    image = ax.imshow(np.abs(unit.T @ unit), vmin=0, vmax=1, cmap="Blues")
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="absolute correlation")
    _label(ax, names, "xy")
    return ax


def draw_power(ax: Axes | None, counts: NDArray[Any], curves: Array, now: int, title: str) -> Axes:
    """Power against replications, for the weakest and the strongest term."""
    from matplotlib.ticker import MaxNLocator

    ax = canvas(ax)
    alike = np.allclose(curves[:, 0], curves[:, 1], equal_nan=True)
    ax.plot(counts, curves[:, 0], ".-", color=BLUE, label="every term" if alike else "weakest term")
    if not alike:
        ax.plot(counts, curves[:, 1], ".--", color=RED, label="strongest term")
    ax.axhline(0.8, color=GREY, linewidth=0.8, linestyle=":", label="power 0.8")
    ax.axvline(now, color=GREY, linewidth=0.8, label="as planned")
    ax.set(xlabel="replications", ylabel="power", ylim=(0, 1.03), title=title)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower right", frameon=False)
    return ax


def _mark_axis(ax: Axes, factors: Factors, name: str, which: str) -> None:
    """Name the levels of a text factor, and draw dotted lines at the ends of a range."""
    from matplotlib.ticker import MaxNLocator

    factor, axis = factors[name], ax.xaxis if which == "x" else ax.yaxis
    if isinstance(factor, Factor):
        for end in (factor.low, factor.high):
            line = ax.axvline if which == "x" else ax.axhline
            line(end, color=GREY, linewidth=0.7, linestyle=":", zorder=0)
        if factor.integer:
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    elif factor.text:
        axis.set_ticks(np.linspace(-1, 1, len(factor.values)), map(literal, factor.values))
    factor_axis(ax, factors, name, which)


def _scatter(ax: Axes, places: Array, blocks: NDArray[Any]) -> None:
    """Blocks get open markers of different sizes, so that all show where they meet."""
    last = int(blocks.max()) if blocks.max() <= 8 else 1
    for i in range(last):
        x, y = np.unique(places[blocks == i + 1] if last > 1 else places, axis=0).T
        colour = PALETTE[i % len(PALETTE)]
        ax.scatter(
            x,
            y,
            s=(25 if len(x) <= 200 else 4) * (1 + 2 * (last - 1 - i)),
            marker=_MARKERS[i % len(_MARKERS)],
            facecolors=colour if i == last - 1 else "none",
            edgecolors=colour,
            label=f"block {i + 1}",
        )
    spots, repeats = np.unique(places, axis=0, return_counts=True)
    if len(spots) <= 30:
        for (x, y), n in zip(spots[repeats > 1], repeats[repeats > 1], strict=True):
            ax.annotate(f"×{n}", (x, y), (5, 5), textcoords="offset points", size=8, color=GREY)


def _draw_table(ax: Axes | None, factors: Factors, points: pd.DataFrame) -> Axes:
    from matplotlib.ticker import MaxNLocator

    coded = np.column_stack([factors.code_column(name, points[name]) for name in points])
    ax, reach = canvas(ax, (min(4 + 0.15 * coded.shape[1], 10), 4.5)), np.abs(coded).max()
    image = ax.imshow(coded, cmap="RdBu_r", vmin=-1.3 * reach, vmax=1.3 * reach, aspect="auto")
    ax.figure.colorbar(image, ax=ax, ticks=[-1, 0, 1]).set_ticklabels(["low", "centre", "high"])
    ax.set_ylabel("point")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    _label(ax, list(points), "x")
    return ax


def _label(ax: Axes, names: Sequence[str], which: str) -> None:
    """Name every row or column, or as many as fit."""
    at = range(0, len(names), -(-len(names) // _MOST_LABELS))
    labels = [literal(names[i]) for i in at]
    ax.set_xticks(at, labels, rotation=90 if max(map(len, labels)) > 1 else 0, size=8)
    if "y" in which:
        ax.set_yticks(at, labels, size=8)
