"""Pictures of a sequential search: its path, its progress, a walk along a line, and a front."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metadoe.errors import ArgumentError, find_name
from metadoe.factors import Array, Factors
from metadoe.plots._canvas import (
    BLACK,
    BLUE,
    COLORMAP,
    GREY,
    RED,
    Axes,
    Estimate,
    canvas,
    factor_axis,
    legend_above,
    literal,
    positions,
)

_STAR: dict[str, Any] = {"marker": "*", "markersize": 15, "color": RED, "markeredgecolor": BLACK}


class Trail(NamedTuple):
    """A search's runs, its best settings in order, and the response at the last of them."""

    runs: pd.DataFrame
    failures: pd.DataFrame
    path: pd.DataFrame
    response: str
    end: Estimate
    each: str = "run"


def draw_search_path(
    ax: Axes | None, factors: Factors, trail: Trail, names: tuple[str | None, str | None]
) -> Axes:
    """The path over two factors, among the runs coloured by their response."""
    given = [name and find_name("factor", name, factors) for name in names]
    spare = sorted((name for name in factors if name not in given), key=factors.is_text)
    x, y = (name or (spare.pop(0) if spare else "") for name in given)
    if x == y:
        raise ArgumentError(f"Name two different factors, not {x!r} twice.")
    if not (x and y):
        return _draw_one_factor(canvas(ax), factors, trail, x or y)
    ax = canvas(ax, (6.2, 4.8))
    means = trail.runs.reset_index(drop=True).groupby([x, y])[trail.response].mean().reset_index()
    low, high = np.percentile(means[trail.response], [2, 98])
    runs, failures, steps = (
        (positions(factors, table, x), positions(factors, table, y))
        for table in (means, trail.failures, trail.path)
    )
    dots = ax.scatter(
        *runs, 14, means[trail.response], cmap=COLORMAP, vmin=low, vmax=high, linewidths=0
    )
    ax.figure.colorbar(dots, ax=ax, label=literal(trail.response), extend="both")
    if len(trail.failures):
        ax.plot(*failures, "x", color=GREY, markersize=4, label="failed")
    ax.plot(*steps, ".-", color=RED, linewidth=1.2, label="path")
    ax.plot(steps[0][0], steps[1][0], "s", color="white", markeredgecolor=BLACK, label="start")
    ax.plot(steps[0][-1], steps[1][-1], linestyle="", label="best", **_STAR)
    _axis(ax, factors, x, "x")
    _axis(ax, factors, y, "y")
    return legend_above(ax)


def _draw_one_factor(ax: Axes, factors: Factors, trail: Trail, name: str) -> Axes:
    runs = positions(factors, trail.runs, name), trail.runs[trail.response]
    ax.scatter(*runs, 10, BLUE, alpha=0.5, linewidths=0, label=trail.each)
    _mark_estimate(
        ax, positions(factors, trail.path, name)[-1], trail.end, "best, with 95% interval"
    )
    _axis(ax, factors, name, "x")
    ax.set_ylabel(literal(trail.response))
    return legend_above(ax)


def draw_search_progress(
    ax: Axes | None, runs: Array, predicted: Array, end: Estimate, response: str
) -> Axes:
    """Predictions against the runs spent, ending in the confirmed estimate."""
    ax = canvas(ax)
    known = np.isfinite(predicted[:-1])
    ax.plot(runs[:-1][known], predicted[:-1][known], ".-", color=BLUE, label="predicted")
    _mark_estimate(ax, runs[-1], end, "confirmed, with 95% interval")
    ax.set(xlabel="runs", ylabel=literal(f"{response} at the best setting so far"))
    ax.set_xlim(left=0)
    return legend_above(ax)


def draw_line_search(ax: Axes | None, runs: pd.DataFrame) -> Axes:
    """The runs at each of a row of points, and their means. The last column is the response."""
    ax = canvas(ax)
    *names, response = runs.columns
    stride = runs.groupby(names, sort=False).ngroup()
    means = runs[response].groupby(stride).mean()
    ax.scatter(stride, runs[response], 14, GREY, linewidths=0, label="run")
    ax.plot(means.index, means, "o-", color=BLUE, label="mean")
    ax.set(xlabel="strides from the centre", ylabel=literal(response))
    ax.locator_params(axis="x", integer=True)
    return legend_above(ax)


def draw_front(ax: Axes | None, goals: Mapping[str, Array], marked: int | None) -> Axes:
    """A Pareto front. Each goal has a row for each setting: its estimate, and its interval."""
    ax, names = canvas(ax, (6.2, 4.4)), list(map(literal, goals))
    x, y, *third = (ends.T for ends in goals.values())
    bars = [np.abs(each[1:] - each[0]) for each in (y, x)]
    if any(each.any() for each in bars):
        ax.errorbar(x[0], y[0], *bars, ls="", color=GREY, linewidth=0.8, label="95% intervals")
    if third:
        dots = ax.scatter(x[0], y[0], 30, third[0][0], cmap=COLORMAP, zorder=3, label="setting")
        ax.figure.colorbar(dots, ax=ax, label=names[2])
    else:
        ax.plot(x[0], y[0], "o", color=BLUE, markersize=5, zorder=3, label="setting")
    if marked is not None:
        ax.plot(x[0, marked], y[0, marked], linestyle="", zorder=4, label="most balanced", **_STAR)
    ax.set(xlabel=names[0], ylabel=names[1])
    return legend_above(ax)


def _mark_estimate(ax: Axes, x: float, end: Estimate, label: str) -> None:
    value, low, high = end
    bottom, top = ax.get_ylim()  # An open interval runs to the edge.
    low, high = np.nan_to_num(
        [low, high], nan=np.nan, neginf=min(bottom, value), posinf=max(top, value)
    )
    ax.errorbar(x, value, [[value - low], [high - value]], capsize=4, label=label, ls="", **_STAR)


def _axis(ax: Axes, factors: Factors, name: str, which: str) -> None:
    """Label an axis, and let it show the factor's whole range."""
    factor_axis(ax, factors, name, which)
    ends = np.array([-1.06, 1.06])
    if factors.is_text(name):
        levels = np.asarray(factors.coded_levels(name))
        labels = [literal(level) for level in factors.decode_column(name, levels)]
        getattr(ax, f"set_{which}ticks")(levels, labels)
        ax.set(**{f"{which}lim": 1.3 * ends})
    else:
        ax.set(**{f"{which}lim": factors.decode_column(name, ends, snap=False)})
