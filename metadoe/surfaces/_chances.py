"""How likely limits on fitted models are to hold at a best setting, and margins that raise it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy

from metadoe.errors import ArgumentError
from metadoe.factors import Array
from metadoe.metamodels import CodedModel
from metadoe.surfaces._solver import Solver

Ends: TypeAlias = Mapping[int, tuple[float, float]]  # each limited model's position, and its limit

_SURFACES = 200  # that the choice is repeated on; more steady its bias, and take longer
_ROUNDS = 8  # in which the repeated choices are refined; more suit more factors, and take longer
_LARGE_BIAS = 0.5  # in standard errors; beyond it a margin gets a caveat, and less gives more
_SCORES = (1e-3, 5.0)  # the normal scores between which an interval's end is sought
_EXACT = 1e-7  # an interval narrower than this share of the response's spread is rounding error


def solve_with_chances(
    solver: Solver, limits: Ends, confidence: float | None
) -> tuple[Solver, Array, dict[int, float], list[int]]:
    """The solver that counts, its best row, and the chance of each limit there; NaN if unknown.

    Last come the limits whose margin is in doubt, since noise has much say in the choice.
    """
    best = solver.solve()
    if not limits or (confidence is None and not solver.keeps_limits(best)):
        return solver, best, {}, []
    bias = _bias(solver, best)
    chances = {i: _chance(solver, best, i, ends, bias[i]) for i, ends in limits.items()}
    if confidence is None:
        return solver, best, chances, []
    if unknown := [i for i, chance in chances.items() if math.isnan(chance)]:
        raise ArgumentError(
            f"confidence= needs intervals, and the model of {solver.space.responses[unknown[0]]!r} "
            "has none. Fit a polynomial, spline or kriging model with runs to spare, or tighten "
            "the limit yourself."
        )
    plain, each_end = solver, dict.fromkeys(limits, confidence)
    for _ in range(2):  # If both ends of a limit are near, they share its risk.
        if not (short := [i for i in limits if not chances[i] >= confidence - 1e-4]):
            break
        if solver is not plain:
            each_end |= dict.fromkeys(short, (1 + confidence) / 2)
        margins = {i: _levels(limits[i], each_end[i], bias[i]) for i in limits}
        solver = Solver(plain.space, replace(plain.criterion, margins=margins))
        best = solver.solve()
        chances = {i: _chance(solver, best, i, ends, bias[i]) for i, ends in limits.items()}
    return solver, best, chances, [i for i in limits if abs(bias[i]) > _LARGE_BIAS]


def _levels(ends: tuple[float, float], chance: float, bias: float) -> tuple[float, float]:
    """The levels for a limit's low and high end. An open end takes the other's, to save work."""
    low, high = (_level(scipy.special.ndtri(chance) + shift) for shift in (bias, -bias))
    return high if math.isinf(ends[0]) else low, low if math.isinf(ends[1]) else high


def _level(score: float) -> float:
    """The level of the interval whose ends have this normal score."""
    return float(2 * scipy.special.ndtr(np.clip(score, *_SCORES)) - 1)


def _chance(solver: Solver, row: Array, i: int, ends: tuple[float, float], bias: float) -> float:
    """Each end of the limit is also the end of some interval, whose level gives its chance."""
    model, x = list(solver.space.coded(row[None]))[i]
    predicted, band = CodedModel(model).predict(x)[0], CodedModel(model).band(x)
    if band is None or not np.isfinite(band).all():
        return math.nan
    if np.ptp(band) <= _EXACT * solver.spread[i]:
        slack = _EXACT * solver.spread[i]
        return float(ends[0] - slack <= predicted <= ends[1] + slack)

    def score_of(end: float) -> float:
        side, sign = (1, 1) if end > predicted else (0, -1)

        def beyond(score: float) -> float:
            return float(
                sign * (np.ravel(CodedModel(model).band(x, _level(score)) or ())[side] - end)
            )

        if beyond(_SCORES[0]) >= 0:
            return 0.0
        if not beyond(_SCORES[1]) > 0:
            return sign * math.inf
        return sign * float(scipy.optimize.brentq(beyond, *_SCORES, xtol=1e-5))

    low, high = (scipy.special.ndtr(score_of(end) + bias) for end in ends)
    return float(high - low)


def _bias(solver: Solver, best: Array) -> Array:
    """By how many standard errors each model tends to be too high at a setting chosen this way.

    A setting on a limit is chosen where that model's error is favourable. So the choice is repeated
    on surfaces drawn from the estimates' errors. They share their candidates, which each round
    draws anew around the last round's choices.
    """
    space, rng = solver.space, np.random.default_rng(0)
    surfaces = [CodedModel(model).redrawn(_SURFACES, rng) for model in space.models]
    rows = solver.sample[rng.permutation(len(solver.sample))[: 3 * _SURFACES]]
    rows = np.vstack([best, rows])
    for _ in range(_ROUNDS):
        rows = rows[space.allows(rows)]
        drawn = [draw(x) for draw, (_, x) in zip(surfaces, space.coded(rows), strict=True)]
        y, errors = np.moveaxis(np.array(drawn), 0, -1)
        short, loss = solver.ranks(y.reshape(-1, len(surfaces))).T.reshape(2, len(rows), -1)
        winners = np.where(short == short.min(axis=0), loss, np.inf).argmin(axis=0)
        own = rows[np.tile(winners, 2)]
        steps = (rng.permutation(own) - rng.permutation(own)) * rng.random((len(own), 1))
        steps += rng.normal(size=own.shape) * 10 ** rng.uniform(-4, -0.5, (len(own), 1))
        rows = np.unique(np.vstack([best, own, space.snap(own + steps)]), axis=0)
    return np.asarray(np.nan_to_num(errors[winners, np.arange(_SURFACES)]).mean(axis=0))
