"""`Metamodel`: what users can ask of any fitted model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from metadoe.display import Displayed, View, with_caveats
from metadoe.errors import ArgumentError, listing
from metadoe.factors import Factors
from metadoe.metamodels._assessment import (
    CrossValidation,
    Importance,
    Signs,
    Validation,
    caveats,
    check_signs,
    cross_validate,
    importance,
    plot_agreement,
    validate,
)
from metadoe.metamodels._inference import Predictor, code_settings
from metadoe.metamodels._models import _plots
from metadoe.metamodels._models._plots import Setting
from metadoe.metamodels._models._summary import summary
from metadoe.metamodels._saving import write_model
from metadoe.plots import Axes, draw_contour, draw_surface
from metadoe.running import as_path


class Metamodel(Displayed):
    """A model of a simulation's mean response, or of its sd or quantile, as `md.fit` returns it.

    Factors that a plot does not vary are held `at` a setting: by default their centres.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    @property
    def factors(self) -> Factors:
        return self._predictor.sample.factors

    @property
    def response(self) -> str:
        """The response's name or, for a model of a statistic, words such as "sd of cost"."""
        return self._predictor.sample.response

    @property
    def points(self) -> pd.DataFrame:
        """The distinct settings that the model was fitted to."""
        return self._predictor.sample.points

    @property
    def power(self) -> float | None:
        """The power that the response was raised to: 0 for the logarithm, None if it was not."""
        return self._predictor.sample.power

    @property
    def r2(self) -> float:
        """The share of the variation among the runs that the model explains."""
        return self._predictor.r2

    def predict(self, points: Any) -> pd.Series:
        """The predicted response at each setting: a DataFrame, a `Design`, a dict or a list.

        A blocked model predicts for its first block. Settings outside the data get a warning.
        """
        coded, index = code_settings(self._predictor, points)
        return pd.Series(self._predictor.predict(coded), index=index, name=self.response)

    def __call__(self, /, **setting: Any) -> dict[str, float]:
        """The model as a simulation, so that `md.run` and `md.optimize` take it."""
        if unknown := [name for name in setting if name not in self.factors]:
            raise ArgumentError(
                f"This model has no factor {listing(unknown, 'or')}. "
                f"Its factors are {listing(self.factors)}."
            )
        return {self.response: float(self.predict(setting).iloc[0])}

    def cross_validate(self, folds: int | None = None) -> CrossValidation:
        """Predict each design point from a model fitted, and tuned, without any run at it.

        By default points are left out one at a time. A model that has to be refitted gets 10
        folds instead when there are more than 40 points.
        """
        return with_caveats(
            cross_validate(self._predictor, folds), caveats(self._predictor, refit=False)
        )

    def validate(
        self,
        new_data: Any,
        response: str | None = None,
        *,
        accuracy: float | None = None,
        alpha: float = 0.05,
    ) -> Validation:
        """Compare predictions with new runs, or with observations of the real system.

        Alone, the test asks whether the errors are more than noise, which enough runs will show of
        any approximation. With `accuracy`, a root mean square error in the response's units, it
        asks whether they are more than you can accept. `response` names the new data's column if
        that differs from the model's.
        """
        found = validate(self._predictor, new_data, response, accuracy, alpha)
        return with_caveats(found, caveats(self._predictor, refit=False))

    def check_signs(self, expected: Mapping[str, str | int]) -> Signs:
        """Check effects against what you know of the system, such as `{"load": "+"}`.

        A factor's effect is half the change from the low to the high end of its range, averaged
        over the design. A polynomial also takes any of its terms, such as "A:B".
        """
        return with_caveats(check_signs(self._predictor, expected), caveats(self._predictor))

    def importance(self) -> Importance:
        """Each factor's share of the variance of the predictions over the factors' ranges."""
        return with_caveats(importance(self._predictor), caveats(self._predictor))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model and its runs to one JSON file, from which `md.load` gives it back whole.

        A `Nonlinear` model or a scikit-learn regressor holds code, so it is refused. An existing
        file is replaced only if it holds a saved model, or with `overwrite`.
        """
        write_model(as_path("path", path, file=True), self._predictor, overwrite)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The contours for two numeric factors; otherwise a slice along each factor."""
        if len(self.factors) == len(_plots.numeric(self._predictor.sample)) == 2:
            return self.plot_contour(ax=ax)
        return self.plot_slices(ax=ax)

    def plot_slices(self, *, at: Setting = None, ax: Axes | None = None) -> Axes:
        """The response along each factor, with a 95% band and the points that lie on the slice."""
        return _plots.slices(self._predictor, at, ax)

    def plot_main_effects(self, *, ax: Axes | None = None) -> Axes:
        """The response along each factor, averaged over the design's settings of the others."""
        return _plots.main_effects(self._predictor, ax)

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
        return _plots.interactions(self._predictor, x, by, at, ax)

    def plot_contour(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Setting = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Contours over two numeric factors, with the design points."""
        return draw_contour(ax, self.factors, _plots.sheet(self._predictor, x, y, at), self.points)

    def plot_surface(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Setting = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The response over two numeric factors, in three dimensions."""
        return draw_surface(ax, self.factors, _plots.sheet(self._predictor, x, y, at))

    def plot_predicted(self, *, ax: Axes | None = None) -> Axes:
        """Predictions against the points' means, with 95% intervals for those."""
        sample = self._predictor.sample
        return plot_agreement(sample, sample.in_units(self._predictor.fitted), ax, "predicted")

    def plot_residuals(self, *, ax: Axes | None = None) -> Axes:
        """The runs' residuals against their predictions, and against normal quantiles."""
        return _plots.residuals(self._predictor, ax)

    def _view(self) -> View:
        return summary(self._predictor)
