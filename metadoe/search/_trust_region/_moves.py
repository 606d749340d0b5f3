"""What the adaptive search reads from a local model: where to go, and what lies there."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from metadoe.factors import Array
from metadoe.search._trust_region._evidence import Fence
from metadoe.search._trust_region._local_model import LocalModel
from metadoe.search._trust_region._region import TrustRegion


@dataclass(frozen=True)
class Move:
    """The best step on a model, and the surface's shape where that step ends.

    `noise` is the standard deviation that common random numbers leave; infinite while unknown.
    """

    model: LocalModel
    region: TrustRegion
    fence: Fence | None
    target: float | None
    noise: float

    def loss(self, value: Array) -> Array:
        """What is minimised: the model's value, or its distance from the target, rounded off."""
        if self.target is None:
            return value
        return np.asarray(np.hypot(self.model.level + value - self.target, 0.1 * self.model.scale))

    @cached_property
    def point(self) -> Array:
        """The best setting, held back towards the centre as far as the slopes are uncertain."""
        model, region, k = self.model, self.region, self.model.basis.k
        brake = 0.75 * math.sqrt(np.abs(np.diag(model.covariance)[:k]).mean())
        # One noisy batch must not send every factor the whole way, however slight its slope.
        slopes = math.sqrt(np.mean(model.estimates[:k] ** 2))
        brake += slopes * min(0.25, 0.75 * self.noise / model.scale)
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

        rows, room = self._constraints
        limits = {"type": "ineq", "fun": lambda u: room - rows @ u, "jac": lambda u: -rows}
        best = scipy.optimize.minimize(
            cost,
            np.zeros(k),
            jac=slope,
            method="SLSQP",
            bounds=[(-1, 1)] * k,
            constraints=[limits] if len(room) else [],
            options={"ftol": 1e-7, "maxiter": 40},
        ).x
        return self._walk(region.runnable(region.coded(np.nan_to_num(best))), cost)

    def _walk(self, x: Array, cost: Callable[[Array], Array]) -> Array:
        """Mend the rounding of discrete factors, by moving one at a time to a better neighbour."""
        lattice, (rows, room) = self.region.lattice, self._constraints
        for _ in range(2 * lattice.discrete.sum()):
            steps = [np.diag(lattice.snap(x, shift) - x) for shift in (1, -1)]
            others = np.vstack([x, *(x + step for step in steps)])
            u = self.region.local(others)
            barred = (np.abs(u).max(axis=1) > 1.5) | (u @ rows.T > room + 1e-6).any(axis=1)
            if not (choice := np.argmin(np.where(barred, np.inf, cost(u)))):
                break
            x = lattice.snap(others[choice])
        return x

    @cached_property
    def _constraints(self) -> tuple[Array, Array]:
        """The limits and the fence, as `rows @ u <= room`, where a step could reach them."""
        region, (low, high) = self.region, self.region.limits
        rows = np.vstack([-region.normals, region.normals])
        room = (np.array([region.centre - low, high - region.centre]) / region.radii).ravel()
        if self.fence is not None:
            rows = np.vstack([rows, self.fence.normal])
            room = np.append(room, max(self.fence.offset, -0.3))
        reached = room < np.abs(rows).sum(axis=1)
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
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and Hessian at the step's end, signed so that lower is better."""
        sign = -1 if self.miss < 0 else 1
        return sign * self.model.gradient(self.step), sign * self.model.hessian(self.step)

    @cached_property
    def walls(self) -> tuple[Array, Array]:
        """The directions in which the step is stopped, and how steeply the model falls there."""
        gradient = self.derivatives[0]
        steepness = float(np.linalg.norm(gradient))
        if self.target is not None and abs(self.miss) < steepness / 2:
            return gradient[None] / steepness, np.array([steepness])
        rows, room = self._constraints
        rows = rows[rows @ self.step > room - 1e-4]
        push = np.linalg.lstsq(rows.T, -gradient, rcond=1e-6)[0] if len(rows) else np.empty(0)
        return rows[push > 0], push[push > 0].astype(float)

    @property
    def real(self) -> float:
        """The share of the model's uncertainty that is due to noise, not to a poor fit."""
        return min(1.0, 2 * self.noise / self.model.scatter)

    @cached_property
    def _doubt(self) -> float:
        """The standard error of the model's differences around the step's end."""
        basis, eye = self.model.basis, np.eye(len(self.step))
        around = self.region.local(self.region.place(self.step + np.vstack([eye, -eye]) / 2))
        return float(self.model.error(basis(around) - basis(self.step)).mean())

    def is_final(self, span: float) -> bool:
        """Whether the model sees no more to gain, and sees well beside the response's `span`."""
        negligible = max(3 * self._doubt * self.real, 1e-7 * span)
        return self.gain <= negligible and self._doubt < span / 10

    @property
    def kind(self) -> str:
        """What lies at the step's end."""
        model, walls, here = self.model, self.walls[0], self.model.basis(self.step)
        if self.target is not None and abs(self.miss) <= 3 * self._doubt + 0.01 * model.scale:
            return "target"
        inward = (model.basis(self.step - walls) - here) * (-1 if self.miss < 0 else 1)
        if (inward @ model.estimates > 2 * model.error(inward)).any():
            return "boundary"
        bends, axes = np.linalg.eigh(self.derivatives[1])
        line = model.basis(self.step + np.array([-0.5, 0, 0.5])[:, None, None] * axes.T)
        errors = 4 * model.error(line[0] - 2 * line[1] + line[2]) + 1e-6 * np.abs(bends).max()
        unsure = bends <= 2.5 * errors
        # An axis is flat if, per coded unit, its curvature is surely far below the greatest.
        lengths = ((self.region.axes @ axes) ** 2).sum(axis=0)
        flat = (np.abs(bends) + 2 * errors) / lengths < 0.15 * ((bends - errors) / lengths).max()
        if unsure.all() or (bends[~flat] <= errors[~flat] / 2).any():
            return "unresolved"
        return "ridge" if (unsure & flat).any() else "minimum"
