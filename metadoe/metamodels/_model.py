"""What every family offers, and what every fitted model does."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from metadoe.display import View, count, number
from metadoe.errors import ArgumentError
from metadoe.factors import Array
from metadoe.metamodels._cross_validation import CrossValidation, assign_folds
from metadoe.metamodels._pictures import Pictured
from metadoe.metamodels._sample import Index, Sample


class Family:
    """A kind of model, with its options. Fitting it includes all of its tuning."""

    def _fit(self, sample: Sample) -> Metamodel:
        raise NotImplementedError


class Metamodel(Pictured):
    """A model of a simulation's mean response, as `md.fit` returns it."""

    _title: str
    _closed_form = False
    """Whether `_held_out` needs no refitting."""

    def __init__(self, family: Family, sample: Sample) -> None:
        self._family = family
        self._sample = sample

    @property
    def r2(self) -> float:
        """The share of the variation among the runs that the model explains."""
        total = self._total_squares
        return 1 - self._residual_squares / total if total > 0 else math.nan

    @property
    def _total_squares(self) -> float:
        return self._sample.total_squares

    @property
    def _misfit_squares(self) -> float:
        misfit = self._sample.mean - self._fitted
        exact = np.sqrt(np.mean(misfit**2)) <= self._sample.rounding
        return 0.0 if exact else float(self._sample.total @ misfit**2)

    @property
    def _residual_squares(self) -> float:
        return float(self._sample.squares.sum()) + self._misfit_squares

    def cross_validate(self, folds: int | None = None) -> CrossValidation:
        """Predict each design point from a model fitted, and tuned, without any run at it.

        By default points are left out one at a time. A model that has to be refitted gets 10
        folds instead when there are more than 40 points.
        """
        fold = assign_folds(self._sample, folds, closed_form=self._closed_form)
        predicted = self._held_out(fold)
        return CrossValidation(self._sample, predicted, self._heading, int(fold.max()) + 1)

    def _held_out(self, fold: Index) -> Array:
        """Each cell's prediction, in the user's units, without its fold."""
        sample = self._sample
        predicted = np.full(len(sample), np.nan)
        for left_out in range(fold.max() + 1):
            rest = sample.select(fold[sample.cell] != left_out)
            known = (fold == left_out) & np.isin(sample.block, rest.block)
            for j, name in enumerate(sample.factors):
                if sample.factors.is_text(name):
                    known &= np.isin(sample.coded[:, j], rest.levels(j))
            try:
                model = self._family._fit(rest)
            except ArgumentError:
                continue
            if known.any():
                means = model._determined(sample.coded[known], sample.block[known])
                predicted[known] = model._sample.in_units(means)
        return predicted

    def _determined(self, coded: Array, block: Index) -> Array:
        """Like `_mean`, but NaN where the data leave the prediction open."""
        return self._mean(coded, block)

    @property
    def _heading(self) -> str:
        power, name = self._sample.power, self.response
        if power is not None:
            name = f"{name} (Box-Cox power {number(power, 3)})" if power else f"log({name})"
        return f"{self._title} of {name}"

    def _facts(self) -> dict[str, Any]:
        sample = self._sample
        data = f"{count(len(sample.cell), 'run')} at {count(len(sample.distinct), 'point')}"
        blocks = f" in {len(sample.block_labels)} blocks" if sample.block_labels else ""
        return {"data": data + blocks, "R²": self.r2}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _notes(self) -> list[str]:
        sample, notes = self._sample, list(self._sample.notes)
        if sample.deterministic:
            notes.append(
                "Repeated runs are identical, as from a deterministic simulation. What the model "
                "misses is then approximation error, not noise."
            )
        if sample.replicated and sample.count.min() < sample.count.max():
            notes.append(
                f"Unequal replication: {sample.count.min()} to {sample.count.max()} runs a point."
            )
        if sample.block_labels:
            notes.append(f"Predictions are for the first block, {sample.block_labels[0]}.")
        if sample.power is not None:
            ratio = sample.observed.sum() / (sample.count @ sample.in_units(self._fitted))
            notes.append(
                f"Predictions are transformed back, so they estimate the median of "
                f"{self.response}. The runs average {ratio:.3f} times their predictions."
            )
        return notes

    def _finding(self) -> str:
        if math.isnan(self.r2):
            return f"{self.response} is the same in every run."
        return (
            f"The model explains {self.r2:.1%} of the variation in the runs it was fitted to; "
            "cross_validate() tells how well it predicts others."
        )

    def _view(self) -> View:
        heading = self._heading[0].upper() + self._heading[1:]
        return View(heading, self._facts(), self._tables(), self._notes(), self._finding())

    def _warnings(self) -> list[str]:
        """Those of the notes that `fit` also gives as warnings."""
        return []
