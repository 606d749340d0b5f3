"""What a least-squares model offers beyond predictions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from metadoe.display import number
from metadoe.errors import listing, probability
from metadoe.metamodels._linear import Linear
from metadoe.metamodels._noise import (
    FTest,
    Pooled,
    Shared,
    f_test,
    nearby,
    pure_noise,
    satterthwaite,
)
from metadoe.metamodels._tests import Test, p_text


class LeastSquares(Linear):
    """A metamodel with coefficients, tests and intervals."""

    @property
    def coefficients(self) -> pd.DataFrame:
        """Estimates in coded units, with standard errors, t tests and 95% intervals."""
        return self._table(np.eye(len(self._names)), self._solution.estimates, self._names)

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
        if free.min() < 1e-9:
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
        level = probability("level", level)
        coded, index = self._code(points)
        estimate = self._at(coded)
        band = self._run_band(coded, level) if new_run else self._band(coded, level)
        low, high = band or (np.nan, np.nan)
        return pd.DataFrame({"estimate": estimate, "low": low, "high": high}, index=index)

    def lack_of_fit(self) -> Test:
        """Test whether the points' means lie further from the model than noise explains.

        The noise comes from repeated runs, in the same way as for the standard errors.
        """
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

    def _run_band(self, coded: Any, level: float) -> Any:
        sample, noise = self._sample, self._noise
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
        return self._residual_squares == 0 and not np.isnan(self._noise.variances).any()

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts()
        facts["R²"] = (
            f"{number(self.r2)} (adjusted {number(self.r2_adjusted)}, "
            f"predicted {number(self.r2_predicted)})"
        )
        known = not np.isnan(self._noise.variances).any()
        facts["errors"] = self._noise.label if known else "unavailable"
        if self._sample.weight is not None:
            facts["weights"] = "as given"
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
        if np.isnan(self._noise.variances).any():
            notes.append(
                "Standard errors are unavailable: the model has as many terms as there are "
                "points, and no noise shows. Replicate, drop terms, or use lenth()."
            )
        elif isinstance(self._noise, Shared):
            if (self.coefficients["std_error"] == 0).any():
                notes.append("The common random numbers cancel exactly in some coefficients.")
        elif sample.replication is not None and not sample.deterministic:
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
        if np.isnan(self._noise.variances).any():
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
