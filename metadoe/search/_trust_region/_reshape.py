"""How the adaptive search's trust region changes its size and shape after a step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from metadoe.factors import Array
from metadoe.search._trust_region._local_model import batch_size
from metadoe.search._trust_region._moves import Move
from metadoe.search._trust_region._region import TrustRegion

ERRORS = 2.7  # the rise to the region's edge that is wanted, in standard errors of the slope,
FLOORS = 1.8  # and in standard deviations of the noise that no shrinking removes
PACE = (0.55, 1.6)  # the most that an axis changes in one step, for one factor


class Lesson(NamedTuple):
    """What a step taught beyond its model.

    `centre` is the winner and `drift` a fading sum of the recent steps. The region must contract by
    `shrink` if that is below 1, but not below the size `least`. `floor` is that of `Noise`.
    """

    centre: Array
    drift: Array
    shrink: float
    least: float
    floor: float


def reshape(move: Move, lesson: Lesson) -> TrustRegion:
    """The next region, with the axes of the model's curvature, longer where the search drifts."""
    region, pace = move.region, len(move.step) ** -0.25
    axes, wanted, error = _wanted(move, lesson)
    factors = np.clip(wanted**0.7, *np.power(PACE, pace))
    if lesson.shrink < 1:
        factors /= max(1, _typical(factors) / lesson.shrink**pace)
    factors *= max(1, lesson.least / (_typical(factors) * region.size))
    stretch = (axes * factors) @ axes.T

    drift = region.inverse @ lesson.drift
    if (longer := min(np.abs(drift).max() / 1.1, 1.5)) > 1:
        drift /= np.linalg.norm(drift)
        stretch += max(longer - drift @ stretch @ drift, 0) * np.outer(drift, drift)
    return region.moved(lesson.centre, stretch, _widest(move, lesson, error))


def _wanted(move: Move, lesson: Lesson) -> tuple[Array, Array, float]:
    """The axes of curvature, the stretch that each asks for, and the slopes' standard error.

    An axis should be just long enough for the response to rise visibly along it. A wall that
    stopped the step counts as curvature.
    """
    model, (walls, push) = move.model, move.walls
    bends, axes = np.linalg.eigh(move.derivatives[1] + 2 * (walls.T * push) @ walls)
    line = model.basis(move.step / 2 + np.linspace(-1, 1, 5)[:, None, None] * axes.T)
    far_low, low, middle, high, far_high = line @ model.estimates
    bend = far_high + far_low - 2 * middle
    cubic = np.abs((far_high - far_low) / 2 - (high - low)) * 4 / 3
    quartic = np.abs(bend / 2 - 2 * (high + low - 2 * middle)) * 4 / 3
    error = model.error(line[3] - line[1])
    error = np.sqrt((np.mean(error**2) + error**2) / 2) + 1e-200
    rise = np.maximum(np.maximum(np.abs(bends), np.abs(bend)) / 2 + 0.4 * cubic, error / 2)

    gain = move.gain / len(rise) if np.array_equal(lesson.centre, move.point) else 0.0
    needed = np.sqrt(np.maximum(ERRORS * error * move.real, gain) / rise)
    # Against noise that shrinking does not lessen, width helps for as long as a quadratic holds.
    trusted = np.cbrt(6 * error / (cubic + quartic + 1e-3 * error))
    # As runs gather, noise matters less and a misfit too slight to show matters more.
    gathered = max(1, model.near / (12 * batch_size(len(rise)))) ** 0.35
    useful = np.minimum(np.sqrt(FLOORS * _floor(move, lesson) / gathered / rise), trusted)
    even = np.minimum(0.67 * np.sqrt(_typical(rise) / rise), 1.3)
    return axes, np.max([needed, useful, even], axis=0), float(error.mean())


def _widest(move: Move, lesson: Lesson, error: float) -> Array:
    """Near a bound a factor's radius follows its distance, unless that would hide its effect."""
    region, (gradient, hessian) = move.region, move.derivatives
    normals, radii, room = region.normals, region.radii, 1 - np.abs(lesson.centre)
    effect = np.abs(normals @ gradient) + np.abs(((normals @ hessian) * normals).sum(axis=1)) / 2
    idle = (effect < 2 * error) & (room >= 0.6 * (1 - np.abs(region.centre)))
    change = np.maximum(np.where(idle, 1.2, 0.5), 3 * _floor(move, lesson) / (effect + error))
    others = radii[room > radii / 2]
    least = max(0.02, 0.4 * np.median(others) if len(others) else 0)
    return np.asarray(
        np.minimum(np.maximum(np.maximum(1.4 * room, least), change * radii), 2 - room)
    )


def _floor(move: Move, lesson: Lesson) -> float:
    """The noise floor, discounted where it is a small part of the scatter."""
    return lesson.floor * min(1, 1.5 * lesson.floor / move.model.scatter)


def _typical(values: Array) -> float:
    return math.exp(np.log(values).mean())
