"""Least squares on the cells' means, with aliased columns set aside."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from metadoe.errors import ArgumentError
from metadoe.factors import Array
from metadoe.limits import check_memory
from metadoe.metamodels._data import Index, Sample

MAX_ENTRIES = 200_000_000  # of a model matrix: points times coefficients
_COPIES = 5  # of the model matrix that a fit holds at one time
_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class Solution:
    """estimates = inverse @ q' z, and the fitted z is q @ q' z."""

    kept: Index
    """The columns that were estimated."""
    aliases: dict[int, dict[int, float]]
    """Each other column as a combination of kept ones."""
    q: Array
    inverse: Array
    z: Array
    penalised: bool

    @cached_property
    def estimates(self) -> Array:
        return self.inverse @ (self.q.T @ self.z)

    @cached_property
    def residuals(self) -> Array:
        return self.z - self.q @ (self.q.T @ self.z)

    @cached_property
    def leverage(self) -> Array:
        return np.asarray(np.sum(self.q**2, axis=1))

    @cached_property
    def explained(self) -> Array:
        """G such that z'(I - GG')z is the residual sum of squares."""
        if not self.penalised:
            return self.q
        u, s, _ = scipy.linalg.svd(self.q, full_matrices=False, lapack_driver="gesvd")
        return np.asarray(u * np.sqrt(s**2 * (2 - s**2)))

    @cached_property
    def used(self) -> float:
        """The degrees of freedom that the fit takes from the residuals."""
        return float(np.sum(self.explained**2)) if self.penalised else len(self.kept)

    def held_out(self, groups: Index) -> Array:
        """Each residual had its whole group been left out; NaN where it could not be predicted."""
        free = 1 - self.leverage
        errors = self.residuals / np.where(free > _DEPENDENT, free, np.nan)
        sizes = np.bincount(groups)
        for number in np.flatnonzero(sizes > 1):
            rows = np.flatnonzero(groups == number)
            u, s, _ = np.linalg.svd(self.q[rows], full_matrices=False)
            lost = 1 - s**2 <= _DEPENDENT
            gain = np.divide(s**2, 1 - s**2, out=np.zeros_like(s), where=~lost)
            errors[rows] = self.residuals[rows] + u @ (gain * (u.T @ self.residuals[rows]))
            errors[rows[np.sum(u[:, lost] ** 2, axis=1) > _DEPENDENT]] = np.nan
        return errors


def check_matrix(what: str, sample: Sample, columns: int, remedy: str) -> None:
    """Refuse a model matrix that is past the limit, or for which there is no memory."""
    columns += len(sample.block_labels[1:])
    what = f"{what} has {columns:,} columns for each of {len(sample):,} points"
    remedy = f"{remedy}, or fit a part of the data."
    if len(sample) * columns > MAX_ENTRIES:
        raise ArgumentError(f"{what}, and the limit for their product is {MAX_ENTRIES:,}. {remedy}")
    check_memory(f"{what}, and", 8 * _COPIES * len(sample) * columns, remedy)


def solve(matrix: Array, z: Array, penalty: Array | None = None) -> Solution:
    """Minimise |z - matrix @ b|² + sum(penalty * b²). Of dependent columns the first are kept."""
    penalised = penalty is not None and bool(penalty.any())
    if penalty is not None and penalised:
        matrix = np.vstack([matrix, np.diag(np.sqrt(penalty))[penalty > 0]])
    q, r = np.linalg.qr(matrix)
    kept, aliases = independent_columns(r), {}
    if len(kept) < matrix.shape[1]:
        turn, triangle = np.linalg.qr(r[:, kept])
        others = np.setdiff1d(np.arange(matrix.shape[1]), kept)
        mixes = scipy.linalg.solve_triangular(triangle, turn.T @ r[:, others])
        for other, mix in zip(others.tolist(), mixes.T, strict=True):
            aliases[other] = {int(kept[i]): float(mix[i]) for i in np.flatnonzero(abs(mix) > 1e-7)}
        q, r = q @ turn, triangle
    inverse = scipy.linalg.solve_triangular(r, np.eye(len(r)))
    return Solution(kept, aliases, q[: len(z)], inverse, z, penalised)


def independent_columns(r: Array) -> Index:
    """The columns of a QR triangle that are not combinations of earlier ones."""
    sizes = np.linalg.norm(r, axis=0)
    least = _DEPENDENT * sizes
    if len(r) == r.shape[1] and (np.abs(np.diag(r)) > least).all():
        return np.arange(len(r))
    basis, kept = np.empty((len(r), len(r))), list[int]()
    for j, column in enumerate(r.T):
        known = basis[: len(kept)]
        for _ in range(2):
            column = column - (known @ column) @ known
        if (size := np.linalg.norm(column)) > least[j] and len(kept) < len(r):
            basis[len(kept)] = column / size
            kept.append(j)
    return np.array(kept, dtype=np.intp)
