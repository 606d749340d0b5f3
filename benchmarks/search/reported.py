"""The problems on which the searches are reported. No default of md.optimize is chosen on these."""

import math

import numpy as np
import scipy
from peers import setting_at
from problem import Problem

import metadoe as md


def problem(name, factors, mean, noise=None):
    """`noise(rng, mean, setting)` gives one run. A long search of `mean` finds its lowest value."""

    def simulation(rng, **setting):
        return noise(rng, mean(**setting), setting) if noise else mean(**setting)

    def value(unit):
        try:
            return mean(**setting_at(factors, unit))
        except ValueError:
            return math.inf

    k = len(factors)
    values = np.array([value(unit) for unit in np.random.default_rng(0).random((2000, k))])
    best = min(
        scipy.optimize.differential_evolution(
            value, [(0, 1)] * k, strategy="rand1bin", popsize=12, tol=1e-6, polish=False, rng=seed
        ).fun
        for seed in range(2)
    )
    return Problem(name, factors, simulation, mean, best, np.median(values[np.isfinite(values)]))


def own_stream(rng, setting):
    """Random numbers that common random numbers do not align between settings."""
    return np.random.default_rng([rng.integers(2**32), *repr(sorted(setting.items())).encode()])


def normal(sd, shared=0.0):
    """Normal noise, of whose variance the share `shared` is the same at every setting."""

    def noise(rng, mean, setting):
        both, own = rng.normal(), own_stream(rng, setting).normal()
        return mean + sd * (math.sqrt(shared) * both + math.sqrt(1 - shared) * own)

    return noise


def lognormal(sigma):
    return lambda rng, mean, s: mean * own_stream(rng, s).lognormal(-(sigma**2) / 2, sigma)


def box(k, low=0, high=1):
    return {f"x{j}": (low, high) for j in range(k)}


def array(setting):
    return np.array(list(setting.values()))


def tank(radius, height, wall):
    """Steel for a tank, with smooth charges for too little volume and too much stress."""
    volume, stress = math.pi * radius**2 * height, radius * height / (40 * wall)
    return 30 * wall * radius * (radius + height) + 900 / volume + stress**2


def decay(**x):
    """The squared error of two decaying exponentials against a known pair."""
    t = np.linspace(0.1, 3, 12)
    a, b, c, d = array(x)
    error = a * np.exp(-b * t) + c * np.exp(-d * t) - 2.2 * np.exp(-0.6 * t) - np.exp(-3.1 * t)
    return float(np.sqrt(0.01 + error @ error))


def wells(**x):
    """Four dips of different depths, the deepest not the widest."""
    centres = np.array([[0.2, 0.75, 0.3], [0.8, 0.2, 0.65], [0.55, 0.6, 0.5], [0.15, 0.15, 0.85]])
    distances = ((array(x) - centres) ** 2).sum(axis=1)
    return -float([2.0, 3.0, 1.6, 2.2] @ np.exp(-distances / [0.06, 0.05, 0.12, 0.04]))


def waves(x0, x1):
    return math.sin(5 * x0 + 1) * math.cos(4 * x1) + 0.4 * (x0 - 0.9) ** 2 + 0.3 * (x1 - 1.4) ** 2


def three_of_twelve(**x):
    a, b, c = x["x2"] - 0.78, x["x7"] - 0.23, x["x10"] - 0.66
    return 6 * a**2 + 4 * math.sin(2 * b) ** 2 + 3 * (c + a / 2) ** 2 + 0.02 * x["x0"]


FURNACES = {
    "gas": (1.0, 0.45, 0.55),
    "arc": (0.0, 0.85, 0.2),
    "oil": (0.6, 0.25, 0.6),
    "coil": (1.4, 0.6, 0.4),
}


def furnace(kind, lining, heat, time):
    floor, best_heat, best_time = FURNACES[kind]
    wear = {"brick": 0.5 * heat, "fibre": 0.35, "cast": 0.2 + 0.7 * time}[lining]
    return floor + wear + 6 * (heat - best_heat) ** 2 + 4 * (time - best_time) ** 2


