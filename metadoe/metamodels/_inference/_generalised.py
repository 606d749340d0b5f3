"""Generalised linear models, by iteratively reweighted least squares.

At its estimates such a model is a weighted least-squares fit to a working response. So this module
only finds the point of linearisation, and all errors and tests of a `LinearFit` then apply.
"""

from dataclasses import replace

import numpy as np
import scipy

from metadoe.errors import ArgumentError
from metadoe.factors import Array
from metadoe.metamodels._data import DISTRIBUTIONS, Sample
from metadoe.metamodels._inference._solve import solve

_MOST_STEPS = 30  # Under separation the estimates never settle, so more steps only waste time.
_LONGEST_STEP = 4.0  # On the link's scale. Shorter steps overshoot less, and converge more slowly.
_CONVERGED = 1e-9


def first_guess(sample: Sample) -> Array:
    """The link of each cell's mean, after a part of a run is added to keep it finite."""
    raw, kind = sample.raw, DISTRIBUTIONS[str(sample.distribution)]
    overall = float(np.average(raw.mean, weights=raw.total))
    if sample.distribution == "binomial":
        overall = 0.5
    return kind.link((raw.count * raw.mean + (overall or 1.0) / 2) / (raw.count + 0.5))


def linearise(sample: Sample, matrix: Array, costs: Array | None) -> Sample:
    """The sample, linearised at the estimates for these columns and this penalty.

    The estimates are those of maximum likelihood. Where some would be infinite, because a factor
    separates the runs with events from those without, they are Firth's.
    """
    found = _iterate(sample, matrix, costs, firth=False)
    if found := found or _iterate(sample, matrix, costs, firth=True):
        return found
    raise ArgumentError(
        f"The {sample.distribution} model of {sample.response!r} did not converge. "
        "Fit fewer terms, or add replications."
    )


def _iterate(sample: Sample, matrix: Array, costs: Array | None, *, firth: bool) -> Sample | None:
    """Newton's method, with each step halved until the penalised likelihood rises."""
    raw, kind = sample.raw, DISTRIBUTIONS[str(sample.distribution)]
    eta = first_guess(sample)
    root = np.sqrt(raw.total * kind.weight(eta))
    start = solve(root[:, None] * matrix, root * eta, costs)
    matrix, costs = matrix[:, start.kept], None if costs is None else costs[start.kept]
    # Firth's correction is in proportion to the variance of one run.
    unit = _size_of_an_event(sample)

    def merit(estimates: Array) -> float:
        eta = matrix @ estimates
        value = float(raw.total @ _log_likelihood(str(sample.distribution), raw.mean, eta))
        value -= 0.0 if costs is None else float(costs @ estimates**2) / 2
        if firth and sample.distribution == "gamma":
            return value - unit * float(raw.total @ np.exp(-eta))
        if firth:
            information = matrix.T @ ((raw.total * kind.weight(eta))[:, None] * matrix)
            information += 0.0 if costs is None else np.diag(costs)
            value += unit * np.linalg.slogdet(information)[1] / 2
        return value

    estimates = start.estimates
    for _ in range(_MOST_STEPS * (20 if firth else 1)):
        eta = matrix @ estimates
        mean, weight = kind.mean(eta), raw.total * kind.weight(eta)
        root, shift = np.sqrt(weight), np.zeros(len(eta))
        if firth and sample.distribution == "gamma":
            shift = unit / mean
        elif firth:
            skew = 1 - 2 * mean if sample.distribution == "binomial" else 1.0
            shift = unit * solve(root[:, None] * matrix, root, costs).leverage * skew / 2 / weight
        residuals = (raw.mean - mean) / kind.slope(eta) + shift
        if sample.distribution == "gamma":  # Its link is not canonical, so its curvature differs.
            curvature = np.maximum(1 + residuals, 1e-3)
            root, residuals = root * np.sqrt(curvature), residuals / curvature
        solution = solve(root[:, None] * matrix, root * (eta + residuals), costs)
        if solution.aliases:
            return None
        step = solution.estimates - estimates
        # Far from the data a small change of the estimates moves η a long way, and matters little.
        size = float(np.max(np.abs(matrix @ step) / np.maximum(np.abs(eta) / _LONGEST_STEP, 1)))
        if size < (1e-6 if firth else _CONVERGED):
            return replace(sample, eta=eta, firth=shift if firth else None)
        step, before = step * min(1, _LONGEST_STEP / size), merit(estimates)
        while merit(estimates + step) < before - 1e-12 * abs(before) and size > _CONVERGED:
            step, size = step / 2, size / 2
        estimates = estimates + step
    return None


def _log_likelihood(distribution: str, means: Array, eta: Array) -> Array:
    """For one run at each cell, up to terms that are free of η."""
    if distribution == "binomial":
        return np.asarray(-means * np.logaddexp(0, -eta) - (1 - means) * np.logaddexp(0, eta))
    fitted = DISTRIBUTIONS[distribution].mean(eta)
    return np.asarray(means * eta - fitted if distribution == "poisson" else -means / fitted - eta)


def _size_of_an_event(sample: Sample) -> float:
    """1 for counts. Shares, rates and amounts take it from their smallest step."""
    raw = sample.raw
    weight = 1.0 if raw.weight is None else raw.weight
    above = raw.observed > 0
    if sample.distribution == "gamma":
        return float(np.min(raw.mean[raw.mean > 0]) / raw.count.max() / 2)
    steps = (raw.observed * weight)[above]
    if sample.distribution == "binomial":
        steps = np.append(steps, ((1 - raw.observed) * weight)[raw.observed < 1])
    return float(min(steps.min(initial=np.inf), np.min(weight), 1 if sample.counted else np.inf))


def run_limits(sample: Sample, mean: Array, variance: Array, level: float) -> tuple[Array, Array]:
    """The central quantiles of a run of the sample's kind, with this mean and variance."""
    variance = np.maximum(variance, (1e-8 * mean) ** 2)
    if sample.binary:
        law = scipy.stats.bernoulli(mean)
    elif sample.distribution == "binomial":
        size = np.maximum(mean * (1 - mean) / variance - 1, 1e-3)
        law = scipy.stats.beta(mean * size, (1 - mean) * size)
    elif sample.distribution == "poisson" and sample.whole:
        share = np.minimum(mean / variance, 1 - 1e-6)
        law = scipy.stats.nbinom(mean * share / (1 - share), share)
    else:
        law = scipy.stats.gamma(mean**2 / variance, scale=variance / mean)
    return law.ppf((1 - level) / 2), law.ppf((1 + level) / 2)
