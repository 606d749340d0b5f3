"""Box and Wilson's method: planes and steepest paths, then a quadratic around the optimum."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from metadoe.designs import smallest_fraction
from metadoe.display import number
from metadoe.errors import ArgumentError, MetadoeWarning, listing
from metadoe.factors import Array
from metadoe.search._lattice import Lattice, on_grid
from metadoe.search._objective import Trials, mean_of
from metadoe.search._result import Optimum, Stop, confirm
from metadoe.search._step import Step
from metadoe.search._textbook._local_experiment import Patch
from metadoe.surfaces import Canonical, best_setting, canonical

MAX_FACTORS = 15
CENTRES = 4
RADIUS = 0.2
ALPHA = 0.05
AUGMENT = "add axial points and fit a quadratic."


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
        cube, centres = smallest_fraction(k, 5).matrix(), np.zeros((CENTRES, k))
        screen = cube if k <= 5 else smallest_fraction(k, 4).matrix()
        star = len(cube) ** 0.25 * np.vstack([np.eye(k), -np.eye(k)])
        self._factorial = np.vstack([screen, centres])
        self._composite = np.vstack([cube, star, centres])
        self._addition = self._composite[len(cube) if screen is cube else 0 :]
        trials.require(len(self._factorial), "The textbook method")

        self.steps: list[Step] = []
        self._trials, self._lattice = trials, Lattice(factors)
        self._replications = max(1, trials.left // (10 * len(self._composite)))
        self._stops = [Stop(0, "start", start, math.nan, RADIUS)]
        self._point, self._kind = self._lattice.snap(start), "unresolved"
        self._patch = Patch(trials, self._point, RADIUS)
        self._next: Callable[[], None] | None = self._plane
        self._heading = np.zeros(k)

    @property
    def done(self) -> bool:
        """Whether the method has ended, or cannot pay for its next step."""
        costs = {self._plane: len(self._factorial), self._path: 1}
        return self._next is None or self._trials.left < costs.get(self._next, len(self._missing))

    def restart(self, point: Array | None, radius: float | None) -> None:
        """Make the next step a plane in a new region."""
        self._point = self._lattice.snap(self._point if point is None else point)
        self._kind = "unresolved"
        self._open(self._patch.radius if radius is None else radius, self._plane)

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
        return confirm(self._trials, self._point, self._kind, self._stops, steps=self.steps)

    @property
    def _missing(self) -> Array:
        """What the region lacks of a central composite design."""
        return self._addition if len(self._patch.y) else self._composite

    def _open(self, radius: float, then: Callable[[], None] | None) -> None:
        self._patch, self._next = Patch(self._trials, self._point, radius), then

    def _plane(self) -> None:
        """Fit a plane to a factorial design, and weigh its slope against the curvature."""
        trials, patch = self._trials, self._patch
        patch.run(self._factorial, self._replications)
        if (model := patch.fit("linear")) is None:
            self._retreat("plane")
            return
        slopes, level = patch.polynomial.values[1:], float(patch.predict(patch.centre)[0])
        wanted = -trials.sign if trials.target is None else trials.target - level
        self._point, self._heading = patch.centre, np.sign(wanted) * slopes
        free = slopes[np.where(self._heading > 0, patch.high, -patch.low) < 1]
        p_slope, (bend, p_bend) = patch.slope_p(free), patch.curvature()
        facts = {
            "slopes (coded)": dict(zip(model.factors, slopes, strict=True)),
            "p of the slopes": p_slope,
            "corners less centre": bend,
            "p of the curvature": p_bend,
        }
        self._next = self._quadratic
        if trials.target is not None and abs(wanted) < np.abs(slopes).sum():
            decision = f"The target lies within this region: {AUGMENT}"
        elif p_bend < ALPHA and len(slopes) * np.linalg.norm(free) < 4 * abs(bend):
            # For a round bowl this puts the bottom within two coded units of the centre.
            decision = f"Curvature outweighs the slope: {AUGMENT}"
        elif p_slope < ALPHA:
            decision, self._next = "The slope is clear: walk the steepest path.", self._path
        elif not len(free) or patch.radius == 1 or trials.left < 3 * len(self._composite):
            decision = f"No slope leads out of this region: {AUGMENT}"
        else:
            decision = "Neither slope nor curvature stands out of the noise: double the region."
            self._next = self._plane
        self._record("plane", level, decision, facts)
        if self._next == self._plane:
            self._open(2 * patch.radius, self._plane)

    def _path(self) -> None:
        """Stride down the plane, sliding along any bound, until two strides in a row are worse."""
        trials, patch, position = self._trials, self._patch, self._point
        points, runs = [position], [patch.y[(patch.x == position).all(axis=1)]]
        best = 0
        while trials.left and len(points) - best < 3:
            heading = np.where(position * np.sign(self._heading) < 1, self._heading, 0)
            if not heading.any():
                break
            stride = (patch.high - patch.low) / 2 * heading / np.linalg.norm(heading)
            position = np.clip(position + on_grid(stride, patch.radius), -1, 1)
            points.append(self._lattice.snap(position))
            repeats = min(2 * self._replications, trials.left)
            runs.append(trials.fresh(np.tile(points[-1], (repeats, 1))))
            best = int(np.argmin(trials.loss(np.array([mean_of(y) for y in runs]))))
        self._point, self._next = points[best], self._quadratic
        table = trials.table(np.repeat(points, list(map(len, runs)), axis=0), np.concatenate(runs))
        decision = f"No stride improves on the centre: {AUGMENT}"
        if best:
            decision = f"Stride {best} is the best, at {self._where}: fit a new plane there."
        self._record("path", mean_of(runs[best]), decision, {}, runs=table)
        if best:
            self._open(patch.radius, self._plane)

    def _quadratic(self, *, last: bool = False) -> None:
        """Complete a central composite design, fit a quadratic, and go to its best point."""
        trials, patch = self._trials, self._patch
        patch.run(self._missing, trials.left if last else self._replications)
        if (model := patch.fit("quadratic")) is None:
            self._retreat("quadratic")
            return
        with warnings.catch_warnings(action="ignore", category=MetadoeWarning):
            best = best_setting(model, trials.goal)
            shape = canonical(model) if patch.polynomial.terms.degree == 2 else None
        coded = on_grid(trials.factors.code(best.point)[0], patch.radius)
        self._point = point = self._lattice.snap(coded)
        bound = np.isclose(np.abs(point), 1)
        edge = np.isclose(point, patch.x.min(axis=0)) | np.isclose(point, patch.x.max(axis=0))
        outside = (edge & ~bound).any() or not (best.inside or bound.any())
        kind, misfit = shape.kind if shape else "ridge", patch.misfit_p()
        if trials.target is not None and best.reached:
            self._kind, outside = "target", False
        elif patch.model_p() > ALPHA or (outside and (kind != "ridge" or bound.any())):
            self._kind = "unresolved"
        else:
            self._kind = "boundary" if bound.any() else "minimum" if kind == "maximum" else kind

        designs = trials.left / (len(self._composite) * self._replications)
        radius, then, rest = patch.radius, self._last, "with the runs that are left."
        if ended := last or trials.left < len(self._composite):
            decision = ": confirm that with fresh runs."
        elif outside and designs >= 2:
            decision, then = ", on the region's edge: move there.", self._quadratic
        elif misfit < ALPHA / 5 and radius > 1e-3:
            decision = ", but it fits badly: halve the region around that point."
            radius, then = radius / 2, self._quadratic if designs >= 3 else self._last
        elif misfit > 2 * ALPHA and kind == "ridge" and trials.target is None:
            decision = f", but its curvature is faint: centre a wider design there, {rest}"
            radius = 2 * radius
        else:
            decision = f": centre one last design there, {rest}"
        facts = {"stationary point": kind, "p of the lack of fit": misfit}
        decision = f"The quadratic is best at {self._where}{decision}"
        self._record("quadratic", best.predicted, decision, facts, shape=shape)
        self._open(radius, None if ended else then)

    def _last(self) -> None:
        self._quadratic(last=True)

    def _retreat(self, action: str) -> None:
        """Go on from the best run, in a smaller region; or, with none, in a larger one."""
        patch, some = self._patch, len(self._patch.y) > 0
        self._point = patch.x[np.argmin(self._trials.loss(patch.y))] if some else self._point
        decision = f"Too many runs failed: {'halve' if some else 'double'} the region."
        self._record(action, math.nan, decision, {})
        self.restart(None, max(patch.radius * (0.5 if some else 2), 1e-6))

    @property
    def _where(self) -> str:
        return number(self._trials.settings(self._point)[0])

    def _record(
        self,
        action: str,
        predicted: float,
        decision: str,
        facts: dict[str, Any],
        *,
        runs: pd.DataFrame | None = None,
        shape: Canonical | None = None,
    ) -> None:
        trials, patch = self._trials, self._patch
        runs = trials.table(patch.x, patch.y) if runs is None else runs
        point, serial = trials.settings(self._point)[0], len(self.steps) + 1
        self.steps.append(Step(serial, action, runs, patch.model, shape, point, facts, decision))
        self._stops.append(Stop(trials.used, action, self._point, predicted, patch.radius))
