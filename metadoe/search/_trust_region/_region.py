"""The region of the coded box in which a search works."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metadoe.factors import Array
from metadoe.search._lattice import Lattice, on_grid

# Nearing a bound in stages costs steps, but keeps runs away from costs that soar there.
BOUND_APPROACH = 0.77  # the share of the way to a bound that one step may go; more is bolder
AT_BOUND_RADII = 0.1  # within this many radii a step may go all the way; more saves steps
AT_BOUND_CODED = 0.013  # the same in coded units, so that a small region gets there too
DISCRETE_REACH = 0.8  # least radius, in spacings of a discrete factor; less may never change it


@dataclass(frozen=True)
class TrustRegion:
    """The settings `centre + axes @ u`, for local coordinates u from -1 to 1.

    `shape` is `axes @ axes.T`. Of all such axes, those nearest to the factors' own are used.
    """

    lattice: Lattice
    centre: Array
    shape: Array

    @cached_property
    def radii(self) -> Array:
        return np.sqrt(np.diag(self.shape))

    @cached_property
    def axes(self) -> Array:
        values, vectors = np.linalg.eigh(self.shape / np.outer(self.radii, self.radii))
        root = (vectors * np.sqrt(np.maximum(values, 1e-10))) @ vectors.T
        return np.asarray(self.radii[:, None] * root)

    @cached_property
    def normals(self) -> Array:
        """For each factor, the local unit vector along which it grows fastest."""
        return self.axes / self.radii[:, None]

    @cached_property
    def inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self.normals) / self.radii, dtype=float)

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """How far each factor may go now. A bound is neared in stages: costs often soar there."""
        room = np.array([1 + self.centre, 1 - self.centre])
        close = room < np.maximum(AT_BOUND_RADII * self.radii, AT_BOUND_CODED)
        free = self.lattice.discrete | close
        down, up = np.where(free, 0, (1 - BOUND_APPROACH) * room)
        return down - 1, 1 - up

    @property
    def size(self) -> float:
        """The geometric mean of the lengths of the axes."""
        return float(np.exp(np.linalg.slogdet(self.axes)[1] / len(self.centre)))

    def local(self, x: Array) -> Array:
        return (x - self.centre) @ self.inverse.T

    def coded(self, u: Array) -> Array:
        return self.centre + u @ self.axes.T

    def place(self, u: Array) -> Array:
        """Local points as settings that can be run, squeezed where they would pass the limits."""
        x = self.coded(u)
        low, high = self.limits
        for j in np.flatnonzero((x < low).any(axis=0) | (x > high).any(axis=0)):
            offset = x[:, j] - self.centre[j]
            room = np.where(offset < 0, self.centre[j] - low[j], high[j] - self.centre[j])
            squeezed = offset * np.minimum(1, room / self.radii[j])
            # Factors that vary with this one follow it, so that the points stay on a ridge.
            x += np.outer(squeezed - offset, self.shape[j] / self.shape[j, j])
        return self.runnable(x)

    def runnable(self, x: Array) -> Array:
        """The nearest settings that are within the limits and can be run."""
        x = np.clip(x, *self.limits)
        tidy = self.centre + on_grid(x - self.centre, 1 / np.linalg.norm(self.inverse, axis=0))
        return self.lattice.snap(np.where(1 - np.abs(x) < 1e-9, np.sign(x), tidy))

    def moved(self, centre: Array, stretch: Array, widest: Array) -> TrustRegion:
        """The region around `centre`, stretched in local coordinates, with radii up to `widest`."""
        axes = self.axes @ stretch
        for j in np.flatnonzero(np.linalg.norm(axes, axis=1) > widest):
            size = np.linalg.norm(axes[j])
            along = axes[j] / size
            axes -= max(0, 1 - widest[j] / size) * np.outer(axes @ along, along)
        # Whatever the other factors do, a discrete one must still reach its neighbouring values.
        least = np.maximum(DISCRETE_REACH * self.lattice.spacing(centre), 1e-10)
        alone = 1 / (np.linalg.inv(axes) ** 2).sum(axis=0)
        shape = axes @ axes.T + np.diag(np.maximum(least**2 - alone, 0))
        return TrustRegion(self.lattice, centre, shape)
