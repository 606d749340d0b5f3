"""The volume that points dominate, measured along rays from a reference point.

Along a ray, the dominated region ends at the farthest reach of any point. The volume is in
proportion to the mean of that reach, to the power of the number of goals. All values are losses.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metadoe.factors import Array

RAYS = {2: 300, 3: 600}  # by the number of goals; more tell nearer points apart, and take longer
BEYOND = 0.2  # the reference lies this share of the front's range past it; more favours its ends


def undominated(losses: Array) -> NDArray[Any]:
    """The rows that no other matches in every column, in order of the first; one of equal rows."""
    left, kept = np.lexsort(losses.T[::-1]), []
    while len(left):
        kept.append(left[0])
        left = left[(losses[left] < losses[left[0]]).any(axis=1)]
    return np.array(kept, dtype=int)


class Rays:
    """Rays through the box that holds the front of these `losses`, a column for each goal."""

    def __init__(self, losses: Array) -> None:
        front, goals = losses[undominated(losses)], losses.shape[1]
        # A front of one point has no range, and takes a little of that of all the points.
        width = np.maximum(np.ptp(front, axis=0), 1e-3 * np.ptp(losses, axis=0))
        self._width = np.where(width > 0, width, 1.0)
        self._reference = front.max(axis=0) + BEYOND * self._width
        even = (np.arange(RAYS[goals]) + 0.5) / RAYS[goals]
        angle = np.pi / 2 * (even if goals == 2 else (even * RAYS[3] * (5**0.5 - 1) / 2) % 1)
        rays = np.array([np.cos(angle), np.sin(angle)])
        rays = rays if goals == 2 else np.vstack([rays * np.sqrt(1 - even**2), even])
        self._inverse = (1 / rays).astype(np.float32)

    def volumes(self, losses: Array) -> Array:
        """What each point (a row) dominates along each ray (a column)."""
        gains = np.clip((self._reference - losses) / self._width, 0, 1e6).astype(np.float32)
        reach = gains[:, :1] * self._inverse[0]
        for column, inverse in zip(gains.T[1:], self._inverse[1:], strict=True):
            np.minimum(reach, column[:, None] * inverse, out=reach)
        return np.asarray(reach * reach * (reach if len(self._inverse) == 3 else 1))


def added(volumes: Array, covered: Array) -> Array:
    """What each point would add to the volumes that are `covered` along the rays."""
    return np.asarray(np.maximum(volumes - covered, 0).sum(axis=1))


def most_volume(volumes: Array, size: int) -> list[int]:
    """Up to `size` rows that together dominate much: a greedy choice, improved by exchanges."""
    chosen: list[int] = []
    covered = np.zeros(volumes.shape[1], dtype=volumes.dtype)
    while len(chosen) < size and ((gains := added(volumes, covered)).any() or not chosen):
        chosen.append(int(gains.argmax()))
        covered = np.maximum(covered, volumes[chosen[-1]])
    for i in [*range(len(chosen))] * 2 if len(chosen) == size > 1 else ():
        others = volumes[chosen[:i] + chosen[i + 1 :]].max(axis=0)
        chosen[i] = int(added(volumes, others).argmax())
    return list(dict.fromkeys(chosen))
