"""What the adaptive search reads from a local model: where to go, how to reshape, what it found."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from metadoe.factors import Array
from metadoe.optimization._local import LocalModel, distance
from metadoe.optimization._trust import TrustRegion
from metadoe.optimization._tune import T


class Fence(NamedTuple):
    """Runs begin to fail where `normal @ u` passes `offset`, and mostly do a `margin` later."""

    normal: Array
    offset: float
    margin: float


def find_fence(u: Array, failed: NDArray[Any]) -> Fence | None:
    """A plane between failed and successful runs, by logistic regression, if one explains them."""
    weights = 1 / (1 + distance(u) ** 4 / 4)
    if min(weights @ failed, weights @ ~failed) < 0.5:
        return None
    x, k = np.column_stack([np.ones(len(u)), u]), u.shape[1]
    ridge, b = np.diag([1e-3] + [0.03] * k), np.zeros(k + 1)
    for _ in range(12):
        p = scipy.special.expit(x @ b)
        bend = (x.T * (weights * (p * (1 - p) + 1e-3))) @ x + ridge
        b += np.linalg.solve(bend, x.T @ (weights * (failed - p)) - ridge @ b)
    share = weights @ failed / weights.sum()
    before = -weights @ np.log(np.where(failed, share, 1 - share))
    after = weights @ np.logaddexp(0, np.where(failed, -1, 1) * (x @ b))
    if 2 * (before - after) < k + 2 or after > before / 2:
        return None
    size = float(np.linalg.norm(b[1:]))
    return Fence(b[1:] / size, (-1.5 - b[0]) / size, 2.5 / size)


class Noise(NamedTuple):
    """Standard deviations of the part of a run's noise that common random numbers leave.

    `apart` holds between points across the region, and `floor` between points close together.
    """

    apart: float
    floor: float


@dataclass(frozen=True)
class Move:
    """The best step on a model, and the surface's shape where that step ends."""

    model: LocalModel
    region: TrustRegion
    fence: Fence | None
    target: float | None

    def loss(self, value: Array) -> Array:
        """What is minimised: the model's value, or its distance from the target, rounded off."""
        if self.target is None:
            return value
        return np.asarray(np.hypot(self.model.level + value - self.target, 0.1 * self.model.scale))

    @cached_property
    def point(self) -> Array:
        """The best setting, held back towards the centre as far as the slopes are uncertain."""
        model, region, k = self.model, self.region, self.model.basis.k
        brake = T.mu * math.sqrt(np.abs(np.diag(model.covariance)[:k]).mean())
        unit = max(np.abs(model.estimates).max(), brake)
        origin = float(self.loss(np.zeros(())))

        def cost(u: Array) -> Array:
            braked = self.loss(model.value(u)) + brake * (u**2).sum(axis=-1) / 2
            return np.asarray((braked - origin) / unit)

        def slope(u: Array) -> Array:
            gradient = model.gradient(u)
            if self.target is not None:
                value = model.value(u)
                gradient = gradient * (model.level + value - self.target) / self.loss(value)
            return (gradient + brake * u) / unit

        rows, room = self._constraints()
        limits = {"type": "ineq", "fun": lambda u: room - rows @ u, "jac": lambda u: -rows}
        best = scipy.optimize.minimize(
            cost,
            np.zeros(k),
            jac=slope,
            method="SLSQP",
            bounds=[(-T.step, T.step)] * k,
            constraints=[limits] if len(room) else [],
            options={"ftol": 1e-7, "maxiter": 40},
        ).x
        lattice = region.lattice
        x = lattice.snap(np.clip(region.coded(np.nan_to_num(best)), *region.limits))
        x = np.where(1 - np.abs(x) < 1e-9, np.sign(x), x)
        for _ in range(2 * lattice.discrete.sum()):
            steps = [np.diag(lattice.snap(x, shift) - x) for shift in (1, -1)]
            others = np.vstack([x, *(x + step for step in steps)])
            u = region.local(others)
            barred = (np.abs(u).max(axis=1) > 1.5) | (u @ rows.T > room + 1e-6).any(axis=1)
            if not (choice := np.argmin(np.where(barred, np.inf, cost(u)))):
                break
            x = lattice.snap(others[choice])
        return x

    def _constraints(self) -> tuple[Array, Array]:
        """The limits and the fence, as `rows @ u <= room`, where a step could reach them."""
        region, (low, high) = self.region, self.region.limits
        rows = np.vstack([-region.normals, region.normals])
        room = (np.array([region.centre - low, high - region.centre]) / region.radii).ravel()
        if self.fence is not None:
            rows = np.vstack([rows, self.fence.normal])
            room = np.append(room, max(self.fence.offset, -0.3))
        reached = room < np.abs(rows).sum(axis=1) * T.step
        return rows[reached], room[reached]

    @cached_property
    def step(self) -> Array:
        return self.region.local(self.point)

    @cached_property
    def gain(self) -> float:
        """The improvement that the model expects of the step."""
        return max(float(self.loss(np.zeros(())) - self.loss(self.model.value(self.step))), 0.0)

    @cached_property
    def miss(self) -> float:
        """The predicted response less the target; 0 without a target."""
        if self.target is None:
            return 0.0
        return float(self.model.level + self.model.value(self.step) - self.target)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        sign = -1 if self.miss < 0 else 1
        return sign * self.model.gradient(self.step), sign * self.model.hessian(self.step)

    @cached_property
    def _walls(self) -> tuple[Array, Array]:
        """The directions in which the step is stopped, and how steeply the model falls there."""
        gradient = self._derivatives[0]
        steepness = float(np.linalg.norm(gradient))
        if self.target is not None and abs(self.miss) < steepness / 2:
            return gradient[None] / steepness, np.array([steepness])
        rows, room = self._constraints()
        rows = rows[rows @ self.step > room - 1e-4]
        push = np.linalg.lstsq(rows.T, -gradient, rcond=1e-6)[0] if len(rows) else np.empty(0)
        return rows[push > 0], push[push > 0].astype(float)

    def reshape(self, noise: Noise, centre: Array, shrink: float, least: float) -> TrustRegion:
        """The next region: along each axis of curvature, as wide as it takes to see the rise.

        That is the largest of a few standard errors of the slope, the gain of the last step and,
        while no cubic or quartic term shows, the noise that no shrinking can remove. A `shrink`
        below 1 is the least by which the region must contract.
        """
        model, region, k = self.model, self.region, self.model.basis.k
        (gradient, hessian), (walls, push) = self._derivatives, self._walls
        bends, axes = np.linalg.eigh(hessian + 2 * (walls.T * push) @ walls)
        line = model.basis(self.step / 2 + np.linspace(-1, 1, 5)[:, None, None] * axes.T)
        far_low, low, middle, high, far_high = line @ model.estimates
        bend = far_high + far_low - 2 * middle
        cubic = np.abs((far_high - far_low) / 2 - (high - low)) * 4 / 3
        quartic = np.abs(bend / 2 - 2 * (high + low - 2 * middle)) * 4 / 3
        error = model.error(line[3] - line[1])
        error = np.sqrt((np.mean(error**2) + error**2) / 2) + 1e-200
        rise = np.maximum(np.maximum(np.abs(bends), np.abs(bend)) / 2 + T.odd * cubic, error / 2)

        progress = T.gain * self.gain / k * np.array_equal(centre, self.point)
        needed = np.sqrt(np.maximum(T.K * error * self._real(noise), progress) / rise)
        trusted = np.cbrt(T.k3 * error / (cubic + quartic + 1e-3 * error))
        useful = np.minimum(np.sqrt(T.c * noise.floor / rise), trusted)
        even = np.minimum(T.iso * np.sqrt(_typical(rise) / rise), 1.3)
        pace = k**-T.dim
        factors = np.clip(np.max([needed, useful, even], axis=0) ** T.damp, T.lo**pace, T.up**pace)
        if shrink < 1:
            factors /= max(1, _typical(factors) / shrink**pace)
        factors *= max(1, least / _typical(factors) / np.exp(np.linalg.slogdet(region.axes)[1] / k))

        # Near a bound a factor's radius follows its distance, until noise would hide its effect.
        normals = region.normals
        effect = np.abs(normals @ gradient) + np.abs(((normals @ hessian) * normals).sum(1)) / 2
        hidden = np.maximum(0.5, T.dw * noise.floor / (effect + 2 * error.mean()))
        widest = np.maximum(np.maximum(T.dik * (1 - np.abs(centre)), T.dfl), region.radii * hidden)
        widest = np.minimum(widest, 1 + np.abs(centre))
        return region.moved(centre, (axes * factors) @ axes.T, widest)

    def _real(self, noise: Noise) -> float:
        """The share of the model's uncertainty that is due to noise, not to a poor fit."""
        return min(1.0, 2 * noise.apart / self.model.scatter)

    def kind(self, noise: Noise, span: float) -> str:
        """What lies at the step's end. `span` is how much the response varies over the box."""
        model, walls = self.model, self._walls[0]
        here, eye = model.basis(self.step), np.eye(model.basis.k)
        around = self.region.local(self.region.place(self.step + np.vstack([eye, -eye]) / 2))
        doubt = float(model.error(model.basis(around) - here).mean())
        if self.gain > max(3 * doubt * self._real(noise), 1e-7 * span) or doubt > span / 10:
            return "unresolved"
        if self.target is not None and abs(self.miss) <= 3 * doubt + 1e-7 * span:
            return "target"
        inward = (model.basis(self.step - walls) - here) * (-1 if self.miss < 0 else 1)
        if (inward @ model.estimates > 2 * model.error(inward)).any():
            return "boundary"
        bends, axes = np.linalg.eigh(self._derivatives[1])
        line = model.basis(self.step + np.array([-0.5, 0, 0.5])[:, None, None] * axes.T)
        errors = 4 * model.error(line[0] - 2 * line[1] + line[2]) + 1e-6 * np.abs(bends).max()
        if (bends > 2 * errors).all():
            return "minimum"
        # An axis is flat if, per coded unit, its curvature is surely far below the greatest.
        lengths = ((self.region.axes @ axes) ** 2).sum(axis=0)
        unsure = bends <= 2 * errors
        flat = (np.abs(bends) + 2 * errors) / lengths < 0.2 * ((bends - errors) / lengths).max()
        return "ridge" if flat[unsure].all() and not unsure.all() else "unresolved"


def _typical(values: Array) -> float:
    return math.exp(np.log(values).mean())
