"""Predictions at the user's settings, with a warning outside the data."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metadoe.display import Displayed, span
from metadoe.errors import ArgumentError, listing, probability, shown, warn
from metadoe.factors import Array, Factors
from metadoe.metamodels._data import Index, Sample


class Predictor(Displayed):
    """A family's model implements `_mean`, and `_band` if it knows its own uncertainty."""

    _sample: Sample

    def _mean(self, coded: Array, block: Index | None = None) -> Array:
        """Predictions on the fitted scale, in these blocks or else in the first."""
        raise NotImplementedError

    def _band(self, coded: Array, level: float = 0.95) -> tuple[Array, Array] | None:
        """An interval for the mean, in the user's units."""
        return None

    def _at(self, coded: Array) -> Array:
        """Predictions in the user's units, without checks or warnings."""
        return self._sample.in_units(self._mean(np.atleast_2d(np.asarray(coded, dtype=float))))

    @property
    def factors(self) -> Factors:
        return self._sample.factors

    @property
    def response(self) -> str:
        return self._sample.response

    @property
    def points(self) -> pd.DataFrame:
        """The distinct settings that the model was fitted to."""
        return self._sample.settings.iloc[self._sample.distinct].reset_index(drop=True)

    @property
    def _coded(self) -> Array:
        return self._sample.coded[self._sample.distinct]

    @property
    def _unused(self) -> list[str]:
        """Factors that the predictions do not depend on, and that need not be given."""
        return []

    @cached_property
    def _fitted(self) -> Array:
        return self._mean(self._sample.coded, self._sample.block)

    def predict(self, points: Any) -> pd.Series:
        """The predicted response at each setting: a DataFrame, a `Design`, a dict or a list.

        A blocked model predicts for its first block. Settings outside the data get a warning.
        """
        coded, index = self._code(points)
        return pd.Series(self._at(coded), index=index, name=self.response)

    def _interval(
        self, points: Any, level: float, band: Callable[[Array, float], tuple[Array, Array] | None]
    ) -> pd.DataFrame:
        level = probability("level", level)
        coded, index = self._code(points)
        low, high = band(coded, level) or (np.nan, np.nan)
        return pd.DataFrame({"estimate": self._at(coded), "low": low, "high": high}, index=index)

    def __call__(self, /, **setting: Any) -> dict[str, float]:
        """The model as a simulation, so that `md.run` and `md.optimize` take it."""
        if unknown := [name for name in setting if name not in self.factors]:
            raise ArgumentError(
                f"This model has no factor {listing(unknown, 'or')}. "
                f"Its factors are {listing(self.factors)}."
            )
        return {self.response: float(self.predict(setting).iloc[0])}

    def _code(self, points: Any) -> tuple[Array, pd.Index]:
        """Checked, coded settings, and the index that they came with."""
        if isinstance(points, dict | pd.DataFrame) and self._unused:
            given = {str(name).casefold() for name in points}
            points = points.copy()
            for name in self._unused:
                if name.casefold() not in given:
                    points[name] = self._sample.settings[name].iloc[0]
        table = self.factors.frame(points)
        coded = self.factors.code(table)
        if (missing := np.argwhere(np.isnan(coded))).size:
            raise ArgumentError(
                f"{table.columns[missing[0, 1]]!r} has no value in row "
                f"{shown(table.index[missing[0, 0]])}. Fill it in, or drop the row."
            )
        self._check_region(coded)
        return coded, table.index

    def _check_region(self, coded: Array) -> None:
        strays = []
        for j, name in enumerate(self.factors):
            x, run = coded[:, j], self._sample.settings[name]
            low, high = self._region[:, j]
            if not (outside := (x < low - 1e-9) | (x > high + 1e-9)).any():
                continue
            asked = self.factors.decode_column(name, x[outside][:1], snap=False)[0]
            if self.factors.is_text(name):
                raise ArgumentError(
                    f"{name!r} was never run at {shown(asked)}. "
                    f"Its known levels are {listing(run.unique())}."
                )
            strays.append(f"{name} = {asked:g} (run from {span(run.min(), run.max())})")
        if strays:
            warn(f"The model is asked to extrapolate, outside its data: {', '.join(strays)}.")

    @cached_property
    def _region(self) -> Array:
        """Coded limits of the data, reaching the declared ends where a sample just misses them."""
        coded = self._sample.coded
        ends = np.array([coded.min(axis=0), coded.max(axis=0)])
        levels = np.array([len(self._sample.levels(j)) for j in range(coded.shape[1])])
        declared = np.array([[-1.0], [1.0]])
        gap = (declared - ends) * declared
        return np.where((levels > 5) & (gap > 0) & (gap <= 2 / levels), declared, ends)
