"""Standard test functions for kriging, each with the lower and upper ends of its factors.

Kriging's constants were chosen on `TUNING`. Published figures come from `REPORTED` alone.
"""

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt


def branin(a, b):
    return (b - 5.1 * a**2 / (4 * pi**2) + 5 * a / pi - 6) ** 2 + (10 - 1.25 / pi) * cos(a) + 10


def camel(a, b):
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def goldstein_price(a, b):
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def currin(a, b):
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return (1 - exp(-0.5 / b)) * ratio


def hartmann(widths, centres):
    def function(*x):
        gaps = np.column_stack(x)[:, None] - np.array(centres) / 1e4
        return -exp(-np.sum(np.array(widths) * gaps**2, axis=2)) @ [1, 1.2, 3, 3.2]

    return function


hartmann3 = hartmann(
    [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
)
hartmann6 = hartmann(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
)


def ishigami(a, b, c):
    return sin(a) + 7 * sin(b) ** 2 + 0.1 * c**4 * sin(a)


def ackley(*x):
    x = np.array(x)
    return 20 + np.e - 20 * exp(-0.2 * sqrt(np.mean(x**2, 0))) - exp(np.mean(cos(2 * pi * x), 0))


def rosenbrock(*x):
    x = np.array(x)
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2, axis=0)


def park(a, b, c, d):
    return a / 2 * (sqrt(1 + (b + c**2) * d / a**2) - 1) + (a + 3 * d) * exp(1 + sin(c))


def sobol_g(*x):
    return np.prod([(abs(4 * each - 2) + j) / (1 + j) for j, each in enumerate(x)], axis=0)


