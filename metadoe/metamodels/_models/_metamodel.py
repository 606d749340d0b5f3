"""What every family offers, and what every fitted model does."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from metadoe.display import View, count, number
from metadoe.errors import ArgumentError, find_name, listing, positive, probability
from metadoe.factors import Array
from metadoe.metamodels._assessment import (
    CrossValidation,
    Importance,
    Signs,
    Trial,
    Validation,
    assign_folds,
    check_signs,
    importance,
)
from metadoe.metamodels._data import Index, Sample, read_sample
from metadoe.metamodels._inference import Noise, Pooled, Shared, pure_noise, solve, whole_share
from metadoe.metamodels._models._plots import Pictured
from metadoe.terms import Terms


class Family:
    """A kind of model, with its options. Fitting it includes all of its tuning."""

    def _fit(self, sample: Sample) -> Metamodel:
        raise NotImplementedError


def check_size(what: str, sample: Sample, most: int | None) -> None:
    """Refuse too few points for a flexible family, or more than its limit."""
    if most is not None and len(sample) > most:
        raise ArgumentError(
            f"{what} takes at most {most:,} distinct points, and these data have {len(sample):,}. "
            "Use md.Spline() or a polynomial, which take any number."
        )
    if len(sample.distinct) < 3:
        raise ArgumentError(
            f"{what} needs 3 distinct points or more, but this design has {len(sample.distinct)}. "
            'Add points, or fit model="linear".'
        )


def block_shifts(sample: Sample) -> Array:
    """How far each block lies above the first, beside the richest polynomial that can tell."""
    blocks, root = sample.block_columns(sample.block), np.sqrt(sample.total)
    shifts = np.zeros(blocks.shape[1] + 1)
    for degree in (2, 1, 0) if blocks.size else ():
        matrix = np.hstack([Terms.polynomial(sample.factors, degree).matrix(sample.coded), blocks])
        solution = solve(root[:, None] * matrix, root * sample.mean)
        found = solution.kept - (matrix.shape[1] - len(shifts))
        shifts[found[found > 0]] = solution.estimates[found > 0]
        if np.count_nonzero(found > 0) == blocks.shape[1]:
            break
    return shifts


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
        alpha = probability("alpha", alpha)
        accuracy = None if accuracy is None else positive("accuracy", accuracy)
        old = self._sample
        labels = new_data.get(old.block_name) if isinstance(new_data, pd.DataFrame) else None
        blocked = labels is not None and bool(labels.isin(old.block_labels).all())
        new = read_sample(
            new_data, response or self.response, self.factors, block=blocked and old.block_name
        )
        block = np.zeros(len(new), dtype=np.intp)
        if labels is not None and blocked:
            seen = new.block_labels or (labels.iloc[0],)
            block = np.array([old.block_labels.index(label) for label in seen])[new.block]
        notes = tuple(note for note in new.notes if "has no runs at" not in note)
        new = replace(new, factors=self.factors, coded=self._code(new.settings)[0], notes=notes)
        if new.observed.min() > 0 or old.power is None:
            new = replace(new, power=old.power)
        elif accuracy is None:
            raise ArgumentError(
                f"The new data hold {new.observed.min():g}, which a transformed response cannot "
                "be. Validate against a required accuracy= instead."
            )
        predicted = self._mean(new.coded, block)
        trial = Trial(
            old,
            self._fitted,
            new,
            predicted,
            self._matrix(new.coded, block),
            partial(self._prediction_noise, new.coded, block),
            self._residual_noise,
        )
        return trial.judge(self._heading, accuracy, alpha)

    def _prediction_noise(self, coded: Array, block: Index) -> Noise:
        """Lacking a formula, a prediction is taken to be as noisy as the nearest point's mean."""
        sample, noise = self._sample, pure_noise(self._sample)
        if not sample.pure_df:
            return Pooled(np.zeros(len(coded)), math.inf)
        nearest = scipy.spatial.KDTree(sample.coded).query(coded)[1]
        variances = (noise.variances / sample.total)[nearest]
        if isinstance(noise, Shared):
            root = (noise.root / np.sqrt(sample.total)[:, None])[nearest]
            return Shared(variances, root, noise.df)
        return Pooled(variances, whole_share(noise).df)

    def _residual_noise(self) -> tuple[Array, float]:
        """A run's variance at each cell, misfit included, and their mean's degrees of freedom."""
        sample = self._sample
        squares = (
            sample.total * (sample.mean - sample.on_scale(self.cross_validate()._predicted)) ** 2
        )
        known = np.isfinite(squares)
        return np.where(known, squares, squares[known].mean() if known.any() else np.nan), int(
            known.sum()
        )

    def _matrix(self, coded: Array, block: Index | None = None) -> Array:
        """A column for each estimate that the predictions are linear in."""
        return np.empty((len(coded), 0))

    def check_signs(self, expected: Mapping[str, str | int]) -> Signs:
        """Check effects against what you know of the system, such as `{"load": "+"}`.

        A factor's effect is half the change from the low to the high end of its range, averaged
        over the design. A polynomial also takes any of its terms, such as "A:B".
        """
        return check_signs(expected, self._effect)

    def _effect(self, name: str) -> tuple[float, float, float]:
        """An effect on the fitted scale, and its 95% interval."""
        low, high = self._ends(name)
        return float(np.mean(self._mean(high) - self._mean(low)) / 2), math.nan, math.nan

    def _ends(self, name: str) -> Array:
        """The design with one factor at its low end, and at its high end."""
        j = list(self.factors).index(find_name("factor", name, self.factors))
        ends = np.repeat(self._sample.thinned(1000).coded[None], 2, axis=0)
        ends[:, :, j] = self._box[:, j, None]
        return ends

    def importance(self) -> Importance:
        """Each factor's share of the variance of the predictions over the factors' ranges."""
        return importance(self._at, self._sample, self._box)

    @property
    def _box(self) -> Array:
        """The declared ranges as far as the data fill them, or the data's if they lie elsewhere."""
        inside = np.clip(self._region, -1, 1)
        return np.where(np.ptp(inside, axis=0) > 0, inside, self._region)

    @property
    def power(self) -> float | None:
        """The power that the response was raised to: 0 for the logarithm, None if it was not."""
        return self._sample.power

    def _determined(self, coded: Array, block: Index) -> Array:
        """Like `_mean`, but NaN where the data leave the prediction open."""
        return self._mean(coded, block)

    @property
    def _heading(self) -> str:
        power, name = self._sample.power, self.response
        if power is not None:
            name = f"{'-' * (power < 0)}{name}^{number(power, 3)}" if power else f"log({name})"
        return f"{self._title} of {name}"

    def _facts(self) -> dict[str, Any]:
        sample = self._sample
        data = f"{count(len(sample.cell), 'run')} at {count(len(sample.distinct), 'point')}"
        blocks = f" in {len(sample.block_labels)} blocks" if sample.block_labels else ""
        facts = {"data": data + blocks, "R²": self.r2}
        if sample.weighting or sample.weight is not None:
            kinds = {"variance": "1 / each point's variance", "gls": "the inverse covariance"}
            facts["weights"] = kinds.get(sample.weighting or "", "as given")
        return facts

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
        if still := [name for j, name in enumerate(self.factors) if len(sample.levels(j)) == 1]:
            notes.append(f"Not varied, so of unknown effect: {listing(still)}.")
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
