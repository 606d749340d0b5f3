"""The scores of a class."""

from metadoe.factors import Array
from metadoe.plots._canvas import BLUE, Axes, canvas


def draw_scores(ax: Axes | None, scores: Array) -> Axes:
    """A histogram from 0 to 100."""
    ax = canvas(ax, (6.0, 3.2))
    ax.hist(scores, bins=20, range=(0, 100), color=BLUE, edgecolor="white")
    ax.set(xlabel="score", ylabel="students", xlim=(0, 100))
    ax.locator_params(axis="y", integer=True)
    return ax
