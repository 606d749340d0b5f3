"""The most probable kernel for values of about unit variance, at points between -1 and 1."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy

from metadoe.factors import Array
from metadoe.metamodels._data import Index
from metadoe.metamodels._families._kriging._process import (
    JITTER,
    SHARE_POWER,
    Kernel,
    correlation,
    shares,
)

# Normal priors on the logarithms of the parameters, as (mean, standard deviation). They settle
# what a few points leave open, and are wide enough for many points to overrule.
LENGTH = (0.0, 0.9)
"""Of the length scales' common level, in units of the root of the number of features."""
LENGTH_SPREAD = 1.0
"""The standard deviation of each length scale about that level."""
JOINT = (0.0, 3.0)
ADDITIVE = (0.0, 3.0)
LINEAR = (-1.0, 2.0)
QUADRATIC = (-1.0, 2.0)
STRETCH = (-0.3, 0.4)
NUGGET = (-2.0, 1.5)
"""Of the noise's variance, where no repeated runs show it."""

STARTS = (0.15, 0.4, 1.0)
"""The length scales among which a search picks its start, as multiples of the prior's."""
MAX_POINTS = 300
"""More points give better parameters, at a cost that grows with their cube."""
TOLERANCE = 0.02
"""A search ends when a step gains less merit than this."""
MAX_EVALUATIONS = 60

# The optimiser's tolerance is a share of the cost. Adding this makes it nearly absolute.
_OFFSET = 1e5


class Values(NamedTuple):
    """What a process is fitted to."""

    values: Array
    noise: Array
    """Their variances, up to a common multiple."""
    df: float
    """The degrees of freedom with which that multiple is known to be 1."""


class Tuned(NamedTuple):
    kernel: Kernel
    multiple: float
    """What the variances of the noise should be multiplied by."""
    merit: float
    """The logarithm of the likelihood times the prior."""
    logs: Array
    """The parameters as the search sees them, from which a like search can start."""


@dataclass
class WarmStart:
    """The parameters that earlier fits found, by the name of their process. Each fit updates them.

    Give the same object to every refit of a growing set of points with the same features.
    """

    evaluations: int = MAX_EVALUATIONS
    """About how many evaluations may improve known parameters. 0 keeps them as they are."""
    logs: dict[str, Array] = field(default_factory=dict)


