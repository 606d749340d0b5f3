"""Which effects are real, and whether they point the way that they should."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from metadoe.display import Displayed, View, count, result
from metadoe.errors import ArgumentError, is_number, listing, shown
from metadoe.plots import draw_half_normal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@result
class Lenth(Displayed):
    """Lenth's test of the effects of an unreplicated two-level design.

    An effect is twice a coded coefficient. `pse`, the pseudo standard error, is 1.5 times the
    median of those absolute effects that are under 3.75 times the median of all.
    """

    _effects: pd.Series
    _response: str
    alpha: float

    @property
    def effects(self) -> pd.Series:
        return self._effects.copy()

    @property
    def df(self) -> float:
        return len(self._effects) / 3

    @property
    def pse(self) -> float:
        sizes = self._effects.abs()
        small = sizes[sizes < 3.75 * sizes.median()]
        return 1.5 * float(small.median()) if len(small) else 0.0

    @property
    def margin(self) -> float:
        """An inactive effect exceeds this with probability about `alpha`."""
        return self.pse * float(scipy.special.stdtrit(self.df, 1 - self.alpha / 2))

    @property
    def simultaneous_margin(self) -> float:
        """Any of the inactive effects exceeds this with probability about `alpha`."""
        each = (1 + (1 - self.alpha) ** (1 / len(self._effects))) / 2
        return self.pse * float(scipy.special.stdtrit(self.df, each))

    @property
    def active(self) -> list[str]:
        """The effects beyond `margin`."""
        return list(self._effects.index[self._effects.abs() > self.margin])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The half-normal plot, in which inactive effects lie on a line."""
        sizes, label = self._effects.abs(), f"|effect| on {self._response}"
        return draw_half_normal(ax, sizes, sizes > self.margin, self.pse, label)

    def _view(self) -> View:
        effects = self._effects.sort_values(key=abs, ascending=False).to_frame("effect")
        sizes = effects["effect"].abs()
        clear = np.where(sizes > self.simultaneous_margin, "clearly active", "active")
        facts = {
            "pseudo standard error": self.pse,
            "margin": self.margin,
            "simultaneous margin": self.simultaneous_margin,
        }
        finding = f"Of {count(len(sizes), 'effect')}, these stand out: {listing(self.active)}."
        table = effects.assign(verdict=np.where(sizes > self.margin, clear, ""))
        return View(f"Lenth's method for {self._response}", facts, {"": table}, finding=finding)


@result
class Signs(Displayed):
    """Effects against the signs that were expected of them."""

    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """The expected sign, the estimate with its 95% interval, and a verdict."""
        return self._table.copy()

    @property
    def valid(self) -> bool:
        """Whether no expectation is contradicted."""
        return not self._with("contradicted")

    def _with(self, verdict: str) -> list[str]:
        return list(self._table.index[self._table["verdict"] == verdict])

    def _view(self) -> View:
        if not self.valid:
            finding = (
                f"The sign of {listing(self._with('contradicted'))} is not the expected one. "
                "Check the simulation, or the expectation."
            )
        elif unclear := self._with("unclear"):
            finding = f"No sign is contradicted, but the data do not settle {listing(unclear)}."
        else:
            finding = "Every effect has the expected sign."
        return View("Expected signs", tables={"": self._table}, finding=finding)


def check_signs(expected: Any, effect: Any) -> Signs:
    """`effect(name)` gives an estimate and the ends of its interval, which may be NaN."""
    if not isinstance(expected, Mapping) or not expected:
        raise ArgumentError(
            f"Give the expected signs as a dict such as {{'load': '+'}}, not {shown(expected)}."
        )
    rows = {}
    for name, written in expected.items():
        if written not in ("+", "-") and not (is_number(written) and written):
            raise ArgumentError(f"The sign of {name!r} must be '+' or '-', not {shown(written)}.")
        sign = 1 if written == "+" or (written != "-" and written > 0) else -1
        estimate, low, high = effect(name)
        if low <= 0 <= high or not estimate:
            verdict = "unclear"
        else:
            verdict = "confirmed" if estimate * sign > 0 else "contradicted"
        rows[name] = ("+" if sign > 0 else "-", estimate, low, high, verdict)
    columns = ["expected", "estimate", "low", "high", "verdict"]
    return Signs(pd.DataFrame.from_dict(rows, orient="index", columns=columns))
