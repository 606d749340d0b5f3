"""Problems with limits, whose true means are known. The response `y` is to be minimised."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Limited:
    """`simulation(rng=..., **setting)` gives one run, and `mean(**setting)` the true means.

    `best` is the lowest mean of `response` under the limits, and `unit` what a gap is a share of.
    """

    name: str
    factors: dict
    simulation: Callable
    mean: Callable
    limits: dict
    best: float
    unit: float
    response: str = "y"

    def holds(self, setting):
        means = self.mean(**setting)
        return all(
            (low is None or means[name] >= low) and (high is None or means[name] <= high)
            for name, (low, high) in self.limits.items()
        )

    def gap(self, setting):
        return (self.mean(**setting)[self.response] - self.best) / self.unit


def normal(sd):
    return lambda mean, rng: mean + sd * rng.normal()


def skewed(cv):
    return lambda mean, rng: mean * rng.gamma(cv**-2, cv**2)


def coin(mean, rng):
    return bool(rng.random() < mean)


def formula(name, factors, mean, noises, limits, best, common=False):
    """A problem from its means and each response's noise. The gap's unit is the range of `y` from
    `best` to the median setting that keeps to the limits. Unless `common`, the noise at one setting
    says nothing of that at another.
    """

    def simulation(rng, **setting):
        if not common:
            rng = np.random.default_rng([rng.integers(2**62), *repr(setting).encode()])
        return {n: noises[n](m, rng) if n in noises else m for n, m in mean(**setting).items()}

    run = simulation if noises else lambda **setting: mean(**setting)
    rng, trial = np.random.default_rng(0), Limited(name, factors, run, mean, limits, best, 1.0)
    settings = [
        {n: rng.uniform(*f) if isinstance(f, tuple) else rng.choice(f) for n, f in factors.items()}
        for _ in range(2000)
    ]
    unit = float(np.median([trial.gap(each) for each in settings if trial.holds(each)]))
    return Limited(name, factors, run, mean, limits, best, unit)


def staffing(name, centre, limits, response="cost"):
    """A `Staffing` under these limits. The gap is a share of the least cost."""
    trial = Limited(name, centre.factors, centre.simulation, centre.mean, limits, 0, 1, response)
    best = min(trial.gap(each) for each in centre.settings() if trial.holds(each))
    return Limited(
        name, centre.factors, centre.simulation, centre.mean, limits, best, best, response
    )


def box(k, low=0, high=1):
    return {f"x{j}": (low, high) for j in range(k)}


def _x(setting):
    return np.array(list(setting.values()), dtype=float)


def _gramacy(x0, x1):
    wave = 1.5 - x0 - 2 * x1 - 0.5 * np.sin(2 * np.pi * (x0**2 - 2 * x1))
    return {"y": x0 + x1, "g": wave, "h": x0**2 + x1**2}


def _ball(**setting):
    x = _x(setting)
    return {"y": x.sum(), "g": x @ x}


def _rates(**setting):
    x = _x(setting)
    return {"y": x @ np.arange(1, 5), "wait": np.sum(1 / (x - 1))}


def _bowl(**setting):
    x = _x(setting)
    return {"y": np.sum((x - 0.3) ** 2 * np.arange(1, len(x) + 1)), "g": x.sum()}


def _machines(x0, x1, machine):
    price, speed = {"old": (0.0, 0.6), "new": (0.3, 1.5), "best": (1.2, 2.0)}[machine]
    return {"y": price + x0 + x1, "ok": 1 - np.exp(-4 * speed * np.sqrt(x0 * x1))}


def tuning():
    """The problems, besides staffing, on which the defaults were chosen."""
    waves, ball = {"g": (None, 0), "h": (None, 1.5)}, {"g": (None, 1)}
    weights = np.sqrt(np.arange(1, 5))
    rates = 10 + weights.sum() ** 2 / 4
    both = {"y": normal(0.05), "g": normal(0.1)}
    machines = box(2) | {"machine": ["old", "new", "best"]}
    return [
        formula("waves, exact", box(2), _gramacy, {}, waves, 0.599788),
        formula("waves", box(2), _gramacy, both, waves, 0.599788),
        formula("ball, exact", box(5, -1), _ball, {}, ball, -(5**0.5)),
        formula("ball", box(5, -1), _ball, both, ball, -(5**0.5)),
        formula("rates", box(4, 1.05, 5), _rates, {"wait": skewed(0.7)}, {"wait": (0, 4)}, rates),
        formula("band", box(3), _bowl, both, {"g": (1.5, 1.8)}, 0.36 * 6 / 11),
        formula(
            "exact limit", box(3), _bowl, {"y": normal(0.1)}, {"g": (1.5, None)}, 0.36 * 6 / 11
        ),
        formula("machines", machines, _machines, {"ok": coin}, {"ok": (0.7, None)}, 0.701324),
        formula("slack", box(3), _bowl, both, {"g": (None, 2)}, 0),
        formula("slack, common", box(3), _bowl, both, {"g": (None, 2)}, 0, common=True),
        formula("slack, exact", box(3), _bowl, {}, {"g": (None, 2)}, 0),
    ]


def _spring(x0, x1, x2):
    return {"y": (x2 + 2) * x1 * x0**2, "stiffness": x1**3 * x2 / x0**4, "size": x0 + x1}


def _humps(x0, x1):
    return {"y": np.sin(x0) + x1, "g": np.sin(x0) * np.sin(x1)}


def _stock(**setting):
    x = _x(setting)
    return {"y": x @ np.arange(2, 8), "short": np.mean(np.exp(-x))}


def _route(x0, x1, mode):
    fee, speed = {"road": (0, 1), "rail": (1, 2.5), "air": (4, 5), "sea": (0.2, 0.4)}[mode]
    return {"y": fee + x0 + 2 * x1, "late": 1 / (1 + (speed * np.sqrt(x0 * x1)) ** 2)}


def _valley(x0, x1, x2, x3):
    x = np.array([x0, x1, x2, x3]) - [0.6, 0.35, 0.5, 0.7]
    return {"y": np.sum(np.diff(x) ** 2) + 0.3 * x @ x, "g": x0 + x3}


def reported():
    """Problems that played no part in choosing the defaults."""
    prices = np.arange(2, 8)
    stock = prices @ np.log(prices.sum() / (0.6 * prices))
    routes = box(2, 0.1, 3) | {"mode": ["road", "rail", "air", "sea"]}
    spring = {"x0": (0.5, 1.5), "x1": (0.5, 2), "x2": (2, 10)}
    stiff = {"stiffness": (200, None), "size": (None, 2)}
    both = {"y": normal(0.03), "g": normal(0.1)}
    return [
        formula("spring, exact", spring, _spring, {}, stiff, 0.25 * 1.5 * (2 + 12.5 / 1.5**3)),
        formula("two regions", box(2, 0, 6), _humps, both, {"g": (None, -0.5)}, np.pi / 6 - 1),
        formula(
            "six stocks", box(6, 0, 5), _stock, {"short": skewed(0.5)}, {"short": (0, 0.1)}, stock
        ),
        formula(
            "routes, 0/1", routes, _route, {"late": coin}, {"late": (None, 0.2)}, 1 + 1.6 * 2**0.5
        ),
        formula("not binding", box(4), _valley, both, {"g": (0.5, 2.5)}, 0),
    ]
