"""Observations beside the models fitted to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from metadoe.factors import Array
from metadoe.plots._canvas import BLUE, GREY, PALETTE, RED, Axes, canvas, literal, panels

_MOST_DOTS = 2_000
_BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.15, "linewidth": 0}


def draw_histogram(
    ax: Axes, shares: pd.Series, laws: Mapping[str, Any], step: float, seen: int
) -> Axes:
    """Bars for the `shares` of the values in its index, and each law's density or probabilities."""
    values = shares.index.to_numpy()
    low, high = values[0], values[-1]
    width = (high - low or abs(high) or 1) / min(np.ceil(2 * seen**0.4), 60)
    if step:  # Every bar must hold the same number of possible values.
        possible = round((high - low) / step) + 1
        bars = np.ceil(possible / max(round(width / step), 1))
        width, low = step * np.ceil(possible / bars), low - step / 2
    edges = low + width * np.arange(max(np.ceil((high - low) / width - 1e-9), 1) + 1)
    heights = np.histogram(np.minimum(values, edges[-1]), edges, weights=shares)[0] / width
    label = "data" if shares.sum() > 1 - 1e-9 else "data (Kaplan-Meier)"
    ax.bar(edges[:-1], heights, width, align="edge", color="#cccccc", ec="white", label=label)
    x = np.linspace(edges[0], edges[-1], 400)[1:]
    for (name, law), color, line in zip(laws.items(), PALETTE, ("-", "--", ":"), strict=False):
        if hasattr(law, "pmf"):
            whole = np.unique(np.rint(x))
            ax.plot(
                whole, law.pmf(whole), line, marker="." * (len(whole) < 40), c=color, label=name
            )
        else:
            ax.plot(x, law.pdf(x), line, color=color, label=name)
    counts = all(hasattr(law, "pmf") for law in laws.values())
    ax.locator_params(axis="x", integer=counts)
    ax.set(xlabel=literal(shares.name), ylabel="probability" if counts else "density")
    ax.set_ylim(0, min(ax.get_ylim()[1] * 1.2, 2 * heights.max()))
    ax.legend(frameon=False, fontsize="small")
    return ax


def draw_qq(ax: Axes, quantiles: pd.Series, law: Any, family: str, size: int | None) -> Axes:
    """Observed `quantiles`, indexed by level, against the law's; with a band for that `size`."""
    quantiles = quantiles.iloc[_thinned(len(quantiles))]
    levels = quantiles.index.to_numpy()
    fitted = law.ppf(levels)
    band = [law.ppf(end) for end in _order_band(levels, size)]
    _diagonal(ax, fitted, quantiles.to_numpy(), band)
    ax.set(xlabel=f"quantile of the {family}", ylabel=f"observed {literal(quantiles.name)}")
    return ax


def draw_pp(ax: Axes, fitted: Array, observed: Array, family: str, size: int | None) -> Axes:
    """Observed against fitted probabilities; with a band for a sample of that `size`."""
    kept = _thinned(len(fitted))
    _diagonal(ax, fitted[kept], observed[kept], _order_band(fitted[kept], size))
    ax.set(xlabel=f"probability under the {family}", ylabel="observed probability")
    return ax


def draw_lag(ax: Axes, values: Array, lag: int, name: str) -> Axes:
    """Each value against an earlier one."""
    kept = _thinned(len(values) - lag)
    ax.plot(values[kept], values[kept + lag], ".", color=BLUE, alpha=0.5, mew=0)
    ax.set(xlabel=f"{literal(name)}, {lag} before", ylabel=literal(name))
    return ax


def draw_order(ax: Axes | None, values: Array, correlations: Array, name: str) -> Axes:
    """The values in order with a moving mean, a lag plot, and their `correlations` from lag 1."""
    series, lagged, bars = panels(ax, 3, size=(3.4, 3.0))
    kept, window = _thinned(len(values)), max(len(values) // 10, 5)
    moving = pd.Series(values).rolling(window, center=True).mean().to_numpy()
    series.plot(kept + 1, values[kept], ".", color=GREY, alpha=0.5, mew=0)
    series.plot(kept + 1, moving[kept], color=BLUE, label=f"mean of {window:,}")
    series.set(xlabel="observation", ylabel=literal(name))
    series.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    draw_lag(lagged, values, 1, name)
    draw_autocorrelations(bars, None, correlations, len(values)).set_ylabel("rank autocorrelation")
    return series


def draw_autocorrelations(ax: Axes, model: Array | None, data: Array | None, size: int) -> Axes:
    """Autocorrelations from lag 1: a model's as a line, those of `size` observations as bars."""
    if data is not None:
        ax.bar(np.arange(len(data)) + 1, data, 0.5, color=GREY, label="data")
        ax.axhspan(-1.96 / size**0.5, 1.96 / size**0.5, label="95% if independent", **_BAND)
    if model is not None:
        ax.plot(np.arange(len(model)) + 1, model, ".-", color=RED, label="model")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="lag", ylabel="autocorrelation")
    ax.margins(y=0.35)
    ax.legend(frameon=False, fontsize="small")
    return ax


