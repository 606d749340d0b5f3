"""The plots that every metamodel has."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from metadoe.display import number
from metadoe.errors import ArgumentError, find_name, listing
from metadoe.factors import Array
from metadoe.metamodels._assessment import margins, plot_agreement
from metadoe.metamodels._models._predictor import Predictor
from metadoe.plots import Curve, Sheet, draw_contour, draw_curves, draw_residuals, draw_surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Setting = Mapping[str, Any] | None


class Pictured(Predictor):
    """Factors that a plot does not vary are held `at` a setting: by default their centres."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """The contours for two numeric factors; otherwise a slice along each factor."""
        if len(self.factors) == len(self._numeric) == 2:
            return self.plot_contour(ax=ax)
        return self.plot_slices(ax=ax)

    def plot_slices(self, *, at: Setting = None, ax: Axes | None = None) -> Axes:
        """The response along each factor, with a 95% band and the points that lie on the slice."""
        held, sample = self._held(at), self._sample.raw
        curves = []
        for j, name in enumerate(self.factors):
            curve = self._curve(j, held)
            near = np.abs(np.delete(sample.coded - held, j, axis=1)) < 1e-9
            on = near.all(axis=1) & (sample.block == 0)
            points = sample.settings[name].to_numpy()[on], sample.mean[on], margins(sample)[on]
            curves.append(curve._replace(points=points))
        title = self._holding(held, []) if len(curves) > 1 else ""
        return draw_curves(ax, self.factors, [[c] for c in curves], self.response, title)

    def plot_main_effects(self, *, ax: Axes | None = None) -> Axes:
        """The response along each factor, averaged over the design's settings of the others."""
        others = self._coded
        if len(others) > 200:
            others = others[np.random.default_rng(0).choice(len(others), 200, replace=False)]
        curves = []
        for j, name in enumerate(self.factors):
            x = self._axis(j, 41)
            grids = np.repeat(others[None], len(x), axis=0)
            grids[:, :, j] = x[:, None]
            means = self._at(grids.reshape(-1, others.shape[1])).reshape(len(x), -1).mean(axis=1)
            curves.append([Curve(name, self._natural_axis(j, x), means, self._average_band(grids))])
        return draw_curves(ax, self.factors, curves, f"mean {self.response}", "")

    def plot_interactions(
        self,
        x: str | None = None,
        by: str | None = None,
        *,
        at: Setting = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The response along `x` at low and high `by`. Lines that are not parallel interact.

        Without names, the six pairs that interact most are drawn.
        """
        names, held = list(self.factors), self._held(at)
        first, second = (
            range(len(names)) if name is None else [names.index(find_name("factor", name, names))]
            for name in (x, by)
        )
        pairs = [(i, j) for i, j in itertools.product(first, second) if i != j]
        if x is None and by is None:
            pairs = [(j, i) if names[i] not in self._numeric else (i, j) for i, j in pairs if i < j]
        if not pairs:
            raise ArgumentError(f"An interaction needs two different factors of {listing(names)}.")
        panels = []
        for i, j in sorted(pairs, key=lambda pair: -self._twist(pair[0], pair[1], held))[:6]:
            levels = self._axis(j, 2)
            panels.append(
                [
                    self._curve(i, np.where(np.arange(len(held)) == j, level, held))._replace(
                        label=f"{names[j]} = {number(value)}"
                    )
                    for level, value in zip(levels, self._natural_axis(j, levels), strict=True)
                ]
            )
        return draw_curves(ax, self.factors, panels, self.response, "")

    def plot_contour(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Setting = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Contours over two numeric factors, with the design points."""
        return draw_contour(ax, self.factors, self._sheet(x, y, at), self.points)

    def plot_surface(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Setting = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The response over two numeric factors, in three dimensions."""
        return draw_surface(ax, self.factors, self._sheet(x, y, at))

    def plot_predicted(self, *, ax: Axes | None = None) -> Axes:
        """Predictions against the points' means, with 95% intervals for those."""
        return plot_agreement(self._sample, self._sample.in_units(self._fitted), ax, "predicted")

    def plot_residuals(self, *, ax: Axes | None = None) -> Axes:
        """The runs' residuals against their predictions, and against normal quantiles."""
        sample = self._sample
        fitted = self._fitted[sample.cell]
        residuals = np.sort(sample.y - fitted)
        shown = np.unique(np.linspace(0, len(fitted) - 1, 5000).astype(int))
        quantiles = scipy.special.ndtri((shown + 0.625) / (len(fitted) + 0.25))
        return draw_residuals(
            ax,
            (fitted[shown], (sample.y - fitted)[shown]),
            (self._fitted, sample.mean - self._fitted) if sample.pure_df else None,
            (quantiles, residuals[shown]),
            self.response if sample.power is None else f"transformed {self.response}",
        )

    def _average_band(self, grids: Array) -> tuple[Array, Array] | None:
        """A 95% interval for the average prediction over each of several sets of points."""
        return None

    @property
    def _numeric(self) -> list[str]:
        varied = dict(zip(self.factors, np.ptp(self._region, axis=0) > 0, strict=True))
        return [name for name in self.factors if varied[name] and not self.factors.is_text(name)]

    def _held(self, at: Setting) -> Array:
        low, high = self._region
        held = np.where((low <= 0) & (high >= 0), 0.0, (low + high) / 2)
        names = list(self.factors)
        for j, name in enumerate(names):
            held[j] = low[j] if self.factors.is_text(name) else held[j]
        for given, value in dict({} if at is None else at).items():
            name = find_name("factor", given, names)
            held[names.index(name)] = self.factors.code_column(name, [value])[0]
        self._check_region(held[None])
        return held

    def _holding(self, held: Array, varied: list[str]) -> str:
        setting = self.factors.decode(held, snap=False).drop(columns=varied)
        return f"at {number(setting.to_dict('records')[0])}" if 0 < setting.shape[1] < 9 else ""

    def _axis(self, j: int, size: int) -> Array:
        if list(self.factors)[j] not in self._numeric:
            return self._sample.levels(j)
        return np.linspace(self._region[0, j], self._region[1, j], size)

    def _natural_axis(self, j: int, coded: Array) -> Any:
        return self.factors.decode_column(list(self.factors)[j], coded, snap=False)

    def _curve(self, j: int, held: Array) -> Curve:
        x = self._axis(j, 101)
        coded = np.tile(held, (len(x), 1))
        coded[:, j] = x
        return Curve(
            list(self.factors)[j], self._natural_axis(j, x), self._at(coded), self._band(coded)
        )

    def _grid(self, i: int, j: int, held: Array, size: int) -> Array:
        """Predictions with a row for each value of factor `j` and a column for each of `i`."""
        across, up = np.meshgrid(self._axis(i, size), self._axis(j, size))
        coded = np.tile(held, (across.size, 1))
        coded[:, i], coded[:, j] = across.ravel(), up.ravel()
        return self._at(coded).reshape(across.shape)

    def _twist(self, i: int, j: int, held: Array) -> float:
        grid = self._grid(i, j, held, 3)
        return float(np.std(grid - grid.mean(axis=0) - grid.mean(axis=1, keepdims=True)))

    def _sheet(self, x: str | None, y: str | None, at: Setting) -> Sheet:
        names, held = list(self.factors), self._held(at)
        given = [name and find_name("factor", name, names) for name in (x, y)]
        spare = [name for name in self._numeric if name not in given]
        spare.sort(key=lambda name: (name in dict({} if at is None else at), name in self._unused))
        chosen = [name or (spare.pop(0) if spare else "") for name in given]
        if len(set(chosen) & set(self._numeric)) < 2:
            raise ArgumentError(
                f"This plot needs two different numeric factors, and the model has "
                f"{listing(self._numeric)}. Name two of those, or use plot_slices()."
            )
        i, j = map(names.index, chosen)
        axes = {names[k]: self._natural_axis(k, self._axis(k, 81)) for k in (i, j)}
        return Sheet(axes, self._grid(i, j, held, 81), self.response, self._holding(held, chosen))
