"""The adaptive search's local model: a polynomial fitted to batches of common random numbers.

A run at local coordinates u, at distance r from the centre, in batch b, is taken to be

    y = polynomial(u) + a[b] + slopes[b] @ u + bowl[b] r^1.5 + error,

with a free intercept a, random slopes and bowl, and an error whose variance grows with r. These
variances, and a prior variance for each coefficient, maximise the marginal likelihood.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metadoe.factors import Array

# The terms. More of them, and wider priors, follow the response better but need more runs.
MIXED_QUARTIC_FACTORS = 3  # up to this many factors have mixed terms of degree 4,
MIXED_CUBIC_FACTORS = 6  # up to this many of degree 3,
MIXED_QUADRATIC_FACTORS = 24  # and up to this many of degree 2
PRIOR_DECAY = 0.15  # of the prior variance with each degree above 2; more bends, and overfits
SQUARES_PULL = 0.25  # the precision, per factor, of the squares' shared mean; more flattens the fit
GROUP_PRIOR = 0.15  # the usual size of a group of terms; less drops weak terms sooner
GROUP_WEIGHT = 2  # how many terms a group's prior counts for; more is steadier, less selective
LEAST_SLOPE_PRIOR = 0.3  # of all slopes together; less lets noise erase a slope for good
HESSIAN_STEP = 0.3  # of the finite differences; more is steadier, but less local

# The runs that are fitted. Far ones lessen the variance and add bias.
NEAR = 1.5  # runs within this distance count as lying in the region
FAR = 4.0  # runs beyond it are left out, unless the model needs them
RUNS_PER_TERM = 1.5  # the model needs this many, however far away they are
CENTRAL = 0.3  # runs within this distance are too close to show the spread across the region
DISTANCE_OF_ALL = 4  # the weight of the mean square in a distance; more makes the region round
DISTANCE_OF_ONE = 1.6  # the weight of the largest coordinates; more discounts a run far out in one
BATCH_PER_FACTOR = 1.5  # larger batches cancel more noise, but try fewer sets of random numbers
BATCH_EXTRA = 2  # the runs in a batch beyond those, which matter when there are few factors
LONGEST_LINE = 40  # a longer batch is cut in parts; more keeps its correlation, but is slower

# Outliers. Compressing them protects the fit from a soaring cost, but biases a skewed mean.
OUTLIER_LIMIT = 3.5  # values beyond this many times the typical are compressed
OUTLIER_BATCHES = 2  # the limit grows once this many batches are near; fewer ends the bias sooner
OUTLIER_ERROR = 1.3  # a compressed value's added error, per unit of its excess; more ignores it

# The variances: of the error (constant, gentle and steep parts), of the slopes and of the bowl.
GENTLE_POWER = 1.5  # of the distance; 1 would suit a response with jumps, and 2 a smooth one
STEEP_POWER = 6.5  # of the distance; more discounts far runs that misfit more sharply
FIRST_VARIANCES = (0.01, 0.03, 0.03, 0.03, 0.03)  # to begin with; larger ones smooth the first fit
LEAST_VARIANCES = (1e-3, 1e-3, 1e-4, 1e-3, 1e-3)  # shares of the largest; less is slow to recover
FIRST_ITERATIONS = 6  # of the variances in the first fit; more is more exact, and slower
LATER_ITERATIONS = 2  # the same in later fits, which begin with the last fit's variances
VARIANCE_DAMPING = 0.1  # more holds a variance still where the runs say little about it
VARIANCE_CHANGE = (0.1, 10)  # the limits in one iteration; wider adapts faster, but can swing


class Basis:
    """The terms up to degree four in `k` factors; the more factors, the fewer mixed ones."""

    def __init__(self, k: int) -> None:
        limits = (MIXED_QUADRATIC_FACTORS, MIXED_CUBIC_FACTORS, MIXED_QUARTIC_FACTORS)
        mixed = 1 + sum(k <= limit for limit in limits)
        terms: list[tuple[int, ...]] = []
        for degree in range(1, 5):
            every = itertools.combinations_with_replacement(range(k), degree)
            terms += every if degree <= mixed else [(j,) * degree for j in range(k)]
        degrees = np.array([len(term) for term in terms])
        crossed = np.array([len(set(term)) > 1 for term in terms])
        self.k = k
        self.group = np.unique(2 * degrees + crossed, return_inverse=True)[1]
        self.squares = (degrees == 2) & ~crossed
        self.prior = PRIOR_DECAY ** np.maximum(degrees - 2, 0) / np.where(crossed, k * k, k)
        self._index = np.array([term + (k,) * (4 - len(term)) for term in terms]).T
        self._owner = np.eye(k + 1)[self._index.ravel(), :k]

    def __len__(self) -> int:
        return len(self.group)

    def __call__(self, u: Array) -> Array:
        a, b, c, d = self._parts(u)
        return np.asarray(a * b * c * d)

    def gradient(self, u: Array, coefficients: Array) -> Array:
        """The gradient of a polynomial, by the product rule."""
        a, b, c, d = self._parts(u)
        front, back = a * b * coefficients, c * d * coefficients
        return np.concatenate([b * back, a * back, front * d, front * c], axis=-1) @ self._owner

    def _parts(self, u: Array) -> list[Array]:
        """Every term as a product of four numbers, each a coordinate or 1."""
        padded = np.concatenate([u, np.ones((*u.shape[:-1], 1))], axis=-1)
        return [padded[..., index] for index in self._index]


basis_for = functools.cache(Basis)


class Runs(NamedTuple):
    """Successful runs in local coordinates, in ascending order of their batches."""

    u: Array
    y: Array
    batch: NDArray[Any]


@dataclass(frozen=True)
class LocalModel:
    """`value` is the response less its `level` at the centre.

    `scale` is the typical spread of a batch. In units of its square, `priors` are the coefficients'
    prior variances, and `variances` those of the error (constant, r^1.5 and steep parts), of the
    slopes and of the bowl. `near` counts the runs in the region.
    """

    basis: Basis
    estimates: Array
    covariance: Array
    level: float
    scale: float
    variances: Array
    priors: Array
    near: int

    def value(self, u: Array) -> Array:
        return np.asarray(self.basis(u) @ self.estimates)

    def gradient(self, u: Array) -> Array:
        return self.basis.gradient(u, self.estimates)

    def hessian(self, u: Array) -> Array:
        steps = HESSIAN_STEP * np.eye(self.basis.k)
        change = (self.gradient(u + steps) - self.gradient(u - steps)) / (2 * HESSIAN_STEP)
        return np.asarray((change + change.T) / 2)

    def error(self, rows: Array) -> Array:
        """The standard errors of `rows @ estimates`."""
        return np.asarray(np.sqrt(np.maximum(((rows @ self.covariance) * rows).sum(axis=-1), 0)))

    @property
    def scatter(self) -> float:
        """The standard deviation of a run at the region's edge about the model."""
        return self.scale * math.sqrt(self.variances.sum())


