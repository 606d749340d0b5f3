"""Pictures of simulation output: runs, intervals, series and their batches."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from metadoe.factors import Array
from metadoe.plots._canvas import (
    BLUE,
    GREY,
    PALETTE,
    RED,
    Axes,
    Estimate,
    canvas,
    legend_above,
    literal,
)

MOST_POINTS = 1_000
MOST_ROWS = 60


def thinned(x: Array) -> tuple[Array, Array]:
    """Positions and means of at most `MOST_POINTS` stretches of a series."""
    size = -(-len(x) // MOST_POINTS)
    k = len(x) // size
    middles = (size * np.arange(k) + (size - 1) / 2).astype(float)
    return middles, x[: k * size].reshape(k, size).mean(axis=1)


def _label(name: Any) -> str:
    return literal(", ".join(map(str, name)) if isinstance(name, tuple) else name)


def draw_samples(ax: Axes | None, values: Array, interval: Estimate, label: str) -> Axes:
    """Values as a strip of dots above an interval. An open end is an arrowhead."""
    ax = canvas(ax, (6.0, 2.2))
    estimate, low, high = interval
    dots = values[:: len(values) // MOST_POINTS + 1]
    if len(dots):
        heights = 0.6 + 0.4 * (np.arange(len(dots)) * 0.618 % 1)
        ax.plot(dots, heights, ".", color=GREY, alpha=0.6, label="values")
    ends = np.nan_to_num(
        [low, high], neginf=values.min(initial=estimate), posinf=values.max(initial=estimate)
    )
    ax.plot(ends, [0.2, 0.2], color=BLUE)
    for end, bound, arrow in zip(ends, (low, high), "<>", strict=True):
        ax.plot(end, 0.2, marker="|" if np.isfinite(bound) else arrow, color=BLUE, ms=9)
    ax.plot(estimate, 0.2, "o-", color=BLUE, label=label)
    ax.set(yticks=[], ylim=(0, 1.1 if len(dots) else 0.4), xlabel="value")
    ax.spines["left"].set_visible(False)
    return legend_above(ax, borderpad=0)


def draw_intervals(
    ax: Axes | None, table: pd.DataFrame, label: str, around_zero: float | None = None
) -> Axes:
    """A row for each `estimate`, `low` and `high`; with a line at zero and a band this wide."""
    ax = canvas(ax, (6.4, 1.3 + 0.28 * min(len(table), MOST_ROWS)))
    rows = np.arange(len(table))
    ax.hlines(rows, table["low"], table["high"], color=BLUE)
    ax.plot(table["estimate"], rows, "o", color=BLUE, ms=5)
    if around_zero is not None:
        ax.axvline(0, color=GREY, lw=1)
    if around_zero:
        ax.axvspan(-around_zero, around_zero, color=GREY, alpha=0.15, lw=0, label="tolerance")
        legend_above(ax, borderpad=0)
    if len(table) <= MOST_ROWS:
        ax.set_yticks(rows, [_label(name) for name in table.index])
    else:
        ax.set_ylabel("row of the table")
    ax.set(xlabel=label, ylim=(len(table) - 0.5, -0.5))
    return ax


def draw_selection(
    ax: Axes | None, values: Mapping[Any, Array], contenders: Collection[Any]
) -> Axes:
    """Running means, of the longest-lived systems in colour. A cross marks a drop-out."""
    ax = canvas(ax, (7.0, 4.0))
    order = sorted(values, key=lambda name: (name not in contenders, -len(values[name])))
    lines = []
    for place, name in enumerate(order):
        runs = np.arange(1, len(values[name]) + 1)
        means, skip = np.cumsum(values[name]) / runs, min(4, len(runs) - 2)
        color, layer = (PALETTE[place], 3) if place < len(PALETTE) else ("#cccccc", 2)
        lines += ax.plot(runs[skip:], means[skip:], color=color, zorder=layer)
        ax.plot(runs[-1], means[-1], "o" if name in contenders else "x", color=color, zorder=layer)
    labels = [_label(name) for name in order[: len(PALETTE)]]
    ax.legend(lines[: len(labels)], labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlabel="replications", ylabel="mean so far")
    ax.locator_params(axis="x", integer=True)
    return ax


def draw_warmup(ax: Axes | None, curve: Array, length: int, window: int) -> Axes:
    """Welch's moving average, whose window shrinks towards the start so as to stay centred."""
    ax = canvas(ax, (7.0, 3.6))
    window = min(window, (len(curve) - 1) // 2)
    at = np.unique(np.linspace(0, len(curve) - window - 1, 4 * MOST_POINTS).astype(int))
    reach, sums = np.minimum(at, window), np.append(0, np.cumsum(curve))
    smooth = (sums[at + reach + 1] - sums[at - reach]) / (2 * reach + 1)
    ax.plot(*thinned(curve), color=GREY, lw=0.6, alpha=0.5, label="series")
    ax.plot(at, smooth, color=BLUE, label=f"moving average of {2 * window + 1:,}")
    ax.axhline(curve[length:].mean(), color="black", lw=0.8, ls=":", label="mean after warm-up")
    return _mark_warmup(ax, length)


def draw_batches(
    ax: Axes | None,
    curve: tuple[Array, Array],
    warmup: int,
    steps: tuple[Array, Array] | None,
    interval: Estimate,
    label: str,
) -> Axes:
    """A thinned series, the edges and means of its batches, and the interval as a band."""
    ax = canvas(ax, (7.0, 3.6))
    estimate, low, high = interval
    ax.plot(*curve, color=GREY, lw=0.6, alpha=0.5, label="series")
    if steps is not None:
        edges, means = steps
        ax.hlines(means, edges[:-1], edges[1:], color="black", zorder=3, label="batch means")
    ax.axhspan(low, high, color=BLUE, alpha=0.3, lw=0, zorder=2, label=label)
    ax.axhline(estimate, color=BLUE, lw=1)
    return _mark_warmup(ax, warmup)


def _mark_warmup(ax: Axes, length: int) -> Axes:
    ax.axvline(length, color=RED, ls="--", lw=1.2, label=f"warm-up: {length:,}")
    ax.set(xlabel="observation", ylabel="value")
    return legend_above(ax, borderpad=0)


def draw_phases(ax: Axes | None, table: pd.DataFrame, overall: float, label: str) -> Axes:
    """Each phase's `estimate`, `low` and `high`."""
    ax = canvas(ax)
    ax.vlines(table.index, table["low"], table["high"], color=BLUE)
    ax.plot(table.index, table["estimate"], "o-", color=BLUE, ms=3, lw=0.6, label=label)
    ax.axhline(overall, color=GREY, ls=":", label="overall mean")
    ax.set(xlabel="phase", ylabel="value")
    ax.locator_params(axis="x", integer=True)
    return legend_above(ax, borderpad=0)
