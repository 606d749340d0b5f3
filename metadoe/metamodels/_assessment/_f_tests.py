"""Results of the tests that a least-squares model offers."""

from __future__ import annotations

import math

from metadoe.display import Displayed, View, number, result


@result
class Test(Displayed):
    """An F test. `f` and `p` are NaN where the data do not allow it, and the summary says why."""

    f: float
    p: float
    df: float
    df_error: float
    sum_of_squares: float
    _title: str
    _noise: str
    _verdict: str

    def _view(self) -> View:
        facts = {
            "F": f"{number(self.f)} on {number(self.df, 3)} and {number(self.df_error, 3)} df",
            "p": self.p,
            "noise": self._noise,
        }
        return View(self._title, {} if math.isnan(self.p) else facts, finding=self._verdict)


def p_text(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {number(p, 2)}"