def distance(u: Array) -> Array:
    """About 1 for a point of a fresh batch; more if any single coordinate is far out."""
    square = u**2
    sixth = DISTANCE_OF_ALL * square.mean(axis=1) ** 3 + DISTANCE_OF_ONE * (square**3).mean(axis=1)
    return np.asarray(sixth ** (1 / 6))


def batch_size(k: int) -> int:
    """Enough runs to tell a batch's slopes from the curvature, and few enough for many batches."""
    return int(BATCH_PER_FACTOR * k) + BATCH_EXTRA


def fit_local(
    runs: Runs, noise: float, last: LocalModel | None, target: float | None
) -> LocalModel:
    """Fit the runs in and around the region, starting from the variances of the `last` model.

    For a `target` the level matters, so the runs are independent and share one intercept.
    """
    basis = basis_for(runs.u.shape[1])
    size, far = batch_size(basis.k), distance(runs.u)
    ranked, near = np.sort(far), int((far < NEAR).sum())
    keep = np.flatnonzero(far <= max(FAR, ranked[: int(RUNS_PER_TERM * len(basis)) + size][-1]))
    batch = runs.batch[keep] * (target is None)
    rows, used = _lines(batch, max(size + 2, min(int((batch == batch[-1]).sum()), LONGEST_LINE)))
    u, y, far = runs.u[keep[rows]], runs.y[keep[rows]], far[keep[rows]]
    reach = max(NEAR, ranked[ranked > CENTRAL][: size + 1].max(initial=0))
    close = used & (far > CENTRAL) & (far <= reach)

    base = y.min(axis=1, keepdims=True) if target is None else np.clip(target, y.min(), y.max())
    # The limit grows with the runs, so that in the end rare large values count as in a mean.
    limit = OUTLIER_LIMIT * math.sqrt(max(1, near / size / OUTLIER_BATCHES))
    excess, error, scale = _compress_outliers(y - base, far, close, noise, limit)
    mixed = _MixedModel(basis, u, excess / scale, far, used, (error / scale) ** 2, target is None)

    variances = np.array(FIRST_VARIANCES) if last is None else last.variances
    priors = basis.prior if last is None else last.priors
    for _ in range(LATER_ITERATIONS if last else FIRST_ITERATIONS):
        estimates, covariance, weights, variances, priors = mixed.solve(variances, priors)
    offsets = base + excess - scale * mixed.x @ estimates
    level = float((weights * offsets).sum() / weights.sum())
    return LocalModel(
        basis, estimates * scale, covariance * scale**2, level, scale, variances, priors, near
    )