def repair_shop(crew, spares, speed):
    """Ten machines that break down: the cost of those that stand idle, crew, spares and speed."""
    broken = np.arange(11 + spares)
    working = np.minimum(10, 10 + spares - broken)
    ratios = 0.3 * working[:-1] / (speed * np.minimum(broken[1:], crew))
    chances = np.append(1, np.cumprod(ratios))
    idle = (10 - working) @ chances / chances.sum()
    return 25 * idle + crew * (4 + 3 * speed**2) + 2.5 * spares


def missed_shot(angle, power, spin):
    off = ((angle - 52) / 22) ** 2 + ((power - 6.2 - 0.03 * (angle - 52)) / 2.2) ** 2
    return 1 - 0.92 * math.exp(-off - ((spin - 2.1) / 3) ** 2)


DEMANDS, MARGINS = np.array([20, 55, 35, 70, 12, 45]), np.array([4, 1.5, 7, 2, 9, 3])


def bakery(**x):
    """Six products with exponential demand: the cost of leftovers and of lost sales."""
    stock = array(x)
    short = DEMANDS * np.exp(-stock / DEMANDS)
    return float(np.sum(stock - DEMANDS + short + MARGINS * short))


def bakery_week(rng, mean, setting):
    left = array(setting) - rng.exponential(DEMANDS, (28, 6))
    return float(np.mean(np.sum(np.maximum(left, 0) + MARGINS * np.maximum(-left, 0), axis=1)))


def line(first, second, third):
    """Three queues in a row, which cannot keep up if one is slower than the arrivals."""
    rates = np.array([first, second, third])
    if rates.min() <= 1:
        raise ValueError("The queue grows without end.")
    return float(np.sum([3, 1, 2] / (rates - 1) + [1, 2.5, 0.7] * rates))


def dosing(dose, interval, buffer, rinse):
    """A response that levels off over much of each range."""
    effect = 1 / (1 + (0.2 * interval**0.5 / dose) ** 2)
    harm = math.log1p(dose / interval) + 0.5 * math.tanh(8 * (0.75 - buffer))
    return 3 * (1 - effect) + 2 * harm + 0.04 * interval + 0.6 * min(rinse / 0.25, 1)


def tilted_bowl(**x):
    turn = np.linalg.qr(np.sin(np.arange(64.0) ** 2).reshape(8, 8))[0]
    z = turn @ (array(x) - [0.8, 0.3, 1.1, 0.62, 0.15, 0.4, 0.72, -0.05])
    return float(np.geomspace(0.5, 8, 8) @ z**2)


def chance(rng, mean, setting):
    return float(rng.random() < mean)


PROBLEMS = [
    problem("tank", {"radius": (0.5, 5), "height": (1, 12), "wall": (0.02, 0.5)}, tank),
    problem("decay", box(4, 0.1, 4), decay),
    problem("wells", box(3), wells, normal(0.15)),
    problem("waves", box(2, 0, 3), waves, normal(0.2, shared=0.5)),
    problem("3 of 12", box(12), three_of_twelve, normal(0.2)),
    problem(
        "furnace",
        {"kind": list(FURNACES), "lining": ["brick", "fibre", "cast"]}
        | {"heat": (0, 1), "time": (0, 1)},
        furnace,
        normal(0.2, shared=0.5),
    ),
    problem(
        "repair shop",
        {"crew": md.Factor(1, 10, integer=True), "spares": md.Factor(0, 15, integer=True)}
        | {"speed": (0.4, 3)},
        repair_shop,
        lognormal(0.1),
    ),
    problem(
        "missed shot", {"angle": (10, 80), "power": (3, 11), "spin": (0, 6)}, missed_shot, chance
    ),
    problem("bakery", box(6, 0, 150), bakery, bakery_week),
    problem("line", dict.fromkeys(["first", "second", "third"], (0.7, 6)), line, lognormal(0.15)),
    problem(
        "dosing",
        {"dose": md.Factor(0.01, 10, log=True), "interval": (1, 24)}
        | {"buffer": (0, 1), "rinse": (0, 1)},
        dosing,
        normal(0.15),
    ),
    problem("tilted bowl", box(8), tilted_bowl, normal(0.4, shared=0.8)),
]
