"""Box and Wilson's method: planes and steepest paths, then a quadratic around the optimum."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from metadoe.designs._factorial import smallest_fraction
from metadoe.display import number
from metadoe.errors import ArgumentError, MetadoeWarning, listing
from metadoe.factors import Array, Factor, Factors
from metadoe.metamodels import Polynomial, fit
from metadoe.optimization._best import best_setting
from metadoe.optimization._canonical import Canonical, canonical
from metadoe.optimization._optimum import Optimum, Stop, confirm
from metadoe.optimization._steps import Step
from metadoe.optimization._trials import Trials
from metadoe.optimization._trust import Lattice
from metadoe.terms import Terms

MAX_FACTORS = 15
CENTRES = 4
RADIUS = 0.2
LEVEL = 0.05


class Textbook:
    """The method's state. Each step is a method, which names the next one."""

    def __init__(self, trials: Trials, start: Array) -> None:
        factors, k = trials.factors, len(start)
        if text := [name for name in factors if factors.is_text(name)]:
            raise ArgumentError(
                f"The textbook method needs numeric factors, not the levels of {listing(text)}. "
                "Use method='adaptive', or choose a level in fixed=."
            )
        if k > MAX_FACTORS:
            raise ArgumentError(
                f"The textbook method takes up to {MAX_FACTORS} factors, not {k}. "
                "Use method='adaptive', or screen them first."
            )
        self.trials, self.steps, self._lattice = trials, list[Step](), Lattice(factors)
        self._cube = smallest_fraction(k, 5).matrix().astype(float)
        self._screen = smallest_fraction(k, 4 if k > 5 else 5).matrix().astype(float)
        trials.require(len(self._screen) + CENTRES, "The textbook method")
        self._replications = max(1, trials.left // (10 * self._cost))
        self._stops = [Stop(0, "start", start, math.nan, RADIUS)]
        self._model: Any = None
        self._next: Callable[[], None] | None = None
        self._point, self._radius = start, RADIUS
        self.restart(None, None)

    @property
    def done(self) -> bool:
        """Whether the method has ended, or cannot pay for its next step."""
        costs = {self._plane: len(self._screen) + CENTRES, self._path: 1}
        return self._next is None or self.trials.left < costs.get(self._next, self._missing)

    def restart(self, point: Array | None, radius: float | None) -> None:
        """Make the next step a plane in a new region."""
        self._point = self._lattice.snap(self._point if point is None else point)
        self._kind = "unresolved"
        self._open(self._radius if radius is None else radius, self._plane)

    def step(self) -> Step:
        """Take the next step."""
        if self._next is None or self.done:
            raise ArgumentError(
                "The search has ended, or its budget cannot pay for another step. Call finish()."
            )
        self._next()
        return self.steps[-1]

    def finish(self) -> Optimum:
        """Take the remaining steps, then confirm."""
        while not self.done:
            self.step()
        return confirm(self.trials, self._point, self._kind, self._stops, steps=self.steps)

    @property
    def _cost(self) -> int:
        return len(self._cube) + 2 * len(self._lattice) + CENTRES

    @property
    def _missing(self) -> int:
        """The runs that a composite design lacks, without replication."""
        return self._cost - len(self._cube) * (len(self._y) > 0 and self._reusable)

    @property
    def _reusable(self) -> bool:
        return np.array_equal(self._cube, self._screen)

    def _open(self, radius: float, then: Callable[[], None]) -> None:
        """Lay a region around the best point, moved inwards where it would cross a bound."""
        lattice, self._radius, self._next = self._lattice, min(radius, 1.0), then
        half = np.minimum(np.maximum(self._radius, lattice.spacing(self._point)), 1)
        centre = lattice.snap(np.clip(self._point, half - 1, 1 - half))
        self._low = np.minimum(lattice.snap(centre - half), lattice.snap(centre, -1))
        self._high = np.maximum(lattice.snap(centre + half), lattice.snap(centre, 1))
        self._x, self._y = np.empty((0, len(centre))), np.empty(0)

    def _place(self, local: Array) -> Array:
        return self._lattice.snap((self._low + self._high + local * (self._high - self._low)) / 2)

    def _run(self, local: Array, replications: int) -> None:
        x = np.repeat(self._place(local), min(replications, self.trials.left // len(local)), axis=0)
        self._x, self._y = np.vstack([self._x, x]), np.append(self._y, self.trials.fresh(x))

    def _plane(self) -> None:
        """Fit a plane to a factorial design, and weigh its slope against the curvature."""
        k = len(self._point)
        self._run(np.vstack([self._screen, np.zeros((CENTRES, k))]), self._replications)
        if (model := self._fit("linear")) is None:
            return self._retreat("plane")
        centre = self._place(np.zeros(k))
        middle = (self._x == centre).all(axis=1)
        residuals = self._y - model._at(self._local(self._x))
        bend = _mean(residuals[~middle]) - _mean(residuals[middle])
        variance, df = _pure_error(self._x, self._y)
        slopes = model._estimates[1:]
        level = float(model._at(self._local(centre))[0])
        downhill = -self.trials.sign if self.trials.target is None else self.trials.target - level
        self._direction = np.sign(downhill) * slopes
        edge = np.where(self._direction > 0, self._high, -self._low) == 1
        free = slopes[~edge]

        variance += (1e-10 * np.nanmax(np.abs(self._y))) ** 2 + 1e-300
        corners, centres = (~middle).sum(), max(middle.sum(), 1)
        p_slope = scipy.stats.f.sf(corners * _mean(free**2) / variance, max(len(free), 1), df)
        p_bend = scipy.stats.f.sf(bend**2 / (1 / corners + 1 / centres) / variance, 1, df)
        facts = {
            "slopes (coded)": dict(zip(model.factors, slopes, strict=True)),
            "p of the slopes": p_slope,
            "corners less centre": bend,
            "p of the curvature": p_bend,
        }
        self._point, runs = centre, self._table(self._x, self._y)
        # For a round bowl this puts the bottom within two coded units of the centre.
        curved = p_bend < LEVEL and k * np.linalg.norm(free) < 4 * abs(bend)
        self._next = self._quadratic
        if self.trials.target is not None and abs(downhill) < np.abs(slopes).sum():
            decision = "The target lies within this region: add axial points and fit a quadratic."
        elif curved:
            decision = "Curvature outweighs the slope: add axial points and fit a quadratic."
        elif p_slope < LEVEL:
            decision, self._next = "The slope is clear: walk the steepest path.", self._path
        elif edge.all() or self._radius == 1 or self.trials.left < 3 * self._cost:
            decision = "No slope leads out of this region: add axial points and fit a quadratic."
        else:
            decision = "Neither slope nor curvature stands out of the noise: double the region."
            self._record("plane", runs, level, facts, decision)
            return self._open(2 * self._radius, self._plane)
        return self._record("plane", runs, level, facts, decision)

    def _path(self) -> None:
        """Stride down the plane, sliding along any bound, until two strides in a row are worse."""
        trials, start = self.trials, self._point
        half = (self._high - self._low) / 2
        points, position = [start], start
        runs = [self._y[(self._x == start).all(axis=1)]]
        losses = [float(trials.loss(np.array(_mean(runs[0]))))]
        while trials.left and len(losses) - np.argmin(losses) < 3:
            heading = np.where(position * np.sign(self._direction) < 1, self._direction, 0)
            if not heading.any():
                break
            position = np.clip(position + half * heading / np.linalg.norm(heading), -1, 1)
            points.append(self._lattice.snap(position))
            repeats = min(2 * self._replications, trials.left)
            runs.append(trials.fresh(np.tile(points[-1], (repeats, 1))))
            losses.append(float(trials.loss(np.array(_mean(runs[-1])))))
        best = int(np.argmin(losses))
        self._point = points[best]
        table = self._table(np.repeat(points, list(map(len, runs)), axis=0), np.concatenate(runs))
        decision = (
            f"Stride {best} is the best, at {self._where}: fit a new plane there."
            if best
            else "No stride improves on the centre: add axial points and fit a quadratic."
        )
        self._record("path", table, _mean(runs[best]), {}, decision)
        if best:
            self._open(self._radius, self._plane)
        else:
            self._next = self._quadratic

    def _quadratic(self, *, last: bool = False) -> None:
        """Complete a central composite design, fit a quadratic, and go to its best point."""
        trials, k = self.trials, len(self._point)
        axial = len(self._cube) ** 0.25 * np.vstack([np.eye(k), -np.eye(k)])
        cube = self._cube[: self._missing - 2 * k - CENTRES]
        replications = trials.left if last else self._replications
        self._run(np.vstack([cube, axial, np.zeros((CENTRES, k))]), replications)
        if (model := self._fit("quadratic")) is None:
            return self._retreat("quadratic")
        with warnings.catch_warnings(action="ignore", category=MetadoeWarning):
            best = best_setting(model, trials.goal)
            shape = canonical(model) if model._terms.degree == 2 else None
        self._point = point = self._lattice.snap(trials.factors.code(best.point)[0])
        tried = self._x[np.isfinite(self._y)]
        on_edge = np.isclose(point, tried.min(axis=0)) | np.isclose(point, tried.max(axis=0))
        bound = np.isclose(np.abs(point), 1)
        outside = (on_edge & ~bound).any() or not (best.inside or bound.any())
        misfit = self._misfit(model)
        kind = shape.kind if shape else "ridge"
        runs, facts = self._table(self._x, self._y), {"stationary point": kind}

        if trials.target is not None and best.reached:
            self._kind, outside = "target", False
        elif not self._explains(model):
            self._kind = "unresolved"
        elif bound.any():
            self._kind = "unresolved" if outside else "boundary"
        else:
            self._kind = "unresolved" if outside and kind != "ridge" else kind
            self._kind = "minimum" if self._kind == "maximum" else self._kind
        found = f"The quadratic is best at {self._where}"
        radius, then = self._radius, self._last
        if last or trials.left < self._cost:
            decision = f"{found}: confirm that with fresh runs."
        elif outside and trials.left >= 2 * self._cost * self._replications:
            decision, then = f"{found}, on the region's edge: move there.", self._quadratic
        elif misfit < LEVEL / 5 and radius > 1e-3:
            decision = f"{found}, but it fits badly: halve the region around that point."
            radius = radius / 2
            then = self._quadratic if trials.left >= 3 * self._cost * self._replications else then
        elif misfit > 2 * LEVEL and shape and shape._flat.any() and trials.target is None:
            decision = f"{found}, but the curvature is faint: centre one last, wider design there."
            radius = 2 * radius
        else:
            decision = f"{found}: centre one last design there, with the runs that are left."
        self._record("quadratic", runs, best.predicted, facts, decision, shape)
        self._open(radius, then)
        self._next = None if last else then
        return None

    def _last(self) -> None:
        self._quadratic(last=True)

    def _retreat(self, action: str) -> None:
        """Go on from the best run, in a smaller region; or, with none, in a larger one."""
        some = np.isfinite(self._y).any()
        self._point = self._x[np.argmin(self.trials.loss(self._y))] if some else self._point
        decision = f"Too many runs failed: {'halve' if some else 'double'} the region."
        self._record(action, self._table(self._x, self._y), math.nan, {}, decision)
        self.restart(None, self._radius * (0.5 if some else 2))

    def _fit(self, degree: str) -> Any:
        """The model in the region's own coding, or None if too many runs failed."""
        factors, runs = self.trials.factors, self._table(self._x, self._y)
        ends = factors.decode(np.array([self._low, self._high]))
        local = {
            name: replace(factor, low=ends[name][0], high=ends[name][1])
            if isinstance(factor, Factor)
            else Factor(*ends[name])
            for name, factor in factors.items()
        }
        terms = Terms.of(degree, Factors(local))
        curved = [runs[name].nunique() > 2 for name in factors]
        names = [terms.name(t) for t in terms.terms if len(set(t)) == len(t) or curved[t[0]]]
        matrix = Terms.of(names[1:], terms.factors).matrix(terms.factors.code(runs))
        self._model = None
        if len(runs) and np.linalg.matrix_rank(matrix) == len(names):
            with warnings.catch_warnings(action="ignore", category=MetadoeWarning):
                family = Polynomial(terms=names[1:])
                self._model = fit(runs, runs.columns[-1], family, factors=local)
        return self._model

    def _misfit(self, model: Any) -> float:
        """The p-value of the lack of fit; 1 if nothing is left to test it with."""
        done = np.isfinite(self._y)
        variance, df = _pure_error(self._x, self._y)
        spare = done.sum() - len(model._estimates) - df
        squares = np.sum((self._y - model._at(self._local(self._x)))[done] ** 2) - variance * df
        variance += (1e-8 * np.abs(self._y[done]).max()) ** 2 + 1e-300
        return float(scipy.stats.f.sf(squares / spare / variance, spare, df)) if spare > 0 else 1.0

    def _explains(self, model: Any) -> bool:
        """Whether the model accounts for more of the runs' variation than chance would."""
        terms = len(model._estimates) - 1
        spare = max(np.isfinite(self._y).sum() - terms - 1, 1)
        return bool(model.r2 > scipy.stats.beta.isf(LEVEL, terms / 2, spare / 2))

    def _local(self, x: Array) -> Array:
        return np.asarray(self._model.factors.code(self.trials.factors.decode(x)))

    @property
    def _where(self) -> str:
        return number(self.trials.settings(self._point)[0])

    def _table(self, x: Array, y: Array) -> pd.DataFrame:
        table = self.trials.factors.decode(x)
        table[self.trials.response or "response"] = y
        return table[np.isfinite(y)].reset_index(drop=True)

    def _record(
        self,
        action: str,
        runs: pd.DataFrame,
        predicted: float,
        facts: dict[str, Any],
        decision: str,
        shape: Canonical | None = None,
    ) -> None:
        point, serial = self.trials.settings(self._point)[0], len(self.steps) + 1
        self.steps.append(Step(serial, action, runs, self._model, shape, point, facts, decision))
        self._stops.append(Stop(self.trials.used, action, self._point, predicted, self._radius))


def _mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else math.nan


def _pure_error(x: Array, y: Array) -> tuple[float, int]:
    """The variance among runs at the same point, and its degrees of freedom (at least 1)."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    _, group, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    means = np.bincount(group.ravel(), y) / counts
    df = max(len(y) - len(counts), 1)
    return float(np.sum((y - means[group.ravel()]) ** 2) / df), df
