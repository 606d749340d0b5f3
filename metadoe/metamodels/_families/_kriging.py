"""Kriging: a Gaussian process through the points' means, each with its own noise."""

from __future__ import annotations

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from metadoe.display import number
from metadoe.errors import one_of
from metadoe.factors import Array
from metadoe.metamodels._data import Index, Sample
from metadoe.metamodels._families._flexible import block_shifts, check_size
from metadoe.metamodels._inference import (
    CorrelatedNoise,
    Family,
    Predictor,
    interval_table,
    pure_noise,
)
from metadoe.metamodels._models import Metamodel

MAX_POINTS = 2000
_MAX_TUNING_POINTS = 300
_JITTER = 1e-10
_NUGGET_EVIDENCE = 2.0
"""The gain in log-likelihood for which unreplicated data are believed to be noisy."""


@dataclass(frozen=True)
class Kriging(Family):
    """A Gaussian process with a length scale for each factor, by maximum likelihood.

    Replicated points carry the variances of their own means. Without repeated runs, one noise
    level is estimated, and the model interpolates unless the data speak clearly for noise.
    `kernel` is "matern" (smoothness 5/2), "gaussian", or "auto" for the likelier of the two.
    The limit is 2,000 distinct points.

    >>> Kriging(kernel="gaussian")
    Kriging(kernel='gaussian')
    """

    _: KW_ONLY
    kernel: str = "auto"

    def __post_init__(self) -> None:
        one_of("kernel", self.kernel, ["auto", "matern", "gaussian"])

    def _fit(self, sample: Sample) -> KrigingFit:
        check_size("Kriging", sample, MAX_POINTS)
        return KrigingFit(self, sample)


