"""The profiler's picture. Axes are drawn once; a move redraws only the curves and contours."""

import io
import math
import textwrap
from typing import Any

import numpy as np

from metadoe.display import number
from metadoe.factors import Array
from metadoe.metamodels import CodedModel
from metadoe.plots import BLACK, BLUE, COLORMAP, RED, Axes, Grid, factor_axis, literal
from metadoe.surfaces import FactorDomain, Space

_STEPS = 41
_PER_ROW = 6


class ProfilerFigure:
    """For each response, a slice along every factor and the contours over a `pair` of them."""

    def __init__(self, space: Space, pair: tuple[int, int] | None) -> None:
        self.space, self.pair = space, pair
        self.factors = space.factors
        self.steps = [
            side.every() if side.levels else np.linspace(0, 1, _STEPS) for side in space.sides
        ]
        sample = np.random.default_rng(0).random((600, len(space.sides)))
        self.limits = np.full((len(space.models), 2), [np.inf, -np.inf])
        self._widen(self._predict(space.snap(np.vstack([sample, sample.round()]))))
        self._lay_out()

    def png(self, u: Array) -> bytes:
        """The picture with the factors at row `u` of the space."""
        import matplotlib.image

        sizes = [len(steps) for steps in self.steps]
        rows = np.tile(u, (sum(sizes) + 1, 1))
        rows[np.arange(sum(sizes)), np.repeat(np.arange(len(u)), sizes)] = np.concatenate(
            self.steps
        )
        predictions = self._predict(rows)
        if self._widen(predictions):
            self._lay_out()
        self.canvas.restore_region(self.background)
        for panels, prediction in zip(self.slices, predictions, strict=True):
            *curves, here = np.split(prediction, np.cumsum(sizes), axis=1)
            for j, (ax, curve) in enumerate(zip(panels, curves, strict=True)):
                self._draw_once(ax, self._slice(ax, j, curve, u[j], float(here[0, 0])))
        if self.pair:
            self._contours(u, *self.pair)
        file, pixels = io.BytesIO(), np.asarray(self.canvas.buffer_rgba())
        matplotlib.image.imsave(file, pixels, format="png", pil_kwargs={"compress_level": 2})
        return file.getvalue()

    def _predict(self, rows: Array) -> Array:
        """For each model: the prediction, and the low and high ends of its band."""
        found = []
        for model, coded in self.space.coded(rows):
            y = CodedModel(model).predict(coded)
            found.append([y, *(CodedModel(model).band(coded) or (y, y))])
        return np.array(found)

    def _widen(self, predictions: Array) -> bool:
        """Make room for these values. The scales otherwise hold still, so that a move shows."""
        values = np.ma.masked_invalid(predictions.reshape(len(predictions), -1))
        low, high = values.min(axis=1).filled(0), values.max(axis=1).filled(1)
        if (low >= self.limits[:, 0]).all() and (high <= self.limits[:, 1]).all():
            return False
        low, high = np.minimum(low, self.limits[:, 0]), np.maximum(high, self.limits[:, 1])
        margin = 0.05 * np.maximum(high - low, 1e-6 * np.maximum(np.abs(high), 1e-6))
        self.limits = np.column_stack([low - margin, high + margin])
        return True

    def _lay_out(self) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        sides, responses = self.space.sides, self.space.labels
        rows = math.ceil(len(sides) / _PER_ROW)
        columns = math.ceil(len(sides) / rows)
        widths = [0.6 + max(1.55 * columns, 4.6), *([3.9] if self.pair else [])]
        figure = Figure((sum(widths), 2.5 * rows * len(responses)), dpi=90, layout="constrained")
        canvas: Any = FigureCanvasAgg(figure)
        outer = figure.add_gridspec(len(responses), len(widths), width_ratios=widths)
        self.slices: list[list[Axes]] = []
        self.maps: list[tuple[Axes, Any]] = []
        for i, response in enumerate(responses):
            grid = outer[i, 0].subgridspec(rows, columns)
            self.slices.append([figure.add_subplot(grid[j]) for j in range(len(sides))])
            for j, (ax, side) in enumerate(zip(self.slices[i], sides, strict=True)):
                self._axis(ax, side, "x")
                ax.set(ylim=self.limits[i], ylabel="" if j % columns else literal(response))
                ax.tick_params(labelleft=not j % columns)
                ax.spines[["top", "right"]].set_visible(False)
            if self.pair:
                self.maps.append(self._map(figure.add_subplot(outer[i, 1]), i, self.pair))
        canvas.draw()
        self.canvas, self.background = canvas, canvas.copy_from_bbox(figure.bbox)

    def _map(self, ax: Axes, i: int, pair: tuple[int, int]) -> tuple[Axes, Any]:
        from matplotlib import cm, colors, ticker

        for j, which in zip(pair, "xy", strict=True):
            self._axis(ax, self.space.sides[j], which)
        levels = np.asarray(ticker.MaxNLocator(20).tick_values(*self.limits[i]))
        scale = cm.ScalarMappable(colors.BoundaryNorm(levels, 256), COLORMAP)
        bar = ax.figure.colorbar(scale, ax=ax, label=literal(self.space.labels[i]))
        bar.set_ticks(levels[::4].tolist())
        bar.minorticks_off()
        return ax, scale.norm

    def _axis(self, ax: Axes, side: FactorDomain, which: str) -> None:
        factor_axis(ax, self.factors, side.name, which)
        axis = ax.xaxis if which == "x" else ax.yaxis
        axis.set_label_text(textwrap.fill(axis.get_label_text(), 18))
        if side.levels:
            names = [literal(number(level)) for level in side.levels]
            slant = 30 if which == "x" and len("".join(names)) > 14 else 0
            ax.set(**{f"{which}scale": "linear", f"{which}lim": (-0.4, len(names) - 0.6)})
            axis.set_ticks(range(len(names)), names, rotation=slant)
        else:
            ax.set(**{f"{which}lim": (side.low, side.high)})
            if side.log:
                axis.set_minor_formatter("")
            else:
                ax.locator_params(axis="x" if which == "x" else "y", nbins=3, integer=side.integer)

    def _slice(self, ax: Axes, j: int, curve: Array, u: float, here: float) -> list[Any]:
        side = self.space.sides[j]
        x, at = side.position(self.steps[j]), float(side.position(np.array(u)))
        band = ax.vlines if side.levels else ax.fill_between
        return [
            band(x, curve[1], curve[2], color=BLUE, alpha=0.25, linewidth=8 * bool(side.levels)),
            *ax.plot(x, curve[0], "s:" if side.levels else "-", color=BLUE),
            ax.axvline(at, color=RED, linewidth=0.8, linestyle="--"),
            *ax.plot(at, here, "o", color=RED, clip_on=False),
        ]

    def _contours(self, u: Array, across: int, up: int) -> None:
        steps, sides = np.linspace(0, 1, _STEPS), self.space.sides
        grid = Grid(u, (across, up), steps, steps)
        text = [side.text for side in sides]  # Nothing lies between text levels.
        rows = np.where(text, self.space.snap(grid.rows), grid.rows)
        axes = sides[across].position(steps), sides[up].position(steps)
        at = sides[across].position(u[across]), sides[up].position(u[up])
        for (ax, norm), y in zip(self.maps, self.space.predict(rows).T, strict=True):
            values = grid.square(np.clip(y, norm.vmin, norm.vmax))
            filled = ax.contourf(*axes, values, norm.boundaries, norm=norm, cmap=COLORMAP)
            dot = ax.plot(*at, "o", color=RED, markeredgecolor=BLACK, markersize=8, clip_on=False)
            self._draw_once(ax, [filled, *dot])

    @staticmethod
    def _draw_once(ax: Axes, artists: list[Any]) -> None:
        for artist in artists:
            ax.draw_artist(artist)
            artist.remove()
