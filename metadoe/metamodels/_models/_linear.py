"""Estimates and their errors, for any model that is a weighted sum of known columns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import pandas as pd
import scipy

from metadoe.factors import Array
from metadoe.metamodels._data import ROUNDING, Index, Sample
from metadoe.metamodels._inference import (
    FTest,
    Noise,
    Pooled,
    Shared,
    Solution,
    f_test,
    gls_noise,
    jackknife_noise,
    pure_noise,
    solve,
    whitener,
)
from metadoe.metamodels._models._metamodel import Family, Metamodel
from metadoe.terms import Term

BLOCKS = -1
"""The owner of the blocks' columns."""


class Basis(Protocol):
    """Named columns, grouped into terms that are tested and dropped whole. `Terms` is one."""

    @property
    def terms(self) -> tuple[Term, ...]: ...
    @property
    def names(self) -> list[str]: ...
    @property
    def owners(self) -> Index: ...
    def name(self, term: Term) -> str: ...
    def matrix(self, coded: Array) -> Array: ...


class Linear(Metamodel):
    """The columns are the intercept, the blocks after the first, and the rest of the basis."""

    _closed_form = True

    def __init__(
        self,
        family: Family,
        sample: Sample,
        basis: Basis,
        title: str,
        *,
        penalty: Array | None = None,
        without: frozenset[Term] = frozenset(),
    ) -> None:
        super().__init__(family, sample)
        self._basis, self._title, self._penalty, self._without = basis, title, penalty, without
        self._closed_form = self._closed_form and sample.weighting != "gls"
        blocks, size = len(sample.block_terms), len(basis.names)
        used = [i for i, owner in enumerate(basis.owners) if basis.terms[owner] not in without]
        self._intercept = bool(used) and basis.terms[basis.owners[used[0]]] == ()
        lead = int(self._intercept)
        self._offered = np.array(
            [*used[:lead], *range(size, size + blocks), *used[lead:]], dtype=int
        )
        self._costs = None if penalty is None else np.pad(penalty, (0, blocks))[self._offered]
        self._solution = self._solve(self._columns(sample.coded, sample.block))
        self._kept = self._offered[self._solution.kept]
        self._owners = np.append(basis.owners, np.full(blocks, BLOCKS))[self._kept]
        self._all_names = np.array([*basis.names, *sample.block_terms], dtype=object)
        self._names = self._all_names[self._kept].tolist()

    def _solve(self, matrix: Array) -> Solution:
        sample = self._sample
        if sample.weighting == "gls":
            white = whitener(sample)
            return solve(white @ matrix, white @ sample.mean)
        root = np.sqrt(sample.total)
        return solve(root[:, None] * matrix, root * sample.mean, self._costs)

    def _again(self, sample: Sample, without: frozenset[Term]) -> Self:
        """The same columns, less some terms, fitted to the same runs with other weights."""
        scale = sample.total.sum() / self._sample.total.sum()
        penalty = None if self._penalty is None else self._penalty * scale
        return type(self)(
            self._family, sample, self._basis, self._title, penalty=penalty, without=without
        )

    def _columns(self, coded: Array, block: Index | None = None) -> Array:
        """Every column that was offered to the fit, aliased or not."""
        matrix = self._basis.matrix(coded)
        if self._sample.block_labels:
            block = np.zeros(len(coded), dtype=int) if block is None else block
            matrix = np.hstack([matrix, self._sample.block_columns(block)])
        return matrix[:, self._offered]

    def _matrix(self, coded: Array, block: Index | None = None) -> Array:
        columns = self._columns(coded, block)
        return columns[:, self._solution.kept] if self._solution.aliases else columns

    def _mean(self, coded: Array, block: Index | None = None) -> Array:
        estimates = self._solution.estimates
        if (step := max(2**22 // len(self._all_names), 1)) >= len(coded):
            return self._matrix(coded, block) @ estimates
        pieces = (slice(start, start + step) for start in range(0, len(coded), step))
        return np.concatenate(
            [
                self._matrix(coded[i], None if block is None else block[i]) @ estimates
                for i in pieces
            ]
        )

    def _determined(self, coded: Array, block: Index) -> Array:
        means, columns = self._mean(coded, block), self._columns(coded, block)
        for other, mix in self._solution.aliases.items():
            gap = columns[:, other] - columns[:, list(mix)] @ np.array(list(mix.values()))
            means[np.abs(gap) > 1e-6] = np.nan
        return means

    def _held_out(self, fold: Index) -> Array:
        if not self._closed_form:
            return super()._held_out(fold)
        errors = self._solution.held_out(fold) / np.sqrt(self._sample.total)
        return self._sample.in_units(self._sample.mean - errors)

    @property
    def _misfit_df(self) -> float:
        df = len(self._sample) - self._solution.used
        return df if df > 1e-6 else 0

    @property
    def _residual_df(self) -> float:
        return self._misfit_df + self._sample.pure_df

    @cached_property
    def _noise(self) -> Noise:
        """The covariance that the standard errors rest on."""
        sample = self._sample
        if sample.weighting == "gls":
            return gls_noise(sample, self._solution)
        if sample.weighting and not sample.classical:
            matrix = self._matrix(sample.coded, sample.block)
            costs = None if self._costs is None else self._costs[self._solution.kept]
            return jackknife_noise(sample, matrix, self._solution, costs)
        if sample.replicated and not sample.classical:
            if not sample.deterministic:
                return pure_noise(sample)
            free = (1 - np.sum(self._solution.explained**2, axis=1)) @ sample.total
            variance = self._misfit_squares / free if self._misfit_df else math.nan
            label = "classical, counting each point's identical runs once"
            return Pooled(variance * sample.total, self._misfit_df or math.nan, label)
        variance = self._residual_squares / self._residual_df if self._residual_df else math.nan
        return Pooled(np.full(len(sample), variance), self._residual_df or math.nan)

    @property
    def _has_errors(self) -> bool:
        return not np.isnan(self._noise.variances).any()

    @cached_property
    def _root(self) -> Array:
        """A root of the covariance of q'z.

        A penalty counts as a prior, which allows for the bias that it causes (Wahba).
        """
        q, noise = self._solution.q, self._noise
        if not self._has_errors:
            return np.full((q.shape[1], 1), np.nan)
        if not self._solution.penalised:
            return noise.root_of(q)
        values, vectors = np.linalg.eigh(np.eye(q.shape[1]) - q.T @ q)
        prior = vectors * np.sqrt(np.maximum(values, 0) * noise.variances.mean())
        return np.hstack([noise.root_of(q), prior])

    @property
    def _rounding(self) -> float:
        """The size of the rounding errors in z."""
        return ROUNDING * float(np.linalg.norm(self._solution.z))

    def _errors(self, rows: Array) -> tuple[Array, Array, Array]:
        """For each of rows @ estimates: standard error, degrees of freedom and rounding error."""
        loadings = rows @ self._solution.inverse
        errors = np.linalg.norm(loadings @ self._root, axis=1)
        rounding = self._rounding * np.linalg.norm(loadings, axis=1)
        errors[errors <= rounding / 100] = 0
        return errors, self._noise.freedom(loadings, self._solution.q), rounding

    def _table(self, rows: Array, estimates: Array, names: Sequence[str]) -> pd.DataFrame:
        errors, df, rounding = self._errors(rows)
        nothing = (errors == 0) & (np.abs(estimates) <= rounding)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(nothing, 0.0, estimates / errors)
        p = 2 * scipy.special.stdtr(df, -np.abs(t))
        return pd.DataFrame(
            np.column_stack([estimates, errors, t, p, *(estimates + self._limits(rows))]),
            index=pd.Index(names),
            columns=["estimate", "std_error", "t", "p", "low", "high"],
        )

    def _band(self, coded: Array, level: float = 0.95) -> tuple[Array, Array] | None:
        if not self._has_errors:
            return None
        low, high = self._limits(self._matrix(np.atleast_2d(coded)), level) + self._mean(
            np.atleast_2d(coded)
        )
        return self._sample.in_units(low), self._sample.in_units(high)

    def _limits(self, rows: Array, level: float = 0.95) -> Array:
        """What to add to rows @ estimates for the two ends of their intervals."""
        errors, df, rounding = self._errors(rows)
        margin = np.where(
            errors == 0, rounding, scipy.special.stdtrit(df, (1 + level) / 2) * errors
        )
        return np.array([-margin, margin])

    def _average_band(self, grids: Array) -> tuple[Array, Array] | None:
        if not self._has_errors or self._sample.power is not None:
            return None
        rows = np.array([self._matrix(grid).mean(axis=0) for grid in grids])
        low, high = self._limits(rows) + np.array([self._mean(grid).mean() for grid in grids])
        return low, high

    def _effect(self, name: str) -> tuple[float, float, float]:
        low, high = self._ends(name)
        estimate = super()._effect(name)[0]
        row = (self._matrix(high) - self._matrix(low)).mean(axis=0, keepdims=True) / 2
        below, above = estimate + self._limits(row)[:, 0]
        return estimate, below, above

    def _prediction_noise(self, coded: Array, block: Index) -> Noise:
        rows = self._matrix(coded, block)
        root = np.nan_to_num(rows @ self._solution.inverse @ self._root)
        df = float(np.mean(self._errors(rows)[1])) if self._has_errors else math.inf
        return Shared(np.sum(root**2, axis=1), root, df)

    def _residual_noise(self) -> tuple[Array, float]:
        free = 1 - np.sum(self._solution.explained**2, axis=1)
        typical = self._misfit_squares / self._misfit_df if self._misfit_df else math.nan
        squares = self._solution.residuals**2 / np.maximum(free, 1e-9)
        return np.where((free > 1e-9) & (typical > 0), squares, typical), self._misfit_df

    def _test(self, columns: Index) -> tuple[float, FTest]:
        """The sum of squares and the test that these estimates are all zero, given the others."""
        directions = self._solution.q @ np.linalg.qr(self._solution.inverse[columns].T)[0]
        squares = float(np.sum((directions.T @ self._solution.z) ** 2))
        share = self._noise.share(directions)
        return squares, f_test(squares, share, most=len(columns), rounding=self._rounding**2)

    def _term_columns(self) -> dict[Term, Index]:
        """The estimates that belong to each term but the intercept."""
        terms = self._basis.terms
        owners = dict.fromkeys(self._owners[self._owners != BLOCKS].tolist())
        return {terms[i]: np.flatnonzero(self._owners == i) for i in owners if terms[i]}

    def _aliases(self) -> dict[str, str]:
        """Each column that could not be estimated, and what it equals in this design."""
        names, found = self._all_names[self._offered], {}
        for other, mix in self._solution.aliases.items():
            parts = [
                ("- " if c < 0 else "+ ") + f"{abs(c):.3g} " * (abs(abs(c) - 1) > 1e-6) + names[i]
                for i, c in mix.items()
            ]
            found[names[other]] = " ".join(parts).removeprefix("+ ") or "0"
        return found
