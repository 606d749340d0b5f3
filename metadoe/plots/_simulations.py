"""Pictures of the ready simulations: a state graph, and a queue over time."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from metadoe.errors import MetadoeError
from metadoe.plots._canvas import BLACK, BLUE, GREY, ORANGE, Axes, canvas, legend_above, literal

MAX_STATES = 2000
MAX_EDGES = 50_000

_MOST_NAMED = 60  # states
_MOST_ARROWS = 250  # edges
_MOST_LABELLED = 16  # edges
_BEND = 0.2


def draw_state_graph(
    ax: Axes | None, names: Sequence[Any], observed: Any, ends: Any, label: Callable[[int], str]
) -> Axes:
    """Draw states (the first is the start) and the edges whose two states are rows of `ends`."""
    from matplotlib.collections import LineCollection

    n = len(names)
    if n > MAX_STATES or len(ends) > MAX_EDGES:
        raise MetadoeError(
            f"{n:,} states and {len(ends):,} edges are too many to draw: the limits are "
            f"{MAX_STATES:,} and {MAX_EDGES:,}. Draw graph.reduce(), with few states observed."
        )
    ax, places = canvas(ax, (7.0, 5.0)), _layout(n, ends)
    seen = np.isin(np.arange(n), observed)
    faces, rims = np.where(seen, BLUE, "white"), np.where(seen, BLUE, GREY)
    rims[0] = BLACK
    boxes: list[Any] = [None] * n
    if n <= _MOST_NAMED:
        for i, name in enumerate(names):
            text = literal(textwrap.fill(textwrap.shorten(str(name), 36) or " ", 12))
            shape = "circle,pad=0.4" if len(text) <= 3 else "round,pad=0.5"
            box = {"boxstyle": shape, "fc": faces[i], "ec": rims[i], "lw": 1.2 if i else 2.5}
            style: Any = {"ha": "center", "va": "center", "size": 10 if n <= 15 else 7, "bbox": box}
            style["color"], (x, y) = "white" if seen[i] else BLACK, places[i]
            # A box gets its size when drawn: once below the arrows that end on it, once above.
            boxes[i] = ax.text(x, y, text, zorder=1, **style).get_bbox_patch()
            ax.text(x, y, text, zorder=3, **style)
    else:
        ax.scatter(places[:, 0], places[:, 1], 18, faces, edgecolors=list(rims), zorder=3)
    if len(ends) <= _MOST_ARROWS:
        _arrows(ax, places, boxes, ends, label if len(ends) <= _MOST_LABELLED else None)
    else:
        alpha = min(max(200 / len(ends), 0.02), 0.5)
        ax.add_collection(LineCollection(list(places[ends]), colors=GREY, lw=0.6, alpha=alpha))
    room = 0.6 if len(ends) <= _MOST_LABELLED and (ends[:, 0] == ends[:, 1]).any() else 0.15
    low, high = places.min(axis=0) - room, places.max(axis=0) + room
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    key = "Filled: observed. Black rim: start."
    if len(ends) <= _MOST_LABELLED and any("\n" in label(edge) for edge in range(len(ends))):
        key += " Edges: probability, mean hold + mean transit."
    ax.set_title(key, size=9, color=GREY)
    ax.set_axis_off()
    return ax


def _arrows(
    ax: Axes, places: Any, boxes: list[Any], ends: Any, label: Callable[[int], str] | None
) -> None:
    """One arrow for each ordered pair of states, with the labels of all its edges."""
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    pairs: dict[tuple[int, int], list[int]] = {}
    for edge, (source, target) in enumerate(ends.tolist()):
        pairs.setdefault((source, target), []).append(edge)
    style: Any = {"arrowstyle": "-|>", "mutation_scale": 13, "fc": GREY, "ec": GREY, "zorder": 2}
    taken = list(places)
    for (source, target), edges in pairs.items():
        a, b = places[source], places[target]
        if source == target:
            angle = np.arctan2(a[1], a[0]) + np.array([0.7, 0, -0.7])
            left, out, right = np.column_stack([np.cos(angle), np.sin(angle)]) * (
                0.5 if label else 0.25
            )
            points = [a + 0.25 * left, a + left, a + right, a + 0.25 * right]
            path = Path(points, [Path.MOVETO, *[Path.CURVE4] * 3])
            ax.add_patch(FancyArrowPatch(path=path, **style))
            spots = np.array([a + 0.95 * out])
        else:
            bend = _BEND if (target, source) in pairs else _BEND / 4
            joint = {"patchA": boxes[source], "patchB": boxes[target], **style}
            ax.add_patch(FancyArrowPatch(a, b, connectionstyle=f"arc3,rad={bend}", **joint))
            control = (a + b) / 2 + bend * np.array([b[1] - a[1], a[0] - b[0]])
            t = np.array([[0.5], [0.4], [0.6], [0.3], [0.7]])
            spots = (1 - t) ** 2 * a + 2 * t * (1 - t) * control + t**2 * b
        if label:  # at the spot along the arrow that is clearest of states and other labels
            gaps = abs(spots[:, None] - np.array(taken)) / [0.35, 0.14]
            taken.append(spots[np.minimum(gaps.max(axis=2).min(axis=1), 1).argmax()])
            text = literal("\n".join(map(label, edges)).replace("(", "\n("))
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
            x, y = taken[-1]
            ax.text(x, y, text, ha="center", va="center", size=8, bbox=box, zorder=5)


def _layout(n: int, ends: Any) -> Any:
    """Places within -1 to 1 whose distances follow those in the graph, by stress majorisation."""
    if n == 1:
        return np.zeros((1, 2))
    links = np.zeros((n, n))
    links[ends[:, 0], ends[:, 1]] = 1
    wanted = scipy.sparse.csgraph.shortest_path(links, "D", directed=False)
    wanted[np.isinf(wanted)] = wanted[np.isfinite(wanted)].max() + 1
    wanted **= 0.8  # Chains curl up a little, which leaves room for labels.
    weights = np.where(wanted > 0, np.maximum(wanted, 1) ** -2.0, 0)
    spread = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / n)
    places = np.random.default_rng(0).normal(size=(n, 2))
    squares = wanted**2 - (wanted**2).mean(axis=0)
    for _ in range(30):  # Classical scaling gives a start that is not folded.
        places = np.linalg.qr(places - (squares - squares.mean(axis=1)[:, None]) @ places)[0]
    places += np.random.default_rng(1).normal(size=(n, 2)) * 0.05 / np.sqrt(n)
    for _ in range(300 if n <= _MOST_NAMED else 30):
        pull = weights * wanted / np.maximum(scipy.spatial.distance.cdist(places, places), 1e-9)
        places = spread @ (pull.sum(axis=1)[:, None] * places - pull @ places)
    places = places @ np.linalg.eigh(places.T @ places)[1][:, ::-1]
    places *= np.where(places[0] > 0, -1, 1) * [1, -1] / max(abs(places).max(), 1e-9)
    places[:, 1] /= max(np.ptp(places[:, 1]) / 1.3, 1)  # A figure is wider than it is high.
    return places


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
    return legend_above(ax, borderpad=0)
