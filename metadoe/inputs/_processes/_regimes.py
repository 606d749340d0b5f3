"""Erlang intervals under a hidden Markov chain of regimes, fitted by expectation-maximisation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from metadoe.factors import Array

_ORDERS = np.arange(1, 21)[:, None]


@dataclass(frozen=True)
class Regimes:
    """Each regime's Erlang mean and order, and the chances of the regime that follows it."""

    means: Array
    orders: Array
    step: Array
    bic: float = np.inf

    def matrices(self) -> tuple[Array, Array]:
        """D0 and D1, with a chain of phases for each regime."""
        orders = self.orders.astype(int)
        rates, last = np.repeat(self.orders / self.means, orders), orders.cumsum() - 1
        onward, d1 = rates.copy(), np.zeros((len(rates), len(rates)))
        onward[last] = 0
        d1[np.ix_(last, last - orders + 1)] = rates[last, None] * self.step
        return np.diag(onward[:-1], 1) - np.diag(rates), d1


def stationary(step: Array) -> Array:
    """The distribution that a matrix of transition probabilities leaves as it is."""
    return np.asarray(np.linalg.solve((np.eye(len(step)) - step + 1).T, np.ones(len(step))))


def fit_regimes(x: Array, size: int) -> Regimes:
    """The best of a few starts, which group the intervals by their own or their local length."""
    tried = []
    for window in (1, 5, 25) if size > 1 else (1,):
        local = pd.Series(np.log(x)).rolling(window, center=True, min_periods=1).mean()
        group = (local.rank(method="first").to_numpy(dtype=int) - 1) * size // len(x)
        shares = 0.9 * np.eye(size)[:, group] + 0.1 / size
        tried.append(_iterate(x, _maximise(x, shares, shares[:, :-1] @ shares[:, 1:].T), 15))
    return _iterate(x, min(tried, key=lambda each: each.bic), 300)


def _iterate(x: Array, model: Regimes, most: int) -> Regimes:
    size, logs = len(model.means), np.log(x)
    for _ in range(most):
        orders, rates = model.orders[:, None], (model.orders / model.means)[:, None]
        log_density = (orders - 1) * logs - rates * x
        log_density += orders * np.log(rates) - scipy.special.gammaln(orders)
        top = log_density.max(axis=0)
        density = np.exp(log_density - top) + 1e-30
        factors = density[:, None, :] * model.step[:, :, None]
        before = _forward_products(stationary(model.step), factors)
        after = _forward_products(np.ones(size), factors.transpose(1, 0, 2)[:, :, ::-1])[:, ::-1]
        joint = before * density
        likelihood = (np.log(joint.sum(axis=0)) + top).sum()
        totals = (joint * (model.step @ after)).sum(axis=0)
        shares = joint * (model.step @ after) / totals
        pairs = (joint / totals)[:, :-1] @ after[:, :-1].T * model.step
        bic = size * (size + 1) * np.log(len(x)) - 2 * likelihood
        settled = abs(model.bic - bic) < 2e-3
        model = _maximise(x, shares, pairs, bic)
        if settled:
            break
    return model


def _maximise(x: Array, shares: Array, pairs: Array, bic: float = np.inf) -> Regimes:
    """The most likely model, given each interval's share in each regime and the counts of moves."""
    weights = (shares + 1e-100) / (shares + 1e-100).sum(axis=1, keepdims=True)
    means = weights @ x
    gap = np.log(means) - weights @ np.log(x)
    likelihood = _ORDERS * (np.log(_ORDERS) - 1 - gap) - scipy.special.gammaln(_ORDERS)
    # With the end joined to the start, the chain spends as long in each regime as the data did.
    moves = pairs + np.outer(shares[:, -1], shares[:, 0]) + 1e-6
    step = moves / moves.sum(axis=1, keepdims=True)
    return Regimes(means, likelihood.argmax(axis=0) + 1.0, step, bic)


def _forward_products(first: Array, factors: Array) -> Array:
    """Column t is `first` times the matrices `factors[:, :, :t]`, scaled to a sum of 1.

    Neighbouring matrices are multiplied in pairs, so that the depth is log n rather than n.
    """
    size, _, n = factors.shape
    if n == 1:
        return np.asarray(first[:, None] / first.sum())
    even, odd = factors[:, :, 0::2], factors[:, :, 1::2]
    paired = even.copy()
    paired[:, :, : n // 2] = np.einsum("ijt,jkt->ikt", even[:, :, : n // 2], odd)
    carried = np.empty((size, n))
    carried[:, 0::2] = _forward_products(first, paired / paired.sum(axis=(0, 1)))
    between = np.einsum("it,ijt->jt", carried[:, 0::2], even)[:, : n // 2]
    carried[:, 1::2] = between / between.sum(axis=0)
    return carried
