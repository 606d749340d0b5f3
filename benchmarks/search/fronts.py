"""Problems with two or three goals, whose true means are known. All goals are to be minimised."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from constrained import box, normal, skewed
from staffing import Staffing


def undominated(points):
    points = np.unique(points, axis=0)
    kept = []
    while len(points):
        kept.append(points[0])
        points = points[(points < points[0]).any(axis=1)]
    return np.array(kept)


def hypervolume(points, reference):
    """The exact volume that the points dominate, by slices along the last goal."""
    points = points[(points < reference).all(axis=1)]
    if not len(points):
        return 0.0
    points = points[np.argsort(points[:, -1])]
    depths = np.diff(np.append(points[:, -1], reference[-1]))
    if points.shape[1] == 2:
        return float(depths @ (reference[0] - np.minimum.accumulate(points[:, 0])))
    return sum(d * hypervolume(points[: i + 1, :2], reference[:2]) for i, d in enumerate(depths))


@dataclass(frozen=True)
class Goals:
    """`optimal` are settings among which the true front lies, or a dense sample of it."""

    name: str
    factors: dict
    simulation: Callable
    mean: Callable
    goals: tuple
    optimal: list

    def means(self, settings):
        return np.array([[self.mean(**each)[name] for name in self.goals] for each in settings])

    @cached_property
    def _truth(self):
        front = undominated(self.means(self.optimal))
        reference = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
        return reference, hypervolume(front, reference)

    def share(self, settings):
        """The true hypervolume of these settings, as a share of the true front's."""
        reference, whole = self._truth
        return hypervolume(self.means(settings), reference) / whole


def formula(name, factors, mean, noises, optimal):
    """`mean(*values)` gives a tuple of means, and `optimal` has rows of values."""
    settings = [dict(zip(factors, row, strict=True)) for row in optimal]
    goals = ("f", "g", "h")[: len(mean(*settings[0].values()))]

    def means(**setting):
        return dict(zip(goals, mean(*(setting[n] for n in factors)), strict=True))

    def simulation(rng, **setting):
        rng = np.random.default_rng([rng.integers(2**62), *repr(setting).encode()])
        values = zip(means(**setting).items(), noises, strict=True)
        return {n: noise(m, rng) if noise else m for (n, m), noise in values}

    return Goals(name, factors, simulation if noises else means, means, goals, settings)


def grid(*axes):
    return list(itertools.product(*axes))


def _zdt1(first, *others):
    g = 1 + 9 * np.mean(others)
    return first, g * (1 - np.sqrt(first / g))


def _bowls(*x):
    return np.sum((np.array(x) - 0.2) ** 2), np.sum((np.array(x) - 0.8) ** 2)


def _dtlz2(u, v, *others):
    radius, u, v = 1 + np.sum((np.array(others) - 0.5) ** 2), u * np.pi / 2, v * np.pi / 2
    return radius * np.cos(u) * np.cos(v), radius * np.cos(u) * np.sin(v), radius * np.sin(u)


def _rates(a, b, c):
    return a + 2 * b + 3 * c, 1 / (a - 1) + 1 / (b - 1) + 1 / (c - 1)


def tuning():
    """The problems on which the defaults were chosen."""
    t, few = np.linspace(0, 1, 300), np.linspace(0, 1, 30)
    line, zdt = [(0.2 + 0.6 * u,) * 3 for u in t], grid(t, [0], [0], [0])
    rates = [np.clip(1 + u / np.sqrt([1, 2, 3]), 1.3, 4) for u in 0.3 + 5 * t]
    return [
        formula("ZDT1, exact", box(4), _zdt1, None, zdt),
        formula("ZDT1", box(4), _zdt1, [normal(0.05)] * 2, zdt),
        formula("bowls", box(3), _bowls, [normal(0.05)] * 2, line),
        formula("DTLZ2", box(4), _dtlz2, [normal(0.05)] * 3, grid(few, few, [0.5], [0.5])),
        formula("rates", box(3, 1.3, 4), _rates, [None, skewed(0.3)], rates),
    ]


def _zdt3(first, *others):
    g = 1 + 9 * np.mean(others)
    return first, g * (1 - np.sqrt(first / g) - first / g * np.sin(10 * np.pi * first))


def _fonseca(*x):
    shift = len(x) ** -0.5
    return tuple(1 - np.exp(-np.sum((np.array(x) + each) ** 2)) for each in (-shift, shift))


def _three_sites(x, y, z):
    sites = np.array([[0.1, 0.2, 0.4], [0.9, 0.3, 0.4], [0.4, 0.9, 0.4]])
    return tuple(np.sum((sites - [x, y, z]) ** 2, axis=1))


def _curved(first, *others):
    g = 1 + 3 * np.sum((np.array(others) - 0.2 - 0.6 * first**2) ** 2)
    return first, g * (1 - (first / g) ** 2)


def _materials(x, y, material):
    price, strength = {"wood": (1, 1), "steel": (2, 3), "carbon": (5, 6), "lead": (3, 0.5)}[
        material
    ]
    return price * (0.5 + x + y), 1 / (0.3 + strength * x * np.sqrt(y))


def reported():
    """Problems that played no part in choosing the defaults."""
    t, few, centre = np.linspace(0, 1, 400), np.linspace(0, 1, 50), Staffing(201)
    materials = box(2) | {"material": ["wood", "steel", "carbon", "lead"]}
    curve = [(u, *[0.2 + 0.6 * u**2] * 4) for u in t]
    line = [((2 * u - 1) / 3**0.5,) * 3 for u in t]
    return [
        formula("ZDT3, exact", box(3), _zdt3, None, grid(t, [0], [0])),
        formula("Fonseca", box(3, -2, 2), _fonseca, [normal(0.03)] * 2, line),
        formula("curved set", box(5), _curved, [normal(0.05)] * 2, curve),
        formula("three sites", box(3), _three_sites, [normal(0.03)] * 3, grid(few, few, [0.4])),
        formula(
            "materials",
            materials,
            _materials,
            [None, skewed(0.4)],
            grid(few, few, materials["material"]),
        ),
        Goals(
            "staffing",
            centre.factors,
            centre.simulation,
            centre.mean,
            ("cost", "wait"),
            centre.settings(),
        ),
    ]
