"""A model against runs, or observations of the real system, that it was not fitted to."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from metadoe.display import Displayed, View, count, number, result
from metadoe.factors import Array
from metadoe.metamodels._assessment._cross_validation import agreement_table, plot_agreement
from metadoe.metamodels._assessment._f_tests import p_text
from metadoe.metamodels._data import Sample, r_squared
from metadoe.metamodels._inference import (
    Noise,
    Pooled,
    Share,
    Shared,
    f_test,
    nearby,
    pure_noise,
    satterthwaite,
    solve,
    whole_share,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

R2_WITHOUT_NOISE = 0.95


@result
class Validation(Displayed):
    """Predictions against the means at new points. `r2` and `rmse` are those of the means.

    `p` tests that the model is right or, given an `accuracy`, that its root mean square error at
    these points is within it. `valid` says that the test does not reject.
    """

    r2: float
    rmse: float
    p: float
    valid: bool
    accuracy: float | None
    _new: Sample
    _predicted: Array
    _model: str
    _notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """Each new setting, its mean, its prediction and the error."""
        return agreement_table(self._new, self._predicted)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Predictions against the new means, with 95% intervals for those."""
        return plot_agreement(self._new, self._predicted, ax, "predicted")

    def _view(self) -> View:
        new, miss = self._new, f"misses by about {number(self.rmse, 3)}"
        data = f"{count(len(new.cell), 'run')} at {count(len(new.distinct), 'point')}"
        facts = {"new data": data, "R²": self.r2, "RMSE": self.rmse, "p": self.p}
        test = "" if math.isnan(self.p) else f" ({p_text(self.p)})"
        if self.accuracy is not None:
            required = f"the required {number(self.accuracy, 3)}"
            if self.rmse <= self.accuracy:
                reason = f"within {required}"
            elif self.valid:
                reason = f"over {required}, but noise may be the cause{test}. More runs would tell"
            else:
                reason = f"more than {required}{test}"
        elif test:
            reason = f"{'no ' * self.valid}more than noise explains{test}"
        else:
            reason = f"with an R² of {number(self.r2, 3)}"
        finding = f"The model {'passes' if self.valid else 'fails'}: it {miss}, {reason}."
        return View(f"Validation: {self._model}", facts, notes=self._notes, finding=finding)


@dataclass(frozen=True)
class Trial:
    """What validation needs of a model: its data and fit, and its predictions of the new data."""

    old: Sample
    fitted: Array
    new: Sample
    predicted: Array
    columns: Array
    """The derivatives of the predictions by the estimates; no columns if there are none."""
    prediction_noise: Callable[[], Noise]
    """The covariance of the predictions."""
    residual_noise: Callable[[], tuple[Array, float]]
    """A run's variance at each old cell, as the model's own errors show it, and the df."""

    def judge(self, heading: str, accuracy: float | None, alpha: float) -> Validation:
        means, predicted = self.new.raw.mean, self.old.in_units(self.predicted)
        errors, notes = means - predicted, list(self.new.notes)
        exact = bool(np.abs(errors).max() <= 1e3 * self.new.raw.rounding)
        r2, rmse = r_squared(means, predicted), float(np.sqrt(np.mean(errors**2)))
        if accuracy is None:
            p = 1.0 if exact else self._p_right(notes)
            valid = p >= alpha
            if math.isnan(p):
                valid = r2 >= R2_WITHOUT_NOISE
                notes.append(
                    "There is no noise to test the errors against, so the model is held to an R² "
                    f"of {R2_WITHOUT_NOISE}. State what you need with accuracy=."
                )
        else:
            p = _p_within(errors, _noise_of_means(self.old.raw, self.new.raw, notes), accuracy)
            valid = rmse <= accuracy or p >= alpha
        if np.isin(self.new.observed, self.old.observed).all() and np.ptp(self.new.observed % 1):
            notes.append("These are runs that the model was fitted to. Validate it on others.")
        return Validation(
            r2, rmse, p, bool(valid), accuracy, self.new, predicted, heading, tuple(notes)
        )

    def _p_right(self, notes: list[str]) -> float:
        old, new = self.old, self.new
        errors, noise = new.mean - self.predicted, _noise_of_means(old, new, notes)
        if noise is not None:
            # Without repeats the model's own error bars include its misfit, which would excuse it.
            rough = self.prediction_noise()
            if not old.pure_df:
                rough = _scaled(rough, np.full(len(new), self._honest_scale()))
            p = _p_size(errors, noise, rough)
            shaped = self.columns.shape[1] and new.replicated and not new.deterministic
            shape = self._p_shape(errors, noise) if shaped else math.nan
            return p if math.isnan(shape) else min(2 * p, 2 * shape, 1.0)
        if old.deterministic or new.deterministic:
            return math.nan
        variances, df = self.residual_noise()
        if not variances.mean() > 0:
            return math.nan
        notes.append(
            "No run is repeated, so noise and misfit cannot be told apart. The test asks whether "
            "the new errors are larger than the old ones, or repeat their pattern, and it assumes "
            "that the noise is much the same everywhere."
        )
        # The old errors may be larger in one part of the region, and then so may the new ones.
        local = np.maximum(nearby(old, variances, new.coded), variances.mean())
        df = min(df, 3 * float(satterthwaite(variances, np.ones(len(old)))))
        size = _p_size(errors, Pooled(local / new.total, df), self.prediction_noise(), df)
        pattern = nearby(old, old.mean - self.fitted, new.coded)
        if len(errors) < 5 or not np.ptp(pattern) or not np.ptp(errors):
            return size
        repeats = scipy.stats.kendalltau(errors, pattern, alternative="greater").pvalue
        return min(2 * size, 2 * float(repeats), 1.0)

    def _p_shape(self, errors: Array, noise: Noise) -> float:
        """That no other estimates would explain the errors either, with quiet points counting most.

        The weights come from the old runs, so that they are independent of what is tested.
        """
        old, scale = self.old, np.sqrt(self.new.total)
        if old.replicated and old.squares.all():
            scale /= np.exp(
                nearby(old, np.log(old.squares / old.dfs / old.total * old.count), self.new.coded)
                / 2
            )
        rest = solve(scale[:, None] * self.columns, scale * errors)
        share = _scaled(noise, scale).share(rest.q, rest=True)
        rounding = float(np.sum((10 * self.new.rounding * scale) ** 2))
        squares, most = float(np.sum(rest.residuals**2)), len(errors) - len(rest.kept)
        return f_test(squares, share, most=most, rounding=rounding).p

    def _honest_scale(self) -> float:
        """The ratio of the noise in the new runs to the model's own idea of a run's error."""
        variance = float(self.residual_noise()[0].mean())
        pure = self.new.squares.sum() / self.new.pure_df
        return math.sqrt(min(pure / variance, 1)) if variance > 0 else 0.0