class KrigingFit(Predictor):
    def __init__(self, family: Kriging, sample: Sample) -> None:
        super().__init__(family, sample, "kriging model")
        from sklearn.gaussian_process import GaussianProcessRegressor

        self.noise = pure_noise(sample)
        self.shifts = block_shifts(sample)
        means = sample.mean - self.shifts[sample.block]
        self.centre, self.scale = means.mean(), means.std() if sample.total_squares else 1.0
        self.scale = max(self.scale, np.sqrt(sample.squares.sum() / sample.total.sum())) or 1.0
        x, y = sample.features(sample.coded), (means - self.centre) / self.scale
        known = np.nan_to_num(self.noise.variances / sample.total) / self.scale**2 + _JITTER
        part = np.random.default_rng(0).permutation(len(x))[:_MAX_TUNING_POINTS]
        kernels = ["matern", "gaussian"] if family.kernel == "auto" else [family.kernel]
        self.kind, kernel, self.nugget = _tune(
            x[part], y[part], known[part], kernels, nugget=not sample.pure_df
        )
        # More points than the tuning saw make the correlations more nearly singular.
        floor = 1e-15 * len(x) * float(kernel.diag(x[:1])[0])
        self.process = GaussianProcessRegressor(
            kernel, alpha=np.maximum(known + self.nugget, floor), optimizer=None
        ).fit(x, y)

    def _pieces(self, coded: Array) -> list[Array]:
        """The features of a few thousand settings at a time."""
        return np.array_split(self.sample.features(coded), 1 + len(coded) // 2000)

    def mean(self, coded: Array, block: Index | None = None) -> Array:
        process = self.process
        parts = [process.kernel_(x, process.X_train_) @ process.alpha_ for x in self._pieces(coded)]
        shift = 0 if block is None else self.shifts[block]
        return np.asarray(self.centre + self.scale * np.concatenate(parts) + shift)

    def band(self, coded: Array, level: float = 0.95) -> tuple[Array, Array]:
        process, noise, sample = self.process, self.noise, self.sample
        coded, variances = np.atleast_2d(coded), []
        for x in self._pieces(coded):
            across = process.kernel_(process.X_train_, x)
            weights = scipy.linalg.cho_solve((process.L_, True), across)
            variance = self.scale**2 * (process.kernel_.diag(x) - np.sum(across * weights, axis=0))
            if isinstance(
                noise, CorrelatedNoise
            ):  # Swap the independent noise for the correlated one.
                weights /= np.sqrt(sample.total)[:, None]
                variance += (
                    np.sum(noise.root_of(weights) ** 2, axis=1) - noise.variances @ weights**2
                )
            variances.append(np.maximum(variance, 0))
        df = noise.df if isinstance(noise, CorrelatedNoise) else max(len(sample.cell) - 2, 1)
        margin = scipy.special.stdtrit(df, (1 + level) / 2) * np.sqrt(np.concatenate(variances))
        mean = self.mean(coded)
        return sample.in_units(mean - margin), sample.in_units(mean + margin)

    def facts(self) -> dict[str, Any]:
        if self.sample.pure_df:
            noise = "none" if self.sample.deterministic else self.noise.label.partition(",")[0]
        else:
            sd = number(float(self.scale * np.sqrt(self.nugget)), 3)
            noise = f"estimated at sd {sd}" if self.nugget else "none found, so it interpolates"
        return {"kernel": self.kind, "noise": noise}


class KrigingModel(Metamodel):
    """A fitted Gaussian process."""

    def predict_interval(self, points: Any, *, level: float = 0.95) -> pd.DataFrame:
        """Predictions with the process's interval for the mean, given its fitted parameters."""
        return interval_table(self._predictor, points, level, self._predictor.band)


def _tune(
    x: Array, y: Array, known: Array, kinds: list[str], *, nugget: bool
) -> tuple[str, Any, float]:
    """The likeliest kernel's kind, the kernel, and the noise to add to what is known."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    def kernel(kind: str, length: float, noise: float) -> Any:
        lengths, limits = np.full(x.shape[1], length), (0.02, 1e3)
        shape = RBF(lengths, limits) if kind == "gaussian" else Matern(lengths, limits, nu=2.5)
        # The fixed constant stands for the unknown mean.
        signal = ConstantKernel(1.0, (1e-4, 1e4)) * shape + ConstantKernel(1.0, "fixed")
        return signal + WhiteKernel(noise, (1e-9, 2)) if noise else signal

    def search(objective: Any, start: Array, bounds: Array) -> tuple[Array, float]:
        # Dividing by the first gradient keeps the first step from leaping to a bound.
        size = max(float(np.abs(objective(start)[1]).max()), 1.0)
        found = scipy.optimize.minimize(
            lambda theta: tuple(part / size for part in objective(theta)),
            start,
            jac=True,
            bounds=bounds,
            method="L-BFGS-B",
            options={"ftol": 1e-4 / size, "gtol": 1e-2 / size, "maxfun": 80},
        )
        return found.x, float(found.fun) * size

    fits: list[tuple[float, str, Any, float]] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for kind in kinds:
            for noise in [0.0, 1.0] if nugget else [0.0]:
                probe = GaussianProcessRegressor(
                    kernel(kind, 1.0, noise), alpha=known, optimizer=None
                )
                probe.fit(x, y)
                starts = [
                    kernel(kind, np.sqrt(x.shape[1]) * length, noise * share)
                    for length in (0.1, 0.25, 0.6, 1.5)
                    for share in ((0.001, 0.03, 0.3) if noise else (0,))
                ]
                start = max(starts, key=lambda each: probe.log_marginal_likelihood(each.theta))
                process = GaussianProcessRegressor(start, alpha=known, optimizer=search).fit(x, y)
                merit = process.log_marginal_likelihood_value_ - _NUGGET_EVIDENCE * bool(noise)
                found = process.kernel_
                signal, white = (found.k1, found.k2.noise_level) if noise else (found, 0.0)
                fits.append((merit, kind, signal, white))
    return max(fits, key=lambda fit: fit[0])[1:]
