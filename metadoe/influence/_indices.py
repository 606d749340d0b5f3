"""Sobol' indices from blocks of runs, with a fitted expansion as a control variate.

A block holds the runs at two random settings A and B, and then at A with each factor in turn taken
from B. docs/methods/sensitivity.md derives the estimators.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from metadoe.factors import Array
from metadoe.influence._expansion import Expansion, fit_expansion
from metadoe.influence._inputs import Input

FOLDS = 6  # more leave each fit more of the runs, and take longer
# These three limit the time of a fit. Higher ones would follow rough responses more closely.
MOST_DEGREE = 24
MOST_FUNCTIONS = 400
MOST_FITTED_RUNS = 6_000
CHUNK = 20_000  # runs whose predictions are held at once
RESOLUTION = 0.25  # the least half-width, in blocks' shares: what lies between the runs is unseen


class Shares(NamedTuple):
    """Rows of estimate, low and high: the main indices, the total ones, and the noise's share."""

    main: Array
    total: Array
    noise: Array
    variance: float
    distinct: bool
    """Whether the variance of the mean response is clearly above zero."""
    effective_blocks: float
    """How many blocks carry the variance of all runs; few do if the response has a heavy tail."""


def in_blocks(pairs: Array) -> Array:
    """From A and B, of shape (blocks, 2, factors), the settings of all runs of each block."""
    mixed = np.where(np.eye(pairs.shape[2], dtype=bool), pairs[:, 1:], pairs[:, :1])
    return np.concatenate([pairs, mixed], axis=1)


