"""A graph as arrays, and what follows from its links alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from metadoe.errors import ArgumentError, listing, shown
from metadoe.simulations._graphs._delays import BRANCH, Delay, Kind

Array: TypeAlias = NDArray[Any]
State: TypeAlias = int | str

MAX_STATES = 200_000
MAX_EDGES = 1_000_000


@dataclass(frozen=True, eq=False)
class Network:
    """States are numbered by their place in `names`, and the first is the start."""

    names: tuple[State, ...]
    observed: Array
    source: Array
    target: Array
    kinds: tuple[Kind, ...]
    kind: Array  # each edge's place in `kinds`
    values: Array  # a row of parameters for each edge

    @classmethod
    def of(
        cls,
        names: Sequence[State],
        observed: Sequence[int],
        edges: Sequence[tuple[int, int, Delay]],
    ) -> Self:
        places: dict[Kind, int] = {}
        kind = [places.setdefault(delay[0], len(places)) for _, _, delay in edges]
        values = np.zeros((len(edges), len(BRANCH.parameters)))
        for row, (_, _, (_, numbers)) in zip(values, edges, strict=True):
            row[: len(numbers)] = numbers
        source, target = np.array([edge[:2] for edge in edges], int).reshape(-1, 2).T
        seen = np.array(list(dict.fromkeys(observed)), int)
        return cls(tuple(names), seen, source, target, tuple(places), np.array(kind, int), values)

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def index(self) -> pd.Index:
        """The observed states, as the index of a result."""
        return pd.Index([self.names[state] for state in self.observed], name="state")

    @cached_property
    def order(self) -> Array:
        """The edges, sorted by their source."""
        return np.argsort(self.source, kind="stable")

    @cached_property
    def first(self) -> Array:
        """Where each state's edges begin in `order`, and where the last one's end."""
        return np.searchsorted(self.source[self.order], np.arange(self.size + 1))

    @cached_property
    def fixed(self) -> Array:
        """Which edges have a delay with no spread that arithmetic could resolve."""
        return np.asarray(self.has("n") & (self.values[:, 1] <= 1e-9 * self.values[:, 0]))

    @cached_property
    def branching(self) -> Array:
        """Which edges are chosen by their probability, and not by a race."""
        return np.array([kind.name == BRANCH.name for kind in self.kinds], bool)[self.kind]

    def has(self, code: str) -> Array:
        """Which edges are of one of the lettered kinds."""
        return np.array([kind.code == code for kind in self.kinds], bool)[self.kind]

    def delay(self, edge: int) -> Delay:
        kind = self.kinds[self.kind[edge]]
        return kind, self.values[edge, : len(kind.parameters)].tolist()

    def by_kind(self, edges: Array) -> Iterator[tuple[Kind, Array, Array]]:
        """Each kind among `edges`, its places among them, and its parameters as rows."""
        codes = self.kind[edges]
        for code in np.flatnonzero(np.bincount(codes)):
            kind, places = self.kinds[code], np.flatnonzero(codes == code)
            yield kind, places, self.values[edges[places], : len(kind.parameters)].T

    def number(self, name: Any) -> int:
        """A state's number, from its name."""
        if np.ndim(name) == 0 and name in self.names:
            return self.names.index(name)
        raise ArgumentError(f"There is no state {shown(name)}. Use {listing(self.names, 'or')}.")

    def matrix(self, weights: Array) -> Any:
        """A sparse matrix from state to state, in which parallel edges are added up."""
        used = weights != 0
        places = (self.source[used], self.target[used])
        return scipy.sparse.csr_array((weights[used], places), shape=(self.size, self.size))


def check_size(states: int, edges: int) -> None:
    if states > MAX_STATES or edges > MAX_EDGES:
        raise ArgumentError(
            f"{states:,} states and {edges:,} edges are too many: the limits are {MAX_STATES:,} "
            f"states and {MAX_EDGES:,} edges. Use a smaller graph."
        )


def reached(links: Any, starts: Any) -> Array:
    """Which states can be reached from any of `starts`, themselves included."""
    if len(starts) == 0:
        return np.zeros(links.shape[0], bool)
    steps = scipy.sparse.csgraph.dijkstra(_pattern(links), indices=starts, min_only=True)
    return np.asarray(np.isfinite(steps))


def closed_classes(links: Any) -> Array:
    """For each state, a number for the closed class it is in; -1 if no run can end there."""
    _, group = scipy.sparse.csgraph.connected_components(_pattern(links), connection="strong")
    source, target = links.nonzero()
    left = group[source[group[source] != group[target]]]
    return np.where(reached(links, [0]) & ~np.isin(group, left), group, -1)


def _pattern(links: Any) -> Any:
    """Ones for links, with the 32-bit indices that scipy's graph routines need."""
    places = tuple(each.astype(np.int32) for each in links.nonzero())
    return scipy.sparse.csr_array((np.ones(len(places[0])), places), shape=links.shape)
