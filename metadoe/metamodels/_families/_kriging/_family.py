"""`Kriging`: the family, and its fit to a sample."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metadoe.errors import one_of
from metadoe.factors import Array
from metadoe.metamodels._data import Index, Sample, replication_root
from metadoe.metamodels._families._flexible import check_size
from metadoe.metamodels._families._kriging._fitting import Points, fit_average
from metadoe.metamodels._inference import Family, Predictor, interval_table
from metadoe.metamodels._models import Metamodel

MAX_POINTS = 2000
SHAPES = ["matern", "gaussian"]


@dataclass(frozen=True)
class Kriging(Family):
    """Gaussian processes for the mean, on the raw and log scales, averaged by their likelihood.

    Each has a length scale for each factor, and a trend. The variances of replicated points are
    smoothed, and a 0/1 response is modelled as a chance. Without repeated runs, the model
    interpolates unless the data speak clearly for noise. `kernel` is "matern" (smoothness 5/2),
    "gaussian", or "auto" for an average of the two. The limit is 2,000 distinct points.

    >>> Kriging(kernel="gaussian")
    Kriging(kernel='gaussian')
    """

    _: KW_ONLY
    kernel: str = "auto"

    def __post_init__(self) -> None:
        one_of("kernel", self.kernel, ["auto", *SHAPES])

    def _fit(self, sample: Sample) -> KrigingFit:
        check_size("Kriging", sample, MAX_POINTS)
        return KrigingFit(self, sample)


class KrigingFit(Predictor):
    def __init__(self, family: Kriging, sample: Sample) -> None:
        super().__init__(family, sample, "kriging model")
        shapes = SHAPES if family.kernel == "auto" else [family.kernel]
        self.average, self.noise_label = fit_average(_points(sample), shapes)

    def mean(self, coded: Array, block: Index | None = None) -> Array:
        return self.average.mean(self.sample.features(coded), 0 if block is None else block)

    def band(self, coded: Array, level: float = 0.95) -> tuple[Array, Array]:
        low, high = self.average.band(self.sample.features(np.atleast_2d(coded)), level)
        return self.sample.in_units(low), self.sample.in_units(high)

    def facts(self) -> dict[str, Any]:
        members = self.average.members
        return {
            "kernel": _shares([(each.process.kernel.shape, each.weight) for each in members]),
            "scale": _shares([(each.scale.name, each.weight) for each in members]),
            "noise": self.noise_label,
        }


class KrigingModel(Metamodel):
    """A fitted average of Gaussian processes."""

    def predict_interval(self, points: Any, *, level: float = 0.95) -> pd.DataFrame:
        """Predictions with an interval for the mean, which allows for noise and for distance."""
        return interval_table(self._predictor, points, level, self._predictor.band)


def _points(sample: Sample) -> Points:
    if sample.weighting:  # These weights are the raw sample variances, which kriging smooths.
        sample = replace(sample, weight=None, weighting=None)
    trials = None
    if sample.power is None and sample.binary:
        weights = np.ones(len(sample.cell)) if sample.weight is None else sample.weight
        trials = sample.total**2 / sample.sum(weights)
    return Points(
        sample.features(sample.coded),
        sample.mean,
        sample.total,
        sample.squares / np.maximum(sample.dfs, 1),
        sample.dfs,
        sample.block,
        len(sample.block_labels),
        skewness=_skewness(sample),
        skewness_per_cv=_skewness_per_cv(sample),
        trials=trials,
        shared=_shared_pulls(sample),
        pooled=sample.classical,
        logs=sample.power is None,
    )


def _skewness(sample: Sample) -> float:
    """The cells' average skewness, less what chance would give to normal runs."""
    cells = (sample.count > 2) & (sample.squares > 0)
    if not cells.any():
        return 0.0
    sds = np.sqrt(np.where(cells, sample.squares / np.maximum(sample.dfs, 1), np.inf))
    roots = 1.0 if sample.weight is None else np.sqrt(sample.weight)
    cubes = np.bincount(sample.cell, (roots * sample.deviation / sds[sample.cell]) ** 3)[cells]
    n = sample.count[cells].astype(float)
    precision = (n - 2) * (n + 1) * (n + 3) / (6 * n * (n - 1))
    skewness = np.average(cubes * n / (n - 1) / (n - 2), weights=precision)
    return float(np.sign(skewness) * np.sqrt(max(skewness**2 - 1 / precision.sum(), 0)))


def _skewness_per_cv(sample: Sample) -> float:
    """That of Poisson counts or gamma amounts, for runs of one sign."""
    if sample.power is not None or sample.observed.min() < 0 < sample.observed.max():
        return 0.0
    return float(np.sign(sample.observed.sum())) * (1 if sample.whole else 2)


def _shared_pulls(sample: Sample) -> Array | None:
    """Each replication's pull on each cell, or None if no common random numbers can be seen."""
    if sample.replication is None or sample.classical:
        return None
    pairs = np.unique(np.column_stack([sample.cell, sample.replication]), axis=0)
    repeated = np.bincount(pairs[:, 0], minlength=len(sample)) > 1
    root = replication_root(sample.select(repeated[sample.cell])) if repeated.any() else None
    if root is None:
        return None
    pulls = np.zeros((len(sample), root.shape[1]))
    pulls[repeated] = root
    return pulls


def _shares(weights: list[tuple[str, float]]) -> str:
    """Such as "matern 70%, gaussian 30%", or one name alone."""
    totals: dict[str, float] = {}
    for name, weight in weights:
        if weight:
            totals[name] = totals.get(name, 0) + weight
    names = sorted(totals, key=lambda name: -totals[name])
    return names[0] if len(names) == 1 else ", ".join(f"{n} {totals[n]:.0%}" for n in names)
