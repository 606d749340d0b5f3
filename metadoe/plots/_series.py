"""Pictures of series: the mean at each point of a design, and the match to observations."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metadoe.display import number
from metadoe.factors import Array, Factors
from metadoe.plots._canvas import (
    BLACK,
    BLUE,
    COLORMAP,
    PALETTE,
    SKY,
    Axes,
    canvas,
    legend_above,
    literal,
    panels,
)

MOST_SERIES = 60  # points in one picture; of more, an evenly spaced choice is drawn
MOST_STEPS = 4_000  # of a band; its line keeps every step


def draw_series(
    ax: Axes | None,
    factors: Factors,
    points: pd.DataFrame,
    table: pd.DataFrame,
    name: str,
    labels: Sequence[str] = (),
) -> Axes:
    """Each point's `mean` by step, in a band from `low` to `high`; dotted where `n` falls short."""
    from matplotlib import cm, colors

    ax = canvas(ax, (7.6, 4.0))
    present = table.index.unique("point")
    drawn = present[np.unique(np.linspace(0, len(present) - 1, MOST_SERIES).round().astype(int))]
    varied = [each for each in factors if points[each].nunique() > 1]
    along = varied[0] if len(varied) == 1 and not factors.is_text(varied[0]) else None
    shade = points[along].to_numpy(dtype=float) if along else np.arange(len(points))
    norm = colors.LogNorm if along and getattr(factors[along], "log", False) else colors.Normalize
    scale = cm.ScalarMappable(norm(shade.min(), shade.max()), COLORMAP)
    few, fewer = len(drawn) <= len(PALETTE), False
    keys: dict[Any, str] = {}
    for i, point in enumerate(drawn):
        rows = table.xs(point)
        steps, full = _on_axis(ax, rows.index), rows["n"] == rows["n"].max()
        color = PALETTE[i] if few else scale.to_rgba(shade[point])
        marker = "." if len(rows) <= 20 else ""
        (line,) = ax.plot(steps, rows["mean"].where(full), color=color, marker=marker)
        if not full.all():
            fewer = True
            ax.plot(steps, rows["mean"], ":", color=color)
        some = slice(None, None, len(rows) // MOST_STEPS + 1)
        ends = rows["low"].iloc[some], rows["high"].iloc[some]
        ax.fill_between(steps[some], *ends, color=color, alpha=0.2 if few else 0.1, lw=0)
        if few and len(points) > 1:
            setting = number(points[varied].iloc[[point]].to_dict("records")[0]) if varied else ""
            short = textwrap.fill(setting, 40, max_lines=3) or f"repeat {i + 1}"
            keys[line] = literal(labels[point][:40] if labels else short)
    title = "mean, with each step's 95% interval" if table["low"].notna().any() else "mean"
    title += "; dotted where it rests on fewer runs" * fewer
    title += f"; {len(drawn)} of {len(present):,} points" * (len(drawn) < len(present))
    ax.set_title(title, loc="left", fontsize="small")
    ax.set_ylabel(literal(name))
    if keys:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        ax.legend(keys, keys.values(), frameon=False, fontsize="small", **place)
    elif not few:
        ax.figure.colorbar(scale, ax=ax, label=literal(factors.label(along)) if along else "point")
    return ax


class Match(NamedTuple):
    """A response's observations, their steps if it is a series, and a row of each run's values."""

    steps: pd.Index | None
    observed: Array
    runs: Array


def draw_match(ax: Axes | None, matches: Mapping[str, Match]) -> Axes:
    """A panel for each response: the observations, the runs, and the runs' mean."""
    size = (6.4, 4.0) if len(matches) == 1 else (4.2, 3.2)
    axes = panels(ax, len(matches), columns=3, size=size)
    for panel, (name, (steps, observed, runs)) in zip(axes, matches.items(), strict=True):
        noisy = bool(np.ptp(runs, axis=0).any()) if len(runs) else False
        if steps is None:
            x, at = np.linspace(-0.2, 0.2, len(observed) + 2)[1:-1], np.array([0.7, 1.3])
            paths = runs[:, [0, 0]]
            panel.set(xticks=[0, 1], xticklabels=["observed", "simulated"], xlim=(-0.5, 1.5))
            panel.plot([-0.3, 0.3], [observed.mean()] * 2, color=BLUE, zorder=1 + 2 * (len(x) > 1))
        else:
            x = _on_axis(panel, steps)
            order = np.argsort(x, kind="stable") if x.dtype.kind in "iufM" else slice(None)
            at, paths = x[order], runs[:, order]
        if noisy:
            panel.plot(at, paths.T, color=SKY, lw=0.6, alpha=0.5)[0].set_label("run")
        if len(runs):
            panel.plot(at, paths.mean(axis=0), color=BLUE, label="mean" if noisy else "simulated")
        panel.plot(x, observed, "o", color=BLACK, ms=3 if len(x) > 5 else 6, label="observed")
        panel.set_ylabel(literal(name))
        if steps is None and len(observed) == 1 and observed[0]:
            panel.update_datalim([(0, 0.9 * observed[0]), (0, 1.1 * observed[0])])
    return legend_above(axes[0])


def _on_axis(ax: Axes, steps: pd.Index) -> Any:
    """Steps as matplotlib can draw them, with the axis labelled to suit."""
    from matplotlib import dates

    ax.set_xlabel("step")
    if steps.dtype.kind == "m":
        unit = next((u for u in ("days", "hours") if steps.max() > pd.Timedelta(2, u)), "seconds")
        ax.set_xlabel(unit)
        return np.asarray(steps / pd.Timedelta(1, unit))
    if steps.dtype.kind == "M":
        ticks = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    return np.asarray(steps if steps.dtype.kind in "iufM" else steps.map(literal))
