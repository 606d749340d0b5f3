"""Fractions with much structure, which a search one column at a time does not find.

The columns of a fraction of resolution R are the parity-check matrix of a binary code of distance
R, so good codes are good fractions. Polynomials over GF(2) are integers, with a bit for each power.
"""

import functools
import itertools
import operator

import numpy as np

from metadoe.designs._fractions._algebra import in_own_basis, spectrum, walsh


def times(a, b):
    return functools.reduce(operator.xor, (a << i for i in range(b.bit_length()) if b >> i & 1), 0)


def divide(a, b):
    quotient = 0
    while (shift := a.bit_length() - b.bit_length()) >= 0:
        a, quotient = a ^ b << shift, quotient | 1 << shift
    return quotient, a


def gcd(a, b):
    while b:
        a, b = b, divide(a, b)[1]
    return a


def degree(polynomial):
    return polynomial.bit_length() - 1


@functools.cache
def irreducible_factors(n):
    """The factors of x^n + 1 for odd n, split off by the idempotent of each cyclotomic coset."""
    factors = [1 << n | 1]
    for coset in sorted({tuple(sorted({(i << j) % n for j in range(n)})) for i in range(n)}):
        idempotent = sum(1 << i for i in coset)
        parts = [(f, gcd(f, idempotent)) for f in factors]
        factors = [g for f, common in parts for g in (common, divide(f, common)[0]) if g > 1]
    return sorted(factors)


def powers_of_x(modulus, count):
    powers = [divide(1, modulus)[1]]
    while len(powers) < count:
        powers.append(divide(powers[-1] << 1, modulus)[1])
    return powers


def field(bits):
    """The multiplication table of GF(2^bits), and the powers of a primitive element."""
    n = (1 << bits) - 1
    tries = (powers_of_x(f, n) for f in irreducible_factors(n))
    exp = np.array(next(powers for powers in tries if len(set(powers)) == n))
    table = np.zeros((n + 1, n + 1), dtype=int)
    table[np.ix_(exp, exp)] = exp[np.add.outer(np.arange(n), np.arange(n)) % n]
    return table, exp


def cyclic_codes(most_bits, longest):
    """Cyclic codes of odd length, among them those of Golay, Zetterberg and BCH."""
    for n in range(15, longest + 1, 2):
        factors = [f for f in irreducible_factors(n)[1:] if degree(f) <= most_bits]
        # Replacing x by a power of it permutes the columns, so one factor can be fixed.
        first = next((f for f in factors if len(set(powers_of_x(f, n))) == n), None)
        for size in range(3 if first else 0):
            for others in itertools.combinations([f for f in factors if f != first], size):
                generator = functools.reduce(times, others, first)
                if degree(generator) <= most_bits:
                    yield powers_of_x(generator, n)


def goppa_code(bits, errors):
    """The columns x^i / g(x), for a polynomial g of degree 2 or 3 that has no root."""
    table, _ = field(bits)
    x = np.arange(1 << bits)
    top = table[x, x] if errors == 2 else table[x, table[x, x]]
    g = next(values for constant in x if (values := top ^ x ^ constant).all())
    part, columns = (table[g] == 1).argmax(axis=1), 0
    for i in range(errors):
        part, columns = table[part, x], columns | part << bits * i
    return columns.tolist()


def dillon_graphs():
    """Graphs of quadratic functions on GF(64) in the form of Dillon's most linear APN function.

    The graph of an almost perfect nonlinear function has resolution V, and the more linear the
    function is, the more of its graph lies in one hyperplane.
    """
    table, exp = field(6)
    i = np.arange(63)
    for u in range(1, 63):
        monomials = [(0, 3), (11, 5), (13, 9), (0, 17), (11, 33), (0, 48)]
        terms = [table[exp[u * c % 63], exp[i * power % 63]] for c, power in monomials]
        yield (exp << 6 | np.bitwise_xor.reduce(terms)).tolist()