def friedman(a, b, c, d, e):
    return 10 * sin(pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def circuit(rb1, rb2, rf, rc1, rc2, beta):
    gain = beta * (rc2 + 9)
    return ((12 * rb2 / (rb1 + rb2) + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (
        gain + rf
    )


def franke(a, b):
    a, b = 9 * a, 9 * b
    return (
        0.75 * exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def lim(a, b):
    return ((30 + 5 * a * sin(5 * a)) * (4 + exp(-5 * b)) - 100) / 6


def mccormick(a, b):
    return sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1


def dette_pepelyshev(a, b, c):
    return (
        4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2 + 16 * sqrt(c + 1) * (2 * c - 1) ** 2
    )


def styblinski_tang(*x):
    return sum(each**4 - 16 * each**2 + 5 * each for each in x) / 2


def gramacy_lee(a, b, c, d):
    return exp(sin((0.9 * (a + 0.48)) ** 10)) + b * c + d


def robot_arm(*x):
    angles, lengths = np.cumsum(x[:2], axis=0), np.array(x[2:])
    return np.hypot(np.sum(lengths * cos(angles), 0), np.sum(lengths * sin(angles), 0))


def piston(mass, area, volume, spring, pressure, ambient, gas):
    force = pressure * area + 19.62 * mass - spring * volume / area
    energy = pressure * volume * ambient / gas
    filled = area / (2 * spring) * (sqrt(force**2 + 4 * spring * energy) - force)
    return 2 * pi * sqrt(mass / (spring + area**2 * energy / filled**2))


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    ratio = log(r / rw)
    return (
        2 * pi * tu * (hu - hl) / (ratio * (1 + 2 * length * tu / (ratio * rw**2 * kw) + tu / tl))
    )


def wing_weight(area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint):
    sweep = cos(np.radians(sweep))
    shape = (aspect / sweep**2) ** 0.6 * taper**0.04 * (100 * thickness / sweep) ** -0.3
    size = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * shape * size + area * paint


def genz(shape, *rates):
    """Genz's families, which are functions of a weighted sum or distance."""
    shapes = {
        "oscillatory": lambda x: cos(1 + x @ rates),
        "corner peak": lambda x: (1 + x @ rates) ** (-1 - len(rates)),
        "Gaussian peak": lambda x: exp(-((x - 0.4) ** 2) @ np.square(rates)),
    }
    return lambda *x: shapes[shape](np.column_stack(x)), [0] * len(rates), [1] * len(rates)


def cantilever(modulus, across, down, width, thickness, length):
    return (
        4
        * length**3
        / (modulus * width * thickness)
        * np.hypot(down / thickness**2, across / width**2)
    )


def reactance(frequency, inductance, capacitance):
    return frequency * inductance - 1 / (frequency * capacitance)


def short_column(stress, moment, force, width, depth, *unused):
    area = width * depth
    return 1 - 4 * moment / (area * depth * stress) - (force / area / stress) ** 2


def queues(arrivals, first, second):
    return 1 / (first - arrivals) + 1 / (second - arrivals)


CIRCUIT = [0, 40 * pi, 0, 1], [100, 560 * pi, 1, 11]
TUNING = {
    "oscillatory": genz("oscillatory", 3, 2, 1.5, 0.5),
    "corner peak": genz("corner peak", 0.8, 0.5, 0.2),
    "Gaussian peak": genz("Gaussian peak", 3, 2, 1.5, 1, 0.3),
    "cantilever": (cantilever, [27, 400, 800, 2, 2.5, 90], [31, 600, 1200, 3, 4, 110]),
    "impedance": (lambda r, *x: np.hypot(r, reactance(*x)), *CIRCUIT),
    "short column": (short_column, [4, 1200, 300, 5, 15, 0, 0], [6, 2800, 700, 8, 20, 1, 1]),
    "two queues": (queues, [0.2, 1, 1.1], [0.9, 1.5, 2]),
    "logistic step": (lambda a, b: 1 / (1 + exp(8 * (a - b**2 - 0.2))), [0] * 2, [1] * 2),
    "Forrester": (lambda x: (6 * x - 2) ** 2 * sin(12 * x - 4), [0], [1]),
    "Branin": (branin, [-5, 0], [10, 15]),
    "six-hump camel": (camel, [-2, -1], [2, 1]),
    "Goldstein-Price": (goldstein_price, [-2] * 2, [2] * 2),
    "Currin": (currin, [0] * 2, [1] * 2),
    "Hartmann 3": (hartmann3, [0] * 3, [1] * 3),
    "Ishigami": (ishigami, [-pi] * 3, [pi] * 3),
    "Ackley": (ackley, [-5] * 3, [5] * 3),
    "Rosenbrock": (rosenbrock, [-2] * 4, [2] * 4),
    "Park": (park, [0] * 4, [1] * 4),
    "Sobol g": (sobol_g, [0] * 4, [1] * 4),
    "Friedman": (friedman, [0] * 5, [1] * 5),
    "OTL circuit": (circuit, [50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300]),
}
REPORTED = {
    "damped cosine": (lambda x: exp(-1.4 * x) * cos(3.5 * pi * x), [0], [1]),
    "Franke": (franke, [0] * 2, [1] * 2),
    "Lim": (lim, [0] * 2, [1] * 2),
    "McCormick": (mccormick, [-1.5, -3], [4, 4]),
    "Dette-Pepelyshev": (dette_pepelyshev, [0] * 3, [1] * 3),
    "Styblinski-Tang": (styblinski_tang, [-5] * 3, [5] * 3),
    "Gramacy-Lee": (gramacy_lee, [0] * 4, [1] * 4),
    "robot arm": (robot_arm, [0] * 4, [2 * pi, 2 * pi, 1, 1]),
    "Hartmann 6": (hartmann6, [0] * 6, [1] * 6),
    "piston": (
        piston,
        [30, 0.005, 0.002, 1000, 90_000, 290, 340],
        [60, 0.02, 0.01, 5000, 110_000, 296, 360],
    ),
    "borehole": (
        borehole,
        [0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855],
        [0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045],
    ),
    "wing weight": (
        wing_weight,
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    ),
}
