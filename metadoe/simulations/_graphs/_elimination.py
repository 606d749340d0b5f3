"""Linear systems in I - Q, where Q holds the chances of moving among states that are left at last.

Nothing here subtracts. A pivot is the sum of the chances of leaving, never one minus the chance of
staying (Grassmann, Taksar and Heyman), so the smallest results are as exact as the largest.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from metadoe.errors import MetadoeError
from metadoe.simulations._graphs._network import Array

MAX_DENSE = 13_000  # states; 1.35 GB

_LEAST_EXIT = 1e-250  # added to every chance of leaving, so that no count of visits overflows
_MAX_ENTRIES = 8_000_000
_BLOCK = 384
_ITERATE_FROM = 1500  # states


class _Step(NamedTuple):
    """The elimination of the states `gone`, which `sources` lead into and `targets` follow."""

    gone: Array
    stays: Any  # visits among them until they are left
    sources: Array
    into: Any
    targets: Array
    onward: Any  # chances of the first target after them


class Elimination:
    """I - Q for the states `among`: sparse rounds while they pay, then dense blocks."""

    def __init__(self, chances: Any, among: Array) -> None:
        self.steps: list[_Step] = []
        self.states = np.arange(among.sum())  # those not yet eliminated
        self.exits = chances[among][:, ~among].sum(axis=1) + _LEAST_EXIT
        self.links = _without_loops(chances[among][:, among])

    def right(self, rewards: Array) -> Array:
        """(I - Q)⁻¹ rewards: from each state, the sum of rewards until `among` is left."""
        self._sparse_rounds()
        self._dense_blocks()
        x = np.array(rewards, float, order="C")
        for step in self.steps:
            x[step.gone] = step.stays @ x[step.gone]
            x[step.sources] += step.into @ x[step.gone]
        for step in reversed(self.steps):
            x[step.gone] += step.onward @ x[step.targets]
        return x

    def left(self, arrivals: Array) -> Array:
        """arrivals (I - Q)⁻¹: the visits to each state, all of which arrivals must reach."""
        x, done = np.array(arrivals, float), 0
        for eliminate in (None, self._sparse_rounds, self._dense_blocks):
            if eliminate:
                eliminate()
            for step in self.steps[done:]:
                x[step.targets] += x[step.gone] @ step.onward
            done = len(self.steps)
            if len(self.states) >= _ITERATE_FROM:
                visits = _iterated(self.links, self.exits, x[self.states])
                if visits is not None:
                    x[self.states] = visits
                    break
        for step in reversed(self.steps):
            x[step.gone] = (x[step.gone] + x[step.sources] @ step.into) @ step.stays
        return x

    def _sparse_rounds(self) -> None:
        """Eliminate, round by round, cheap states of which no two are linked."""
        rng = np.random.default_rng(0)
        while len(self.states) > _BLOCK and self.links.nnz < _MAX_ENTRIES:
            n, (source, target) = len(self.states), self.links.nonzero()
            fill = np.bincount(source, minlength=n) * np.bincount(target, minlength=n)
            cost = fill + rng.random(n)
            gone = cost <= np.quantile(cost, 0.3)
            both = gone[source] & gone[target]
            source, target = source[both], target[both]
            gone[np.where(cost[source] > cost[target], source, target)] = False
            # A sparse entry takes about as long as a thousand dense multiplications.
            work = self.links.nnz + fill[gone].sum()
            if 1000 * work > gone.sum() * n**2 or work > 2 * _MAX_ENTRIES:
                return
            out, kept = self.links[gone][:, ~gone], self.links[~gone]
            stays = scipy.sparse.diags_array(1 / (out.sum(axis=1) + self.exits[gone])).tocsr()
            into, onward, rest = kept[:, gone], stays @ out, self.states[~gone]
            rows, columns = np.unique(into.nonzero()[0]), np.unique(onward.indices)
            self.steps.append(
                _Step(
                    self.states[gone],
                    stays,
                    rest[rows],
                    into[rows],
                    rest[columns],
                    onward[:, columns],
                )
            )
            self.exits = self.exits[~gone] + into @ (stays @ self.exits[gone])
            self.links = _without_loops(kept[:, ~gone] + into @ onward)
            self.states = rest

    def _dense_blocks(self) -> None:
        n = len(self.states)
        if n > MAX_DENSE:
            raise MetadoeError(
                f"This graph is too large for exact elimination: {n:,} densely linked states "
                f"remain, and the limit is {MAX_DENSE:,}. Simulate it, or merge states."
            )
        a, exits = self.links.toarray(), self.exits
        for start in range(0, n, _BLOCK):
            gone, rest = slice(start, start + _BLOCK), slice(start + _BLOCK, n)
            stays = _inverse(a[gone, gone], exits[gone] + a[gone, rest].sum(axis=1))
            a[gone, rest] = stays @ a[gone, rest]
            into, onward, later = a[rest, gone], a[gone, rest], self.states[rest]
            exits[rest] += into @ (stays @ exits[gone])
            for row in range(rest.start, n, 2 * _BLOCK):  # in strips, to spare memory
                strip = slice(row, row + 2 * _BLOCK)
                a[strip, rest] += a[strip, gone] @ onward
            self.steps.append(_Step(self.states[gone], stays, later, into, later, onward))
        self.states = self.states[:0]


def _without_loops(links: Any) -> Any:
    source = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
    links.data[source == links.indices] = 0
    links.eliminate_zeros()
    return links


def _inverse(a: Array, exits: Array) -> Array:
    """(I - Q)⁻¹ by halves, from the entries of Q off the diagonal and the chances of leaving."""
    if len(a) == 1:
        return np.asarray(1 / exits[:, None])
    one, two = slice(len(a) // 2), slice(len(a) // 2, None)
    first = _inverse(a[one, one], exits[one] + a[one, two].sum(axis=1))
    onward, back = first @ a[one, two], a[two, one] @ first
    inverse = np.empty(a.shape)
    inverse[two, two] = _inverse(a[two, two] + a[two, one] @ onward, exits[two] + back @ exits[one])
    inverse[one, two] = onward @ inverse[two, two]
    inverse[two, one] = inverse[two, two] @ back
    inverse[one, one] = first + onward @ inverse[two, one]
    return inverse


def _iterated(links: Any, exits: Array, arrivals: Array) -> Array | None:
    """The visits by power iteration, with all that leaves sent in again; None if that is slow.

    A small residual proves nothing where parts of a graph are weakly linked. So two runs, from an
    even spread and from a single state, must come to agree in every state's own digits.
    """
    leaving = links.sum(axis=1) + exits
    moves = (scipy.sparse.diags_array(0.9 / leaving) @ links).T.tocsr()
    leaves, entries = exits / leaving, arrivals / arrivals.sum()
    n = len(exits)
    runs = [np.full(n, 1 / n), np.eye(1, n, int(entries.argmax()))[0]]
    for _ in range(min(100, 10**9 // (40 * links.nnz + 1))):
        for x in runs:
            for _ in range(20):  # A tenth stays put, which damps periodic graphs.
                x[:] = moves @ x + 0.1 * x + 0.9 * (leaves * x).sum() * entries
        if (abs(runs[0] - runs[1]) < 1e-11 * runs[0]).all():
            return np.asarray(runs[0] / leaving * (arrivals.sum() / (leaves @ runs[0])))
    return None
