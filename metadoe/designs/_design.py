"""A table of settings to run, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from metadoe.designs import _axial, _layout
from metadoe.designs._fraction import Fraction, Integers
from metadoe.designs._table import natural_table, read_blocks, read_points
from metadoe.display import Displayed, View
from metadoe.errors import ArgumentError, whole_number
from metadoe.factors import Array, Factors, FactorsLike


@dataclass(frozen=True)
class Recipe:
    """How a design was made: what its summary says, and the fraction that its corners form."""

    kind: str = "Design"
    fraction: Fraction | None = None
    alpha: float | None = None
    notes: tuple[str, ...] = ()
    reason: str = ""


class Design(Displayed):
    """The settings to run: one row for each point, one column for each factor.

    `points` is a DataFrame, a dict of columns, a list of dicts or a dict of one setting. Without
    `factors`, each column is a factor that is coded by its own range. `blocks` has a label for
    each row.

    >>> Design({"servers": [1, 2, 3], "rule": ["FIFO", "SPT", "FIFO"]}).coded
       servers  rule
    0     -1.0  -1.0
    1      0.0   1.0
    2      1.0  -1.0
    """

    _points: pd.DataFrame
    _blocks: Integers

    def __init__(
        self, points: Any, factors: FactorsLike | None = None, *, blocks: ArrayLike | None = None
    ) -> None:
        if isinstance(points, Design):
            factors = points.factors if factors is None else factors
            blocks = points._blocks if blocks is None else blocks
            points = points._points
        self._factors, self._points, self._coded = read_points(points, factors)
        self._blocks = read_blocks(blocks, len(self._points))
        self._recipe = Recipe()

    @classmethod
    def _build(
        cls, factors: Factors, coded: Array, recipe: Recipe, blocks: Integers | None = None
    ) -> Design:
        """A design from coded rows, each moved to the nearest setting that can be run."""
        design = cls.__new__(cls)
        design._factors, design._recipe = factors, recipe
        design._points, design._coded = natural_table(factors, coded)
        design._blocks = read_blocks(None, len(coded)) if blocks is None else blocks
        return design

    def __len__(self) -> int:
        return len(self._coded)

    @property
    def factors(self) -> Factors:
        """Each factor's range or levels."""
        return self._factors

    @property
    def points(self) -> pd.DataFrame:
        """The settings in natural units."""
        return self._points.copy()

    @property
    def coded(self) -> pd.DataFrame:
        """The settings in coded units, after any rounding: what is really run."""
        return pd.DataFrame(self._coded, columns=list(self._factors), copy=True)

    @property
    def blocks(self) -> pd.Series:
        """Each point's block, numbered from 1."""
        return pd.Series(self._blocks, name="block", copy=True)

    @property
    def resolution(self) -> float | None:
        """The length of the shortest word among the corner points."""
        return self._fraction.resolution if self._fraction else None

    @property
    def generators(self) -> list[str]:
        """The generators of a regular fraction, such as `["D=AB", "E=-AC"]`; otherwise empty."""
        return self._fraction.generators(self._two_level_names) if self._fraction else []

    def augment(
        self, *, alpha: str | float = "rotatable", center: int | None = None, block: bool = False
    ) -> Design:
        """This factorial followed by axial points, which together fit a quadratic.

        `alpha` is as in `central_composite`. `center` more centre points are added: by default the
        usual number if the design has none. With `block`, or if the design is blocked already,
        the new points form a block of their own.
        """
        factors = self._factors
        k = _axial.curved_factors(factors, 1, "augment()")
        corners = int(self._corners.sum())
        if not corners or not (self._corners | self._centres).all():
            raise ArgumentError(
                "augment() adds axial points to a two-level factorial, but this design has points "
                "that are neither corners nor its centre. Use md.central_composite(factors)."
            )
        copies = len(_layout.for_each_level(factors, np.zeros((1, k))))
        corners_each, centres_each = corners / copies, self._centres.sum() / copies
        if center is None:
            center = 0 if centres_each else _axial.usual_centres(k, corners_each)
        center = whole_number("center", center)
        distance = _axial.Composite(k, corners_each, centres_each, center).alpha(alpha)
        added = _layout.for_each_level(factors, _axial.star(k, distance))
        added, labels = _layout.with_centres(factors, added, read_blocks(None, len(added)), center)
        block |= isinstance(alpha, str) and _axial.rule_name(alpha) == "orthogonal-blocks"
        recipe = Recipe("Central composite design", self._fraction, distance)
        design = self._extended(added, labels, block, recipe)
        _axial.warn_of_signs(factors, design._points, "alpha='face-centred'")
        return design

    def _extended(self, coded: Array, labels: Integers, block: bool, recipe: Recipe) -> Design:
        _layout.check_size(len(self) + len(coded), len(self._factors), "Start from a fraction.")
        last = self._blocks.max()
        design = Design._build(self._factors, coded, recipe)
        design._points = pd.concat([self._points, design._points], ignore_index=True)
        design._coded = np.vstack([self._coded, design._coded])
        design._blocks = np.concatenate([self._blocks, labels + last * (block or last > 1)])
        return design

    @cached_property
    def _centres(self) -> Any:
        return _layout.at_centre(self._factors, self._coded)

    @cached_property
    def _corners(self) -> Any:
        """For each row, whether every factor that has two ends is at one of them."""
        many = _layout.many_named(self._factors)
        return (np.abs(self._coded) == 1)[:, [n not in many for n in self._factors]].all(axis=1)

    @property
    def _two_level_names(self) -> list[str]:
        many = _layout.many_named(self._factors)
        return [name for name in self._factors if name not in many]

    @cached_property
    def _fraction(self) -> Fraction | None:
        if self._recipe.fraction or _layout.many_named(self._factors) or not self._corners.any():
            return self._recipe.fraction
        two_level = (self._corners | self._centres).all()
        return Fraction.find(self._coded[self._corners]) if two_level else None

    def _to_json(self) -> dict[str, Any]:
        """Plain data for stored files."""
        rows = self._factors.settings(self._points)
        return {
            "factors": self._factors.to_json(),
            "points": {name: [row[name] for row in rows] for name in self._factors},
            "blocks": self._blocks.tolist(),
            **asdict(self._recipe),
        }

    @classmethod
    def _from_json(cls, stored: Mapping[str, Any]) -> Design:
        """The reverse of `_to_json`."""
        factors = Factors.from_json(stored["factors"])
        points = {name: pd.Series(stored["points"][name], dtype=object) for name in factors}
        design = cls(points, factors, blocks=stored["blocks"])
        parts = stored["fraction"]
        fraction = Fraction(tuple(parts["columns"]), tuple(parts["signs"])) if parts else None
        design._recipe = Recipe(
            stored["kind"], fraction, stored["alpha"], tuple(stored["notes"]), stored["reason"]
        )
        return design

    def _view(self) -> View:
        facts = {"points": len(self), "factors": len(self._factors)}
        return View(self._recipe.kind, facts, {"": self._points}, self._recipe.notes)