def _compress_outliers(
    excess: Array, far: Array, close: NDArray[Any], noise: float, limit: float
) -> tuple[Array, Array, float]:
    """Compress values beyond `limit` times the typical, which no polynomial could follow.

    Returns the values, a standard deviation to add to each, and their scale.
    """
    allowance = np.maximum(far, 1) ** 2  # Outside the region a quadratic grows by this much.
    size = np.abs(excess) / allowance
    counted = close & (size > 0) if size[close].any() else size > 0
    if not counted.any():
        return excess, excess, 1e-100
    limit *= max(float(np.median(size[counted])), noise)
    over = np.log(np.maximum(size / limit, 1))
    size = np.minimum(size, limit) + limit * over
    scale = math.sqrt(np.mean(size[counted] ** 2))
    return np.sign(excess) * size * allowance, OUTLIER_ERROR * limit * over * allowance, scale


def _lines(batch: NDArray[Any], size: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Row numbers as a table with a line for each batch, and which of its cells are in use.

    A batch of more than `size` runs is cut into several lines.
    """
    place = (np.searchsorted(batch, batch, side="right") - 1 - np.arange(len(batch))) % size
    line = np.concatenate([[0], np.cumsum(place == 0)[:-1]])
    rows = np.repeat(np.flatnonzero(place == 0)[:, None], place.max() + 1, axis=1)
    used = np.zeros(rows.shape, dtype=bool)
    rows[line, place], used[line, place] = np.arange(len(batch)), True
    return rows, used


@dataclass
class _MixedModel:
    """Runs with a line for each batch, so that their covariance is a stack of small matrices."""

    basis: Basis
    u: Array
    y: Array
    far: Array
    used: NDArray[Any]
    extra_variance: Array
    common: bool

    def __post_init__(self) -> None:
        self.x = self.basis(self.u)
        self._growth = np.array([self.far**0, self.far**GENTLE_POWER, self.far**STEEP_POWER])
        self._effects = np.concatenate([self._growth[:2].transpose(1, 2, 0), self.u], axis=2)

    def solve(self, variances: Array, priors: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Estimates, their covariance, the runs' weights, and improved variances and priors."""
        basis, k, x, y, z = self.basis, self.basis.k, self.x, self.y, self._effects
        weights = self.used / (np.tensordot(variances[:3], self._growth, 1) + self.extra_variance)
        precision = weights[..., None] * np.eye(y.shape[1])
        if self.common:
            wz = weights[..., None] * z
            inner = z.mT @ wz + np.diag([0, 1 / variances[4], *[k / variances[3]] * k])
            precision = precision - wz @ np.linalg.solve(inner, wz.mT)
        else:
            share = weights / weights.sum()
            x, y = x - np.tensordot(share, x, 2), y - (share * y).sum()
        q = precision @ x
        flat = q.reshape(-1, len(basis))
        # The squares share a free mean, because the region is shaped to make them alike.
        shared = basis.squares / priors
        penalty = np.diag(1 / priors) - np.outer(shared, shared) / (SQUARES_PULL * k + shared.sum())
        covariance = np.linalg.inv(x.reshape(flat.shape).T @ flat + penalty)
        estimates = covariance @ (flat.T @ y.ravel())

        # Each variance is scaled by the ratio of its sum of squares to that sum's expectation.
        a = (precision @ (y - x @ estimates)[..., None])[..., 0]
        left = precision - (flat @ covariance).reshape(q.shape) @ q.mT
        seen = self._by_variance(a**2, (a[:, None] @ z)[:, 0] ** 2)
        due = self._by_variance(np.diagonal(left, axis1=1, axis2=2), ((left @ z) * z).sum(axis=1))
        change = (seen * variances + VARIANCE_DAMPING) / (
            np.abs(due) * variances + VARIANCE_DAMPING
        )
        present = [1, 1, 1, self.common, self.common]
        variances = variances * np.clip(change, *VARIANCE_CHANGE) * present
        floors = np.array(LEAST_VARIANCES) * variances.max()
        variances = np.maximum(variances, np.maximum(floors, 1e-9))

        # Each prior is drawn towards that of its group, and the group's towards the usual size.
        own = ((penalty @ estimates) * priors) ** 2
        known = priors * (np.diag(penalty) - ((penalty @ covariance) * penalty).sum(axis=1))
        known = np.clip(known, 0, 1)
        ratio = np.bincount(basis.group, own / basis.prior) + GROUP_PRIOR
        ratio /= np.bincount(basis.group, known) + 1
        priors = (own + GROUP_WEIGHT * ratio[basis.group] * basis.prior) / (known + GROUP_WEIGHT)
        priors[:k] = np.maximum(priors[:k], LEAST_SLOPE_PRIOR / k)
        return estimates, covariance, weights, variances, priors

    def _by_variance(self, of_runs: Array, of_effects: Array) -> Array:
        errors, effects = np.tensordot(self._growth, of_runs, 2), of_effects.sum(axis=0)
        return np.array([*errors, effects[2:].mean(), effects[1]])
