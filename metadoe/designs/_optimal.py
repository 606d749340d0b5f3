"""D-optimal designs, by exchanging points."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from metadoe.designs import _layout
from metadoe.designs._design import Design
from metadoe.designs._judging import Information, model_terms
from metadoe.designs._structure import Structure
from metadoe.designs._summary import Recipe
from metadoe.designs._table import natural_table
from metadoe.display import count, number
from metadoe.errors import ArgumentError, listing, shown, whole_number
from metadoe.factors import Array, Factors, FactorsLike
from metadoe.terms import Terms

MAX_TERMS, MAX_RUNS = 300, 2000
_CANDIDATES, _TRIES = 2500, 100_000
_EFFORT = 1.5e9


def d_optimal(
    factors: FactorsLike,
    model: Any,
    runs: int,
    *,
    allowed: Callable[..., Any] | None = None,
    seed: int = 0,
) -> Design:
    """The `runs` points that estimate a polynomial `model` best: they maximise det(X'X).

    `allowed(**setting)` says whether a setting in natural units can be run. The search is a
    seeded heuristic, so the result is very good but not proven best.

    >>> design = d_optimal({"a": (0, 1), "b": (0, 1)}, "linear", 3, allowed=lambda a, b: a + b <= 1)
    >>> design.points.to_numpy().tolist()
    [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]
    """
    factors, runs = Factors(factors), whole_number("runs", runs, 1)
    terms, rng = model_terms(model, factors), np.random.default_rng(whole_number("seed", seed))
    if runs < len(terms):
        raise ArgumentError(
            f"This model has {len(terms)} terms, so it needs {len(terms)} runs at least, not "
            f"{runs}. Add runs, or use a smaller model."
        )
    if len(terms) > MAX_TERMS or runs > MAX_RUNS:
        raise ArgumentError(
            f"d_optimal takes up to {MAX_TERMS} terms and {MAX_RUNS:,} runs, not {len(terms):,} "
            f"and {runs:,}. Use md.design_for(factors, model), or replicate a smaller design."
        )
    with threadpool_limits(1):
        coded = _Exchange(terms, _Region(factors, allowed), rng).search(runs)
    design = Structure(factors, coded[np.lexsort(coded.T)], np.ones(runs, dtype=np.int64))
    efficiency = Information.of(design, model).d_efficiency
    reason = (
        f"It estimates the {count(len(terms), 'term')} of its model with a D-efficiency of "
        f"{number(efficiency, 3)}, where an orthogonal two-level design has 1."
    )
    return Design._build(design, Recipe("D-optimal design", reason=reason))


class _Region:
    """The settings that can be run. `allowed` is asked once about each."""

    def __init__(self, factors: Factors, allowed: Callable[..., Any] | None) -> None:
        self.factors, self.allowed = factors, allowed
        self._known: dict[bytes, bool] = {}
        if allowed is not None:
            try:
                inspect.signature(allowed).bind(**dict.fromkeys(factors))
            except TypeError as error:
                raise ArgumentError(
                    f"allowed must be a function that takes {listing(factors)} by name, unlike "
                    f"{shown(allowed)} ({error}). Add **others for the factors it ignores."
                ) from None

    def holds(self, coded: Array) -> Any:
        """For each coded row, whether it is allowed."""
        if self.allowed is None:
            return np.ones(len(coded), dtype=bool)
        keys = [row.tobytes() for row in np.ascontiguousarray(coded)]
        if new := {key: i for i, key in enumerate(keys) if key not in self._known}:
            table = natural_table(self.factors, coded[list(new.values())])[0]
            for key, setting in zip(new, self.factors.settings(table), strict=True):
                self._known[key] = bool(self.allowed(**setting))
        return np.array([self._known[key] for key in keys], dtype=bool)


class _Exchange:
    """Each point in turn gives way to the best of a fixed set of candidates and its own
    neighbours, which differ from it in one factor."""

    def __init__(self, terms: Terms, region: _Region, rng: np.random.Generator) -> None:
        self.terms, self.region, self.rng = terms, region, rng
        self.work = 0.0
        factors = terms.factors
        degrees = [max(term.count(j) for term in terms.terms) for j in range(len(factors))]
        self.coarse = [
            _layout.coded_levels(factors, name, max(2 * degree - 1, 2))
            for name, degree in zip(factors, degrees, strict=True)
        ]
        self.fine, self.finest = (
            [
                np.union1d(own, _layout.coded_levels(factors, name, steps))
                if degree > 1 or region.allowed
                else own
                for name, degree, own in zip(factors, degrees, self.coarse, strict=True)
            ]
            for steps in (21, 201)
        )
        self.candidates = self._candidates()
        # The criterion ignores a change of basis, and an orthonormal one suits a narrow region.
        _, sizes, axes = np.linalg.svd(terms.matrix(self.candidates), full_matrices=False)
        if len(sizes) < len(terms) or sizes[-1] < 1e-9 * sizes[0]:
            raise ArgumentError(
                f"The {count(len(self.candidates), 'setting')} found that can be run cannot "
                f"estimate all {len(terms)} terms of the model. Use a smaller model, give the "
                "factors more levels, or allow more settings."
            )
        self.basis = axes.T / sizes * math.sqrt(len(self.candidates))
        self.rows = self._rows(self.candidates)

    def search(self, runs: int) -> Array:
        """Iterated local search from several starts, and a last climb on finer levels."""
        best = current = self._climb(self._draw(runs), self.coarse)
        for attempt in range(1, 300):
            if self.work > _EFFORT:
                break
            restart, start = attempt % 10 == 0, current[1].copy()
            changed = self.rng.permutation(runs)[: runs if restart else max(2, runs // 5)]
            start[changed] = self._draw(len(changed))
            found = self._climb(start, self.coarse)
            current = found if restart or found[0] >= current[0] else current
            best = found if found[0] > best[0] + 1e-9 else best
        points = self._climb(best[1], self.fine)[1]
        small = runs * sum(map(len, self.finest)) <= _TRIES // 5
        return self._climb(points, self.finest)[1] if small else points

    def _candidates(self) -> Array:
        found = self._sample(self.coarse, _CANDIDATES)
        if self.region.allowed is None:
            return found
        found, size = found[self.region.holds(found)], 4 * _CANDIDATES
        for levels, tries in ((self.fine, size), (self.finest, _TRIES)):
            more = self._sample(levels, tries)
            found = np.vstack([found, self._outermost(more[self.region.holds(more)])])
            if len(found) >= 10 * len(self.terms):
                break
        if not len(found):
            raise ArgumentError(
                "allowed() refused every setting that was tried. It is given natural units; "
                "check it, or narrow the ranges to the region that it allows."
            )
        return np.unique(found, axis=0)

    def _outermost(self, points: Array) -> Array:
        """No more points than can be candidates: those of the highest leverage."""
        if len(points) <= _CANDIDATES:
            return points
        leverage = (np.linalg.qr(self.terms.matrix(points))[0] ** 2).sum(axis=1)
        return points[np.argsort(-leverage * self.rng.random(len(points)))[:_CANDIDATES]]

    def _sample(self, levels: list[Array], most: int) -> Array:
        if math.prod(map(len, levels)) <= most:
            return _layout.grid(levels)
        return np.column_stack([self.rng.choice(values, most) for values in levels])

    def _draw(self, size: int) -> Array:
        return self.candidates[self.rng.integers(len(self.candidates), size=size)]

    def _rows(self, coded: Array) -> Array:
        return np.asarray(self.terms.matrix(coded) @ self.basis)

    def _neighbours(self, points: Array, levels: list[Array]) -> Array:
        owners = np.repeat(np.arange(len(levels)), [len(values) for values in levels])
        moved = np.repeat(points[:, None], len(owners), axis=1)
        moved[:, np.arange(len(owners)), owners] = np.concatenate(levels)
        return moved.reshape(-1, len(levels))

    def _climb(self, start: Array, levels: list[Array]) -> tuple[float, Array]:
        """Exchange until nothing gains; return log det(X'X) and the points."""
        points, rows = start.copy(), self._rows(start)
        (n, p), moves = rows.shape, sum(map(len, levels))
        # Where the candidates are the whole grid, the neighbours are among them.
        local = levels is not self.coarse or math.prod(map(len, levels)) > _CANDIDATES
        batch = max(1, 500_000 // (moves * max(p, len(levels))))
        for _ in range(100):
            inverse = np.linalg.inv(rows.T @ rows + 1e-4 * np.eye(p))
            variances = ((self.rows @ inverse) * self.rows).sum(axis=1)
            gained = 0.0
            for i in range(n):
                options, option_rows, spread = self.candidates, self.rows, variances
                weights = inverse @ rows[i]
                keep = 1 - rows[i] @ weights
                gains = (1 + spread) * keep + (option_rows @ weights) ** 2
                if local:
                    if i % batch == 0:
                        near = self._neighbours(points[i : i + batch], levels)
                        near_rows, usable = self._rows(near), self.region.holds(near)
                    own = slice(i % batch * moves, (i % batch + 1) * moves)
                    spread = ((near_rows[own] @ inverse) * near_rows[own]).sum(axis=1)
                    near_gains = ((1 + spread) * keep + (near_rows[own] @ weights) ** 2) * usable[
                        own
                    ]
                    if near_gains.max() > gains.max():
                        options, option_rows, gains = near[own], near_rows[own], near_gains
                choice = int(gains.argmax())
                if gains[choice] > 1 + 1e-6:
                    for row, sign in ((option_rows[choice], 1), (rows[i], -1)):
                        u = inverse @ row
                        factor = sign / (1 + sign * (row @ u))
                        inverse -= factor * np.outer(u, u)
                        variances -= factor * (self.rows @ u) ** 2
                    points[i], rows[i] = options[choice], option_rows[choice]
                    gained += gains[choice] - 1
            self.work += n * (1e5 + 3 * self.rows.size + local * moves * p * (p + 20))
            if gained < 1e-4:
                break
        return float(np.linalg.slogdet(rows.T @ rows + 1e-9 * np.eye(p))[1]), points