class Likelihood:
    """The likelihood of a kernel, for any values at the points `x`.

    `fixed` holds columns with standard normal coefficients, such as the blocks' indicators.
    """

    def __init__(self, x: Array, fixed: Array, warm: WarmStart) -> None:
        self.x, self.fixed, self.size, self.warm = x, fixed, x.shape[1], warm
        self.earlier = dict(warm.logs)
        self.part = np.sort(np.random.default_rng(0).permutation(len(x))[:MAX_POINTS])
        x, fixed = x[self.part], fixed[self.part]
        # The covariance is symmetric, so only the pairs on and below its diagonal are computed.
        rows, columns = np.tril_indices(len(x))
        self.places, self.diagonal = columns * len(x) + rows, np.flatnonzero(rows == columns)
        self.halves = np.where(rows == columns, 0.5, 1.0)
        self.squares = np.ascontiguousarray(((x[rows] - x[columns]) ** 2).T)
        self.products = np.ascontiguousarray((x[rows] * x[columns]).T)
        self.known = Kernel.constant + (fixed @ fixed.T)[rows, columns]
        means, sds = np.transpose([JOINT, ADDITIVE, LINEAR, QUADRATIC, STRETCH])
        self.centre = np.r_[np.full(self.size, LENGTH[0] + math.log(self.size) / 2), means]
        lengths = LENGTH[1] ** 2 + LENGTH_SPREAD**2 * np.eye(self.size)
        self.precision = scipy.linalg.block_diag(np.linalg.inv(lengths), np.diag(sds**-2.0))

    def covariance(self, kernel: Kernel, part: Index | slice = slice(None)) -> Array:
        """The covariance among the points, without their noise."""
        x, fixed = self.x[part], self.fixed[part]
        return np.asarray(kernel(x, x) + fixed @ fixed.T)

    def maximise(self, name: str, shape: str, data: Values, start: Array | None = None) -> Tuned:
        """The best parameters for the values at the points in `part`."""
        name, evaluations = f"{name}, {shape}", MAX_EVALUATIONS
        if name in self.earlier:
            start, evaluations = self.earlier[name], self.warm.evaluations
        if start is None:
            starts = np.tile(np.r_[self.centre, 0 if data.df else NUGGET[0]], (len(STARTS), 1))
            starts[:, : self.size] += np.log(STARTS)[:, None]
            start = min(starts, key=lambda logs: self.cost(logs, shape, data)[0])
        # The search is quickest in units that give the parameters about equal curvature.
        units = np.r_[np.full(self.size, 0.4), 1, 1, 1.5, 1.5, 0.3, 1 / math.sqrt(1 + data.df / 2)]

        def cost(steps: Array) -> tuple[float, Array]:
            value, gradient = self.cost(np.clip(start + units * steps, -40, 20), shape, data)
            return value + _OFFSET, gradient * units

        steps = np.zeros(len(units))
        if evaluations:
            steps, least, _ = scipy.optimize.fmin_l_bfgs_b(
                cost,
                steps,
                m=20,
                factr=TOLERANCE / _OFFSET / np.finfo(float).eps,
                pgtol=0.1,
                maxfun=evaluations,
                maxls=8,
            )
        else:
            least = cost(steps)[0]
        logs = self.warm.logs[name] = np.clip(start + units * steps, -40, 20)
        joint, additive, linear, quadratic, stretch, multiple = np.exp(logs[self.size :]).tolist()
        kernel = Kernel(
            shape, np.exp(logs[: self.size]), joint, additive, linear, quadratic, stretch
        )
        return Tuned(kernel, multiple, _OFFSET - float(least), logs)

    def cost(self, logs: Array, shape: str, data: Values) -> tuple[float, Array]:
        """Minus the merit, and its gradient.

        `logs` are of the length scales, the four variances, the stretch and the noise's multiple.
        """
        size, count, lapack = self.size, len(data.values), scipy.linalg.lapack
        parameters = np.exp(logs)
        joint, additive, linear, quadratic, stretch, multiple = parameters[size:].tolist()
        rates, share = parameters[:size] ** -2, shares(parameters[:size])
        together, together_slope = correlation(shape, rates @ self.squares)
        singles = self.squares * (rates / stretch**2)[:, None]
        apart, apart_slope = correlation(shape, singles)
        products = share @ self.products
        trend = self.known + products * (linear + quadratic * products)
        pairs = joint * together + (additive * share) @ apart + trend
        pairs[self.diagonal] = pairs[self.diagonal] * (1 + JITTER) + multiple * data.noise
        covariance = np.zeros(count * count)
        covariance[self.places] = pairs
        lower, failed = lapack.dpotrf(covariance.reshape(count, -1).T, lower=True, overwrite_a=True)
        if failed:
            return 1e10, np.zeros(len(logs))
        alpha = lapack.dpotrs(lower, data.values, lower=True)[0]
        cost = data.values @ alpha / 2 + np.log(lower.diagonal()).sum()

        # The derivative by any parameter t is the sum over the pairs of `pull` times dK/dt.
        inverse = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
        pull = (inverse.T - alpha[:, None] * alpha).take(self.places) * self.halves
        by_joint_length = joint * rates * (self.squares @ (together_slope * pull))
        by_single_length = additive * share * ((apart_slope * singles) @ pull)
        by_single, by_product = additive * (apart @ pull), products * pull
        by_share = by_single + self.products @ (linear * pull + 2 * quadratic * by_product)
        gradient = np.empty(len(logs))
        gradient[:size] = by_joint_length + by_single_length
        gradient[:size] -= SHARE_POWER * share * (by_share - share @ by_share)
        gradient[size:] = (
            joint * (together @ pull),
            share @ by_single,
            linear * by_product.sum(),
            quadratic * (products @ by_product),
            by_single_length.sum(),
            multiple * (data.noise @ pull[self.diagonal]),
        )

        gap = logs[:-1] - self.centre
        by_prior = self.precision @ gap
        gradient[:-1] += by_prior
        if data.df:  # The repeated runs' own likelihood for the multiple is a chi-square's.
            cost += data.df / 2 * (logs[-1] + 1 / multiple - 1)
            gradient[-1] += data.df / 2 * (1 - 1 / multiple)
        else:
            cost += ((logs[-1] - NUGGET[0]) / NUGGET[1]) ** 2 / 2
            gradient[-1] += (logs[-1] - NUGGET[0]) / NUGGET[1] ** 2
        return float(cost + by_prior @ gap / 2), gradient