def draw_process(
    ax: Axes | None, drawn: Array, data: Array | None, correlations: tuple[Array, Array | None]
) -> Axes:
    """A stretch of `drawn` values beside one of the data, and the autocorrelations of both."""
    series, bars = panels(ax, 2, size=(4.4, 3.2))
    if data is not None:
        series.plot(data[: len(drawn)], color=GREY, linewidth=0.8, label="data")
    series.plot(drawn, color=RED, linewidth=0.8, label="a sample of the model")
    series.set(xlabel="observation", ylabel="value")
    series.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    draw_autocorrelations(bars, *correlations, 0 if data is None else len(data))
    return series


def draw_pooled_samples(ax: Axes | None, samples: Mapping[str, Array]) -> Axes:
    """The distribution function of each sample."""
    ax = canvas(ax)
    lines = []
    for values in samples.values():
        kept = _thinned(len(values))
        x, y = np.sort(values)[kept], (kept + 1) / len(values)
        lines += ax.step(np.append(x[0], x), np.append(0, y), where="post")
    ax.set(xlabel="value", ylabel="share up to that value")
    if len(samples) <= len(PALETTE):
        ax.legend(lines, [f" {literal(name)}" for name in samples], frameon=False, title="sample")
    return ax


def draw_rates(ax: Axes | None, edges: Array, table: pd.DataFrame) -> Axes:
    """A `rate` that is constant between `edges`, with its interval (`low`, `high`) if known."""
    ax = canvas(ax)
    ax.stairs(table["rate"], edges, baseline=None, color=BLUE, linewidth=1.8, label="rate")
    if "low" in table:
        low = table["low"].to_numpy()
        ax.stairs(table["high"], edges, baseline=low, fill=True, label="95% interval", **_BAND)
        ax.legend(frameon=False)
    ax.set(xlabel="time", ylabel="arrivals per unit of time", ylim=(0, None))
    return ax


def draw_pairs(
    ax: Axes | None, mean: pd.Series, covariance: Array, data: Array | None, most: int = 4
) -> Axes:
    """For each pair of the first variables, the ellipses that hold 50% and 95%, and the data."""
    pairs = np.transpose(np.triu_indices(min(len(mean), most), 1))
    axes = panels(ax, len(pairs), columns=3, size=(3.4, 3.2))
    angles = np.linspace(0, 2 * np.pi, 200)
    for panel, pair in zip(axes, pairs, strict=True):
        if data is not None:
            panel.plot(*data[_thinned(len(data))][:, pair].T, ".", color=GREY, alpha=0.5, mew=0)
        block = covariance[np.ix_(pair, pair)]
        sd = np.sqrt(np.diag(block))
        turn = np.arccos(np.clip(block[0, 1] / (sd.prod() or 1), -1, 1))
        for share, line in ((0.5, "--"), (0.95, "-")):
            ring = np.sqrt(-2 * np.log(1 - share)) * sd * np.cos(angles[:, None] + [0, turn])
            panel.plot(*(ring + mean.to_numpy()[pair]).T, line, color=BLUE, label=f"{share:.0%}")
        panel.set(xlabel=literal(mean.index[pair[0]]), ylabel=literal(mean.index[pair[1]]))
    axes[0].legend(frameon=False, fontsize="small")
    return axes[0]


def _thinned(n: int) -> NDArray[np.intp]:
    """Evenly spread positions, the first and the last among them."""
    return np.linspace(0, n - 1, min(n, _MOST_DOTS)).round().astype(np.intp)


def _order_band(levels: Array, size: int | None) -> list[Array]:
    """Where 95% of the uniform order statistics at these levels fall, one by one."""
    if size is None:
        return []
    return [
        scipy.stats.beta.ppf(q, size * levels + 0.5, size * (1 - levels) + 0.5)
        for q in (0.025, 0.975)
    ]


def _diagonal(ax: Axes, x: Array, y: Array, band: list[Array]) -> None:
    ax.plot(x, y, ".", color=BLUE, zorder=3)
    ax.plot(x[[0, -1]], x[[0, -1]], color=GREY, linewidth=1)
    if band:
        limits = ax.get_ylim()
        ax.fill_between(x, band[0], band[1], label="95% for each point", **_BAND)
        ax.set_ylim(limits)
        ax.legend(frameon=False, fontsize="small", loc="upper left")