def lexicode(bits, resolution, longest):
    """Take each column in turn that keeps the resolution."""
    index = np.arange(1 << bits)
    fewest = np.bitwise_count(index)
    columns = [1 << bit for bit in range(bits)]
    while len(columns) < longest and (free := fewest >= resolution - 1).any():
        columns.append(int(free.argmax()))
        fewest = np.minimum(fewest, fewest[index ^ columns[-1]] + 1)
    return columns


def few_generators(bits, generators, rng, tries):
    """Search on the side of the 2^p words, which is the small side if generators are few.

    Each factor is the set of generator words that hold it. One factor at a time moves to where
    the sum over the words of 4^-length is least.
    """
    index = np.arange(1 << generators)
    holds = (np.bitwise_count(index[:, None] & index) & 1).astype(int)
    for _ in range(tries):
        places = np.r_[1 << np.arange(generators), rng.integers(1, len(index), bits)]
        lengths, best = holds[places].sum(axis=0), None
        for j in rng.integers(generators, len(places), 30 * bits):
            lengths -= holds[places[j]]
            cost = walsh(np.r_[0, 4.0 ** np.maximum(lengths[1:].min() - lengths[1:], -16)])
            cost[places[j] if rng.random() < 0.15 else 0] = np.inf
            places[j] = rng.choice(np.flatnonzero(cost == cost.min()))
            lengths += holds[places[j]]
            pattern = np.bincount(lengths, minlength=len(places) + 1).tolist()
            best = min(best or (pattern, places.tolist()), (pattern, places.tolist()))
        basic = best[1][generators:]
        words = [sum((p >> g & 1) << i for i, p in enumerate(basic)) for g in range(generators)]
        yield [1 << bit for bit in range(bits)] + words


def random_orbits(bits, rng):
    """The orbits of the columns under a random linear map of small order."""
    odd = int(rng.choice([1, 3, 3, 3, 5, 5, 7, 7, 9, 11, 13, 15, 17, 21, 23, 31]))
    twos = int(rng.choice([1, 1, 1, 2, 4] if odd > 1 else [2, 4, 8]))
    images = []
    while len(images) < bits:
        factors = irreducible_factors(odd)
        powers = [functools.reduce(times, [f] * e) for f in factors for e in range(1, twos + 1)]
        options = [f for f in powers if degree(f) <= bits - len(images)]
        weights = np.array([degree(f) ** 2 for f in options])
        block = options[rng.choice(len(options), p=weights / weights.sum())]
        images += [x << len(images) for x in powers_of_x(block, degree(block) + 1)[1:]]
    return orbits([images])


def shear_orbits(bits, rng):
    """The orbits under three maps that each add some low bits to the high ones."""
    cut = rng.integers(2, bits - 1)
    moved = (np.arange(bits) >= cut) & (rng.random((3, bits)) < 0.8)
    return orbits(1 << np.arange(bits) | moved * rng.integers(1 << cut, size=(3, bits)))


def orbits(maps):
    """Each column's orbit under commuting linear maps, given by their images of the basis."""
    label = np.arange(1 << len(maps[0]))
    for images in maps:
        step = np.zeros(1, dtype=int)
        for image in images:
            step = np.r_[step, step ^ image]
        while (label[step] < label).any():
            label = np.minimum(label, label[step])
    return np.unique(label, return_inverse=True)[1]


def extended(columns):
    """One more factor in twice the runs, which raises an odd resolution by one."""
    top = 1 << max(columns).bit_length()
    return [top, *(top | column for column in columns)]


def halved(columns):
    """Half the runs with the same odd resolution: the fullest hyperplane, moved to the origin."""
    points = np.array([0, *columns])
    sums = spectrum(points, max(columns).bit_length())
    run = np.abs(sums[1:]).argmax() + 1
    kept = points[np.bitwise_count(points & run) % 2 == (sums[run] < 0)]
    return in_own_basis((kept[1:] ^ kept[0]).tolist())


def doubled(columns):
    """Twice the factors in twice the runs, at resolution IV."""
    top = 1 << max(columns).bit_length()
    return [*columns, *(top | column for column in columns)]