def _scaled(noise: Noise, scale: Array) -> Noise:
    """The noise after each entry is multiplied by its scale."""
    more = {"root": noise.root * scale[:, None]} if isinstance(noise, Shared) else {}
    return replace(noise, variances=np.nan_to_num(noise.variances) * scale**2, **more)  # type: ignore[type-var]


def _noise_of_means(old: Sample, new: Sample, notes: list[str]) -> Noise | None:
    """From the new data's repeats, or failing that from the old data's."""
    if new.pure_df and not new.deterministic and (new.replicated or not old.replicated):
        return _scaled(pure_noise(new), 1 / np.sqrt(new.total))
    if not old.pure_df or old.deterministic:
        return None
    if new.deterministic and new.replicated:
        return Pooled(np.zeros(len(new)), math.inf)
    notes.append(
        "The new data lack repeats, so their noise is taken to be that of the fitted runs nearby."
    )
    noise = pure_noise(old)
    variances = nearby(old, noise.variances * old.count / old.total, new.coded) / new.count
    df = whole_share(noise).df
    if not isinstance(noise, Pooled):
        df = min(
            df,
            float(
                nearby(old, old.dfs, new.coded).mean()
                * variances.sum() ** 2
                / (variances @ variances)
            ),
        )
    if new.replication is not None:
        return Shared(variances, np.sqrt(variances)[:, None], df)
    return Pooled(variances, df)


def _p_size(errors: Array, noise: Noise, rough: Noise, df: float | None = None) -> float:
    """That the errors are no more than the new means' noise plus the predictions'."""
    if isinstance(rough, Shared):
        share = Share(0, float(np.sum((rough.root.T @ rough.root) ** 2)), rough.df)
        overlap = float(np.sum(noise.root_of(rough.root) ** 2))
    else:
        share, overlap = whole_share(rough), float(noise.variances @ rough.variances)
    share = Share(float(rough.variances.sum()), share.spread + 2 * overlap, share.df)
    test = f_test(float(errors @ errors), whole_share(noise), share, most=len(errors))
    return (test if df is None else test._replace(df_error=df)).p


def _p_within(errors: Array, noise: Noise | None, accuracy: float) -> float:
    """That the errors' true root mean square is `accuracy` or less, by Patnaik's approximation."""
    if noise is None or not noise.variances.any():
        return math.nan
    share, allowed, squares = whole_share(noise), len(errors) * accuracy**2, float(errors @ errors)
    along = float(np.sum(noise.root_of(errors[:, None]) ** 2)) / squares if squares else 0.0
    mean, variance = share.mean + allowed, 2 * share.spread + 4 * allowed * along
    variance += 2 * share.mean**2 / share.df
    z = scipy.special.ndtri(
        scipy.special.chdtrc(2 * mean**2 / variance, 2 * mean * squares / variance)
    )
    return float(scipy.special.stdtr(share.df, z))
