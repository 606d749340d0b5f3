"""What the adaptive search has seen: its runs, their noise, and where they fail."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from metadoe.factors import Array
from metadoe.search._trust_region._local_model import distance

# The noise floor. A higher one keeps the region wide: more averaging, but more model bias.
FLOOR_MARGIN = 1.3  # its multiple of the noise measured between close points, which is uncertain
FLOOR_LIMIT = 2  # its greatest multiple of the region's noise; more lets one outlier decide

# The failure boundary. Believing it too soon blocks good steps; too late, it wastes runs.
WEIGHT_POWER = 4  # how fast a run's weight falls with distance; more follows a curve, on less data
WEIGHT_SCALE = 4  # the value of distance ** WEIGHT_POWER that halves it; more trusts far runs
LEAST_WEIGHT = 0.5  # needed both of failures and of successes; less fits a plane to far runs
INTERCEPT_RIDGE = 1e-3  # the penalty on the intercept; more pulls the plane towards the centre
SLOPE_RIDGE = 0.03  # the penalty on each slope; more is steadier, but blurs a sharp boundary
NEWTON_STEPS = 12  # of the logistic regression; more is more exact, and slower
NEWTON_DAMPING = 1e-3  # added to each run's curvature; more is stabler, and converges later
EXTRA_DEVIANCE = 2  # the deviance to explain, beyond 1 for each factor; less is fooled by chance
DEVIANCE_LEFT = 0.5  # the greatest share left unexplained; more accepts scattered failures
SAFE_LOG_ODDS = -1.5  # steps stop at these odds of failure (18%); lower is safer, but stops short
MARGIN_LOG_ODDS = 2.5  # designs reach this much farther; more places the plane, but more runs fail


class RunLog:
    """The runs of one search, in ascending order of their batches. A failure's `y` is NaN."""

    def __init__(self, evaluate: Callable[[Array, NDArray[Any]], Array], k: int) -> None:
        self.x, self.y, self.batch = np.empty((0, k)), np.empty(0), np.empty(0, dtype=int)
        self._evaluate = evaluate
        self._seen: dict[tuple[int, bytes], float] = {}

    def __len__(self) -> int:
        return len(self.y)

    def run(self, x: Array, batch: NDArray[Any] | int) -> Array:
        """The values at `x`. A point is run once in a batch, however often it is asked for."""
        batches = np.broadcast_to(batch, len(x))
        keys = [_key(*pair) for pair in zip(x, batches, strict=True)]
        new = {key: i for i, key in enumerate(keys) if key not in self._seen}
        if rows := list(new.values()):
            self.add(x[rows], batches[rows], self._evaluate(x[rows], batches[rows]))
        return np.array([self._seen[key] for key in keys])

    def add(self, x: Array, batches: NDArray[Any], y: Array) -> None:
        self._seen.update(zip(map(_key, x, batches), y.tolist(), strict=True))
        self.x, self.y = np.vstack([self.x, x]), np.append(self.y, y)
        self.batch = np.append(self.batch, batches)

    def recall(self, x: Array, batch: int) -> Array:
        """The value at one point in a batch; NaN if it was not run."""
        return np.asarray(self._seen.get(_key(x, batch), math.nan))


def _key(x: Array, batch: int) -> tuple[int, bytes]:
    return int(batch), (x + 0.0).tobytes()


@dataclass
class DiscountedMean:
    """A running mean, in which old values keep the share `keep` of their weight."""

    total: float = 0.0
    weight: float = 0.0

    def add(self, total: float, weight: float, keep: float) -> None:
        self.total, self.weight = keep * self.total + total, keep * self.weight + weight

    @property
    def mean(self) -> float:
        return self.total / self.weight if self.weight else 0.0


class NoiseEstimate:
    """The noise that common random numbers leave in a run, measured without the model's help."""

    def __init__(self) -> None:
        self.keep = 0.0
        self._apart, self._close = DiscountedMean(), DiscountedMean()

    @property
    def known(self) -> bool:
        return self._apart.weight > 0

    @property
    def apart(self) -> float:
        """Its standard deviation between points across the region."""
        return math.sqrt(self._apart.mean)

    @property
    def floor(self) -> float:
        """The same between points close together: the part that no shrinking removes."""
        floor = FLOOR_MARGIN * math.sqrt(self._close.mean)
        return min(floor, FLOOR_LIMIT * self.apart)

    def note_repeated_runs(self, changes: Array, rounding: float) -> None:
        """Learn from how differently some points changed between two sets of random numbers."""
        changes = changes[np.isfinite(changes)]
        if len(changes) > 1:
            # No noise at all, where there was some before, means that it comes in rare jumps.
            jumpy = bool(changes.std() < rounding < self.apart)
            squares = float(np.var(changes)) * len(changes) / 2
            self._apart.add(squares, len(changes) - 1, 1 if jumpy else self.keep)

    def note_close_run(self, residual: float | None) -> None:
        """Learn from a run very near the centre. None: discrete factors allow no such run."""
        if residual is None:
            self._close = DiscountedMean(self._apart.total, self._apart.weight)
        elif math.isfinite(residual):
            self._close.add(residual**2 / 2, 1, self.keep)


class FailureBoundary(NamedTuple):
    """Runs begin to fail where `normal @ u` passes `offset`, and mostly do a `margin` later."""

    normal: Array
    offset: float
    margin: float


def fit_failure_boundary(u: Array, failed: NDArray[Any]) -> FailureBoundary | None:
    """A plane between failed and successful runs, by logistic regression, if one explains them."""
    weights = 1 / (1 + distance(u) ** WEIGHT_POWER / WEIGHT_SCALE)
    if min(weights @ failed, weights @ ~failed) < LEAST_WEIGHT:
        return None
    x, k = np.column_stack([np.ones(len(u)), u]), u.shape[1]
    ridge, b = np.diag([INTERCEPT_RIDGE] + [SLOPE_RIDGE] * k), np.zeros(k + 1)
    for _ in range(NEWTON_STEPS):
        p = scipy.special.expit(x @ b)
        hessian = (x.T * (weights * (p * (1 - p) + NEWTON_DAMPING))) @ x + ridge
        b += np.linalg.solve(hessian, x.T @ (weights * (failed - p)) - ridge @ b)
    share = weights @ failed / weights.sum()
    before = -weights @ np.log(np.where(failed, share, 1 - share))
    after = weights @ np.logaddexp(0, np.where(failed, -1, 1) * (x @ b))
    if 2 * (before - after) < k + EXTRA_DEVIANCE or after > DEVIANCE_LEFT * before:
        return None
    size = float(np.linalg.norm(b[1:]))
    return FailureBoundary(b[1:] / size, (SAFE_LOG_ODDS - b[0]) / size, MARGIN_LOG_ODDS / size)
