"""The state of a queue over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from metadoe.plots._canvas import BLUE, ORANGE, canvas
from metadoe.plots._outputs import legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_queue(ax: Axes | None, events: pd.DataFrame, until: float) -> Axes:
    """The numbers `busy` and `waiting` after each event's `time`, stacked."""
    ax = canvas(ax, (7.0, 3.2))
    ax.stackplot(
        [0, *events["time"], until],
        [[0, *events[name], 0] for name in ("busy", "waiting")],
        step="post",
        colors=[BLUE, ORANGE],
        labels=["in service", "waiting"],
    )
    ax.set(xlabel="time", ylabel="customers", xlim=(0, until))
    ax.locator_params(axis="y", integer=True)
    return legend_above(ax)