class Basis:
    """The factors' functions at the settings of the blocks."""

    def __init__(self, inputs: list[Input], u: Array) -> None:
        degree = max(2, min(MOST_DEGREE, len(u) // 3, MOST_FUNCTIONS // len(inputs)))
        tables = [each.functions(u[..., i], degree) for i, each in enumerate(inputs)]
        self.owners = np.repeat(np.arange(len(inputs)), [table.shape[-1] for table in tables])
        self._pairs = np.moveaxis(np.concatenate(tables, axis=-1), -1, 0)
        self._from_b = in_blocks(np.arange(2.0)[None, :, None] + np.zeros(len(inputs)))[0] > 0

    def at(self, blocks: NDArray[np.intp] | slice) -> Array:
        pairs, from_b = self._pairs[:, blocks], self._from_b.T[self.owners, None]
        values = np.ascontiguousarray(np.where(from_b, pairs[..., 1:], pairs[..., :1]))
        return np.moveaxis(values, 0, -1)

    def fit(self, blocks: NDArray[np.intp], y: Array) -> Expansion:
        blocks = blocks[: max(MOST_FITTED_RUNS // y.shape[1], 32)]
        return fit_expansion(self.at(blocks), self.owners, y[blocks])


def standardised(y: Array) -> tuple[Array, float]:
    """The responses with mean 0 and variance 1, and their standard deviation, without overflow."""
    size = np.abs(y).max() or 1.0
    centred = y / size - np.median(y / size)
    spread = centred.std()
    return (centred - centred.mean()) / (spread or 1.0), float(spread * size)


def estimate_shares(inputs: list[Input], u: Array, y: Array) -> Shares:
    """`y` has the shape (replications, blocks, runs), with one replication or two."""
    (y, spread), k, n = standardised(y), len(inputs), len(u)
    basis, blocks, mean = Basis(inputs, u), np.arange(n), y.mean(axis=0)
    found = []
    for fold in np.array_split(blocks, FOLDS):
        model = basis.fit(np.setdiff1d(blocks, fold), mean)
        for part in np.array_split(fold, -(-len(fold) * (k + 2) // CHUNK)):
            found.append(_estimates(model, basis, part, y[:, part]))
    parts, *changes = np.concatenate(found, axis=1)
    for change in changes:
        parts = _mixed(parts, change)
    parts = _mixed(parts, _pick_freeze(y[0], y[-1]) - parts)  # in case the model does harm
    variance, noise = parts[:, -1:], np.mean((y[0] - y[-1]) ** 2, axis=1, keepdims=True) / 2
    # A response with few values may differ in a block or two, or by chance in none.
    step = np.diff(np.unique(y)).min() ** 2 / 2
    indices = _ratios(parts[:, :-1], variance, step)
    main, total = indices[:k], indices[k:]
    unmoved = (y[..., 2:] == y[..., :1]).all(axis=(0, 1)) & (variance.mean() > 0)
    total[unmoved, :2] = main[unmoved, :2] = 0
    main[:, 0] = np.minimum(main[:, 0], total[:, 0])
    main[:, 1] = np.fmin(main[:, 1], main[:, 0])
    squares = np.mean(y**2, axis=(0, 2))
    return Shares(
        main,
        total,
        _ratios(noise, noise + variance, step)[0] if len(y) > 1 else np.zeros(3),
        max(float(variance.mean()), 0.0) * spread * spread,
        bool(
            variance.mean() > scipy.special.stdtrit(n - 1, 0.975) * variance.std() / np.sqrt(n - 1)
        ),
        float(squares.sum() ** 2 / np.sum(squares**2)),
    )


def _mixed(parts: Array, change: Array) -> Array:
    """`parts` with as much of a change of mean 0 as makes them vary least.

    One weight serves all columns, so that their errors still cancel in a ratio.
    """
    centred = change - change.mean(axis=0)
    weight = -np.sum(parts * centred) / max(np.sum(centred**2), 1e-300)
    return np.asarray(parts + np.clip(weight, 0, 1) * change)


def _estimates(model: Expansion, basis: Basis, blocks: NDArray[np.intp], y: Array) -> Array:
    """Each block's estimate of the main variances, the total ones and the whole variance.

    That is the model's own variance, twice its covariance with the residual, and the residual's.
    After it come the changes to it if either of the last two is estimated in another way.
    """
    parts = model.parts(basis.at(blocks))
    involved = model.involves(basis.owners, y.shape[-1] - 2)
    order = involved.sum(axis=1, keepdims=True)
    counted = np.hstack([involved & (order == 1), involved, order > 0]).astype(float)
    fitted = parts.sum(axis=-1)
    first, last = (y - fitted)[[0, -1]]
    residual = (first + last) / 2
    paired, rest = 2 * _pick_freeze(fitted, residual), _pick_freeze(first, last)
    singly = 2 * np.einsum("brt,br->bt", parts, residual) @ counted / y.shape[-1]
    estimate = model.coefficients**2 @ counted + paired + rest
    return np.stack([estimate, singly - paired, _pick_freeze(first, last, centred=False) - rest])


def _pick_freeze(f: Array, g: Array, *, centred: bool = True) -> Array:
    """Saltelli's and Jansen's estimators, as covariances of two functions.

    Centring the main ones within the block removes the noise that its runs have in common.
    """
    df, dg = f[:, 2:] - f[:, :1], g[:, 2:] - g[:, :1]
    fb, gb = (each[:, 1:2] - centred * (each[:, :1] + each[:, 2:]) / 2 for each in (f, g))
    whole = (f[:, :1] - f[:, 1:2]) * (g[:, :1] - g[:, 1:2])
    return np.hstack([fb * dg + gb * df, df * dg, whole]) / 2


def _ratios(tops: Array, bottom: Array, step: float) -> Array:
    """Ratios of means, with Fieller's 95% intervals, widened on the side of a long tail."""
    n, whole = len(tops), bottom.mean()
    if whole <= 0:
        return np.tile([np.nan, 0.0, 1.0], (tops.shape[1], 1))
    ratio = tops.mean(axis=0) / whole
    errors, relative = (tops - ratio * bottom) / whole, bottom / whole - 1
    square = np.mean(errors**2, axis=0)
    skew = np.mean(errors**3, axis=0) / np.maximum(square, 1e-100) ** 1.5 / np.sqrt(n)
    t, ends = scipy.special.stdtrit(n - 1, 0.975), []
    for side in (-1, 1):
        q = (t + np.maximum(side * skew, 0) * (2 * t**2 + 1) / 6) ** 2 / (n - 1)
        a, b = 1 - q * np.mean(relative**2), side * q * np.mean(errors * relative, axis=0)
        reach = (np.sqrt(b**2 + np.abs(a) * q * square) - b) / np.maximum(a, 1e-12)
        least = max(RESOLUTION, 3 * step / whole if side > 0 else 0) / n
        ends.append(np.clip(ratio, 0, 1) + side * least)
        ends[-1] = side * np.maximum(side * ends[-1], side * ratio + np.where(a > 0, reach, np.inf))
    return np.asarray(np.clip(np.column_stack([ratio, *ends]), 0, 1))
