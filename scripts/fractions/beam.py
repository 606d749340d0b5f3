"""A beam search for minimum aberration that adds and deletes columns.

A set of columns is a row of booleans. Sums and products are of whole numbers, also where they are
held as floats, so their order does not change the result.
"""

import functools
import math

import numpy as np
from scipy.linalg import hadamard

LONGEST = 12


@functools.cache
def krawtchouk(k):
    """Row j, summed over the N runs by their low levels, is N times the words of length j."""
    return np.array(
        [
            [
                sum((-1) ** i * math.comb(w, i) * math.comb(k - w, j - i) for i in range(j + 1))
                for w in range(k + 1)
            ]
            for j in range(LONGEST + 1)
        ]
    )


@functools.cache
def _hadamard(n):
    return hadamard(n, dtype=float)


def transform(rows):
    """The Walsh-Hadamard transform of each row, as two matrix products."""
    n = rows.shape[-1]
    a = 1 << n.bit_length() // 2
    half = rows.reshape(-1, a).astype(float, copy=False) @ _hadamard(a)
    return (_hadamard(n // a) @ half.reshape(-1, n // a, a)).reshape(rows.shape)


def low_counts(sets, k):
    return (k - transform(sets).astype(np.int64)) >> 1


def patterns(low, k):
    """The numbers of words of length 0 to LONGEST of each set."""
    cells = low + (k + 1) * np.arange(len(low))[:, None]
    counts = np.bincount(cells.ravel(), minlength=len(low) * (k + 1)).reshape(-1, k + 1)
    return counts @ krawtchouk(k).T // low.shape[1]


class Pools:
    """For each number of factors, the least aliased sets found so far, no two of them alike."""

    def __init__(self, bits, most, width, rng):
        self.bits, self.most, self.width, self.rng = bits, most, width, rng
        self.runs = 1 << bits
        self.pools = {}
        self.scramble = rng.integers(1000, size=most + 1).astype(float)
        self.offer_columns([[1 << bit for bit in range(bits)]])

    def best(self, k):
        return np.flatnonzero(self.pools[k][0][0]).tolist()

    def offer_columns(self, designs):
        sets = np.zeros((len(designs), self.runs), dtype=bool)
        for row, columns in zip(sets, designs, strict=True):
            row[columns] = True
        self.offer(sets)

    def offer(self, sets):
        sizes = sets.sum(axis=1)
        for k in np.unique(sizes[(sizes >= self.bits) & (sizes <= self.most)]).tolist():
            self._merge(k, sets[sizes == k])

    def sweep(self):
        """Add a column to every set from the smallest up, and delete one from the largest down."""
        for k in range(self.bits, self.most):
            self._step(k, +1)
        for k in range(self.most, self.bits + 1, -1):
            self._step(k, -1)

    def _merge(self, k, sets):
        low = low_counts(sets, k)
        words = patterns(low, k)
        good = ((low == 0).sum(axis=1) == 1) & ~words[:, 1:4].any(axis=1)
        if not good.any():
            return
        sets, low, words = sets[good], low[good], words[good]
        # A fingerprint that a change of basis leaves as it is.
        mixed = transform(self.scramble[low]).astype(np.int64) + 999_983 * sets
        mixed *= mixed * 0x2545F4914F6CDD1D + 1
        prints = (mixed ^ mixed >> 29).sum(axis=1)
        pool = (sets, words, prints, np.zeros((len(sets), 2), dtype=bool))
        if k in self.pools:
            pool = [np.concatenate(pair) for pair in zip(self.pools[k], pool, strict=True)]
        first = np.unique(pool[2], return_index=True)[1]
        keep = first[np.lexsort(pool[1][first].T[::-1])[: self.width]]
        self.pools[k] = [part[keep] for part in pool]

    def _step(self, k, direction):
        if k not in self.pools:
            return
        sets, words, _, done = self.pools[k]
        new = ~done[:, int(direction > 0)]
        done[:, int(direction > 0)] = True
        if not new.any():
            return
        shortest = next((j for j in range(4, LONGEST - 2) if words[0, j]), LONGEST - 2)
        sets, words = sets[new], words[new, : shortest + 3]
        low = low_counts(sets, k)

        def effects(order):
            """How many effects of this order each column stands for."""
            return transform(krawtchouk(k)[order].astype(float)[low]) / self.runs

        if direction > 0:
            parent, column = np.nonzero((effects(2) == 0) & ~sets & (np.arange(self.runs) > 0))
            change = [effects(j - 1)[parent, column] for j in range(4, shortest + 3)]
        else:
            parent, column = np.nonzero(sets)
            change = [0, 0]
            for j in range(4, shortest + 3):
                through = effects(j - 1)[parent, column] - words[parent, j - 2] - change[-2]
                change.append(-through)
            change = change[2:]
        if len(parent):
            scores = words[parent, 4:].T + np.array(change).astype(np.int64)
            chosen = self._choose(scores, k + direction)
            children = sets[parent[chosen]]
            children[np.arange(len(chosen)), column[chosen]] = direction > 0
            if len(chosen):
                self._merge(k + direction, children)

    def _choose(self, scores, k):
        """The best scores, with at most a few that are equal."""
        hopeful = np.arange(scores.shape[1])
        if k in self.pools and len(self.pools[k][1]) == self.width:
            worst = self.pools[k][1][-1]
            first = np.flatnonzero(worst[4:] > 0)[:1].sum()
            limits = worst[4 : 4 + len(scores)][: first + 1, None]
            hopeful = np.flatnonzero((scores[: first + 1] <= limits).all(axis=0))
        hopeful = self.rng.permutation(hopeful)
        order = hopeful[np.lexsort(scores[::-1, hopeful])]
        ties = 4
        fresh = np.ones(len(order), dtype=bool)
        fresh[ties:] = (scores[:, order[ties:]] != scores[:, order[:-ties]]).any(axis=0)
        return order[fresh][: 2 * self.width]


def symmetric_sets(orbit_of, most, rng, width):
    """Unions of orbits of resolution IV or more, grown one orbit at a time in a beam."""
    runs = len(orbit_of)
    orbits = orbit_of == np.arange(1, orbit_of.max() + 1)[:, None]
    spectra = transform(orbits)
    # A spectrum is constant on the orbits of the transposed map, so one run of each is enough.
    marks = rng.integers(1 << 20, size=len(orbits)).astype(float) @ spectra
    _, sample, weights = np.unique(marks, return_index=True, return_counts=True)
    spectra, sizes = spectra[:, sample], orbits.sum(axis=1)
    powers = [spectra**j for j in range(6)]
    member = np.zeros((1, len(orbits)), dtype=bool)
    found = []
    while len(member):
        sums = member @ spectra
        k = (member @ sizes)[:, None] + sizes
        own = [weights * sums**j for j in range(6)]
        three, four, five = (
            sum(math.comb(n, j) * own[n - j] @ powers[j].T for j in range(n + 1)) / runs
            for n in (3, 4, 5)
        )
        parent, orbit = np.nonzero((three == 0) & ~member & (k <= most))
        k, four, five = k[parent, orbit], four[parent, orbit], five[parent, orbit]
        words = (four - 3 * k * k + 2 * k) / 24
        # Sets of different sizes compete by their share of the words that a random set has.
        share = (words + 1) / (k * k * k * k)
        luck = rng.permutation(len(k))
        order = np.lexsort([luck, share])
        alike = ((five.astype(np.int64) * 256 + k) * 4 + luck % 4) * 2**18 + words.astype(np.int64)
        first = np.unique(alike[order], return_index=True)[1]
        chosen = order[np.sort(first)[:width]]
        member = member[parent[chosen]]
        member[np.arange(len(chosen)), orbit[chosen]] = True
        found.append(member[:4])
    return np.c_[np.zeros(sum(map(len, found)), dtype=bool), np.concatenate(found)][:, orbit_of]
