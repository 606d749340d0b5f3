"""What a least-squares model offers beyond predictions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import scipy

from metadoe.display import number
from metadoe.errors import ArgumentError, listing, probability
from metadoe.factors import Array
from metadoe.metamodels._assessment import Test, p_text
from metadoe.metamodels._data import Sample
from metadoe.metamodels._inference import (
    FTest,
    Pooled,
    Shared,
    f_test,
    nearby,
    pure_noise,
    satterthwaite,
)
from metadoe.metamodels._models._linear import BLOCKS, Linear
from metadoe.metamodels._models._metamodel import Family
from metadoe.terms import Term


@dataclass(frozen=True)
class _Reduced(Family):
    family: Family
    alpha: float

    def _fit(self, sample: Sample) -> LeastSquares:
        return cast(LeastSquares, self.family._fit(sample)).reduce(self.alpha)


def _outermost(terms: Collection[Term]) -> list[Term]:
    """The terms that no other contains."""
    inner = {part for term in terms for part in parts(term)}
    return [term for term in terms if term not in inner]


def parts(term: Term) -> set[Term]:
    """The lower terms that a term contains."""
    powers = ([(j,) * n for n in range(term.count(j) + 1)] for j in sorted(set(term)))
    return {sum(part, ()) for part in itertools.product(*powers)} - {term}


class LeastSquares(Linear):
    """A metamodel with coefficients, tests and intervals."""

    @property
    def coefficients(self) -> pd.DataFrame:
        """Estimates in coded units, with standard errors, t tests and 95% intervals."""
        table = self._table(np.eye(len(self._names)), self._solution.estimates, self._names)
        table.loc[table["t"] == 0, "estimate"] = 0.0  # Nothing but rounding, in an exact fit.
        return table

    @property
    def natural_coefficients(self) -> pd.DataFrame:
        """The same table in the factors' own units. Only a polynomial's differs."""
        return self.coefficients

    @property
    def r2_adjusted(self) -> float:
        """1 - (1 - R²)(n - 1)/(n - p), for n runs and p coefficients."""
        if not self._residual_df:
            return math.nan
        return 1 - (1 - self.r2) * self._total_df / self._residual_df

    @property
    def _total_df(self) -> int:
        return len(self._sample.cell) - 1

    @property
    def press(self) -> float:
        """The sum of squared errors when single runs are left out, as textbooks define it.

        A replicated point stays in the fit through its other runs, so `cross_validate` is the
        stricter check. NaN if some run cannot be predicted from the others.
        """
        sample = self._sample
        weight = 1.0 if sample.weight is None else sample.weight
        free = 1 - (self._solution.leverage / sample.total)[sample.cell] * weight
        if free.min() < 1e-9 or sample.weighting == "gls":
            return math.nan
        return float(np.sum(weight * ((sample.y - self._fitted[sample.cell]) / free) ** 2))

    @property
    def r2_predicted(self) -> float:
        """1 - PRESS / the total sum of squares."""
        total = self._total_squares
        return 1 - self.press / total if total > 0 else math.nan

    def predict_interval(
        self, points: Any, *, level: float = 0.95, new_run: bool = False
    ) -> pd.DataFrame:
        """Predictions with an interval for the mean or, with `new_run`, for one more run.

        Where points have their own variances, that of a new run is taken from the points nearby.
        """
        return self._interval(points, level, self._run_band if new_run else self._band)

    def lack_of_fit(self) -> Test:
        """Test whether the points' means lie further from the model than noise explains.

        The noise comes from repeated runs, in the same way as for the standard errors.
        """
        if (
            self._sample.weighting and not self._sample.classical
        ) or self._sample.weighting == "gls":
            return self._unweighted.lack_of_fit()  # Estimated weights make it too eager.
        sample, squares, noise = self._sample, self._misfit_squares, pure_noise(self._sample)
        test = FTest()
        if not self._misfit_df:
            verdict = "Lack of fit cannot be tested: there are as many terms as distinct points."
        elif not sample.pure_df:
            verdict = "Lack of fit cannot be tested without repeated runs. Replicate some points."
        elif sample.deterministic:
            miss = number(math.sqrt(squares / sample.total.sum()), 3)
            verdict = (
                "Lack of fit cannot be tested: repeated runs are identical, so there is no noise "
                f"to compare with. The model misses the points by about {miss}."
            )
        else:
            share = noise.share(self._solution.explained, rest=True)
            most = len(sample) if self._solution.penalised else self._misfit_df
            test = f_test(squares, share, most=most, rounding=self._rounding**2)
            verdict = (
                f"The model misses the points by more than noise explains ({p_text(test.p)}). "
                "Try a richer model, a transformation or a smaller region."
                if test.p < 0.05
                else f"There is no sign of lack of fit ({p_text(test.p)})."
            )
        title = f"Lack of fit: {self._heading}"
        return Test(test.f, test.p, test.df, test.df_error, squares, title, noise.label, verdict)

    @cached_property
    def _unweighted(self) -> Self:
        return self._again(replace(self._sample, weight=None, weighting=None), self._without)

    def anova(self) -> pd.DataFrame:
        """Sums of squares for the model, for each term given all the others, and for the residual.

        F and p rest on the same errors as `coefficients`, so only classical ones are ratios of the
        mean squares.
        """
        sample, blocks = self._sample, np.flatnonzero(self._owners == BLOCKS)
        groups = [
            ("Model", np.arange(self._intercept, len(self._names))),
            (sample.block_name, blocks),
        ]
        groups += [
            (self._basis.name(term), columns) for term, columns in self._term_columns().items()
        ]
        rows: list[tuple[str, float, float, float, float]] = []
        for name, columns in groups:
            if len(columns):
                squares, test = self._test(columns)
                rows.append((name, len(columns), squares, test.f, test.p))
        if self._solution.penalised:
            rows[0] = (
                "Model",
                self._total_df - self._residual_df,
                self._total_squares - self._residual_squares,
                *rows[0][3:],
            )
        rows.append(("Residual", self._residual_df, self._residual_squares, math.nan, math.nan))
        if sample.pure_df and self._misfit_df:
            misfit = self.lack_of_fit()
            rows.append(("Lack of fit", self._misfit_df, self._misfit_squares, misfit.f, misfit.p))
            rows.append(("Pure error", sample.pure_df, sample.squares.sum(), math.nan, math.nan))
        rows.append(("Total", self._total_df, self._total_squares, math.nan, math.nan))
        table = pd.DataFrame(rows, columns=["", "df", "sum_of_squares", "f", "p"]).set_index("")
        table.insert(2, "mean_square", table["sum_of_squares"] / table["df"].replace(0, np.nan))
        return table.rename_axis(None)

    def reduce(self, alpha: float = 0.05) -> Self:
        """Drop the weakest term, and refit, until all that may go have p below `alpha`.

        A term stays while a higher one contains it, and so do blocks. A saturated two-level
        design is reduced by Lenth's method. The p-values that remain flatter the terms they chose;
        `cross_validate` does not, because it repeats the reduction in each fold.
        """
        alpha, model = probability("alpha", alpha), self
        if not self._has_errors:
            model = self._again(self._sample, self._without | self._inactive(alpha))
        while model._has_errors and self._has_errors:
            columns = model._term_columns()
            tests = {term: model._test(columns[term])[1].p for term in _outermost(columns)}
            if max(tests.values(), default=0) <= alpha:
                break
            weakest = max(reversed(tests), key=tests.__getitem__)
            aliased = set(model._basis.terms) - {(), *columns}
            model = model._again(model._sample, model._without | aliased | {weakest})
        return self._as_reduced(model, alpha)

    def _inactive(self, alpha: float) -> frozenset[Term]:
        """The terms to drop when there are no standard errors."""
        raise ArgumentError(
            "This model has no standard errors to judge its terms by. "
            "Replicate, or fit fewer terms."
        )

    def _as_reduced(self, model: Self, alpha: float) -> Self:
        kept = model._term_columns()
        dropped = [self._basis.name(term) for term in self._term_columns() if term not in kept]
        notes = [f"Dropped at the {100 * alpha:g}% level: {listing(dropped)}."]
        notes += self._warnings() if not model._aliases() or dropped else []
        reduced = model._again(
            replace(self._sample, notes=(*self._sample.notes, *notes)), model._without
        )
        reduced._title = f"reduced {self._title.removeprefix('reduced ')}"
        reduced._family, reduced._closed_form = _Reduced(self._family, alpha), False
        return reduced

    def to_statsmodels(self) -> Any:
        """The same columns fitted to the single runs by statsmodels, for its diagnostics.

        The estimates agree; its standard errors are the classical ones.
        """
        from statsmodels.regression.linear_model import OLS, WLS

        sample = self._sample
        if sample.weighting == "gls" or self._solution.penalised:
            raise ArgumentError(
                "statsmodels cannot repeat a smoothed or generalised fit run by run. Fit with "
                "smoothing=0, or without weights."
            )
        matrix = pd.DataFrame(
            self._matrix(sample.coded, sample.block)[sample.cell], columns=self._names
        )
        # A formula's runs are moved onto its linearisation; for other models the shift is nil.
        shift = self._solution.z / np.sqrt(sample.total) - sample.mean
        y = pd.Series(
            sample.y + np.where(abs(shift) > sample.rounding, shift, 0)[sample.cell],
            name=self.response,
        )
        return (OLS(y, matrix) if sample.weight is None else WLS(y, matrix, sample.weight)).fit()

    def _run_band(self, coded: Array, level: float) -> tuple[Array, Array]:
        sample = self._sample
        noise = pure_noise(sample) if sample.weighting else self._noise
        errors, df, _ = self._errors(self._matrix(coded))
        variance = nearby(sample, noise.variances * sample.count / sample.total, coded)
        if not isinstance(noise, Pooled):
            parts = np.column_stack([errors**2, variance])
            df = satterthwaite(parts, np.column_stack([df, nearby(sample, sample.dfs, coded)]))
        margin = scipy.special.stdtrit(df, (1 + level) / 2) * np.sqrt(errors**2 + variance)
        mean = self._mean(coded)
        return sample.in_units(mean - margin), sample.in_units(mean + margin)

    @property
    def _exact(self) -> bool:
        return self._residual_squares == 0 and self._has_errors

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts()
        facts["R²"] = (
            f"{number(self.r2)} (adjusted {number(self.r2_adjusted)}, "
            f"predicted {number(self.r2_predicted)})"
        )
        facts["errors"] = self._noise.label if self._has_errors else "unavailable"
        if not math.isnan(p := self.lack_of_fit().p):
            facts["lack of fit"] = p_text(p)
        return facts

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Coefficients in coded units, with 95% intervals": self.coefficients}

    def _warnings(self) -> list[str]:
        if not (aliases := self._aliases()):
            return []
        equal = [f"{name} = {mix}" for name, mix in aliases.items()]
        return [
            f"Aliased terms were left out, because in this design {'; '.join(equal[:20])}"
            f"{'; and more' * (len(equal) > 20)}. Their effects are part of the estimates of "
            "the terms that they equal."
        ]

    def _notes(self) -> list[str]:
        sample, notes = self._sample, super()._notes() + self._warnings()
        if not self._has_errors and sample.weighting:
            notes.append(
                "Standard errors are unavailable: allowing for estimated weights takes three "
                "differing runs at every point. Add replications, or leave out weights=."
            )
        elif not self._has_errors:
            notes.append(
                "Standard errors are unavailable: the model has as many terms as there are "
                "points, and no noise shows. Replicate, drop terms, or use lenth()."
            )
        elif isinstance(self._noise, Shared):
            if (self.coefficients["std_error"] == 0).any():
                notes.append("The common random numbers cancel exactly in some coefficients.")
        elif sample.replication is not None and not (sample.deterministic or sample.weighting):
            notes.append(
                "The runs share random numbers, which these errors ignore: expect them to be too "
                "small for the intercept and too large for effects."
                + (" Give every point two replications or more." * (not sample.classical))
            )
        return notes

    def _finding(self) -> str:
        if math.isnan(self.r2):
            return super()._finding()
        if self._exact:
            return "This is an exact fit: the model reproduces every run."
        if not self._has_errors and self._misfit_df:
            return super()._finding()
        if not self._has_errors:
            return "The model passes through every point by construction, so nothing is tested."
        if (misfit := self.lack_of_fit()).p < 0.05:
            return misfit.finding
        tests = {self._basis.name(t): self._test(c)[1] for t, c in self._term_columns().items()}
        clear = sorted((n for n in tests if tests[n].p < 0.05), key=lambda n: -tests[n].f)
        explains = f"The model explains {self.r2:.1%} of the variation in {self.response}"
        if not clear:
            return f"{explains}, and no term stands out from the noise."
        verb = "stands" if len(clear) == 1 else "stand"
        return f"{explains}; {listing(clear, most=6)} {verb} out from the noise."
