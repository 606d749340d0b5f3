"""The intervals and tests of weighted fits, two-level designs, splines and nonlinear models.

A fit that is refused, or that gives no interval, makes no claim and is not counted.
"""

import numpy as np
import pandas as pd
from cells import count, flagged, seeded, table
from kinds import KINDS
from part_metamodels import DISTRIBUTIONS, PLANS, POINTS, RANGES, covers, runs, surface

import metadoe as md

LINE = pd.DataFrame({"A": np.linspace(-1, 1, 12)})
BETWEEN = pd.DataFrame({"A": np.linspace(-0.95, 0.95, 20)})
CENTRED = md.full_factorial(RANGES, center=1).points
CORNERS = md.full_factorial(4).points


def fit(name, mean, points, plan, rng, model, **options):
    data = runs(KINDS[name][0], mean, points, plan, rng)
    ranges, covariance = dict.fromkeys(points, (-1, 1)), "replications" if plan[1] else "auto"
    return md.fit(data, "y", model, factors=ranges, covariance=covariance, **options)


def claimed(model, intervals, values):
    return None if intervals["low"].isna().all() else (covers(intervals, values), flagged(model))


def weighted(weights):
    def trial(name, plan, rng):
        true, mean = surface(name, None)
        model = fit(name, mean, POINTS, plan, rng, "quadratic", weights=weights)
        return claimed(model, model.coefficients, true)

    return trial


def along_a_curve(family, generalised=False):
    def trial(name, plan, rng):
        def mean(points):
            return KINDS[name][1] * np.exp(0.4 * np.sin(2.5 * points["A"].to_numpy()))

        distribution = DISTRIBUTIONS.get(name) if generalised else None
        model = fit(name, mean, LINE, plan, rng, family(KINDS[name][1]), distribution=distribution)
        return claimed(model, model.predict_interval(BETWEEN), mean(BETWEEN))

    return trial


def sine(level):
    return md.Nonlinear(lambda A, a, b: a * np.exp(b * np.sin(2.5 * A)), [level, 0.4])


def sloping(name):
    return lambda points: KINDS[name][1] * (1 + 0.2 * points["A"].to_numpy())


def curvature(name, plan, rng):
    test = fit(name, sloping(name), CENTRED, plan, rng, "interactions").curvature()
    return not test.p < 0.05, flagged(test)


def lenth(name, plan, rng):
    test = fit(name, sloping(name), CORNERS, plan, rng, "linear").lenth()
    return test.effects.drop("A").abs() <= test.margin, flagged(test)


CLAIMS = {
    'Coefficient with weights="variance"': weighted("variance"),
    'Coefficient with weights="gls"': weighted("gls"),
    "No curvature in a plane": curvature,
    "An inactive effect is within Lenth's margin": lenth,
    "Band of a spline": along_a_curve(lambda level: md.Spline()),
    "Band of a generalised spline": along_a_curve(lambda level: md.Spline(), generalised=True),
    "Band of a Fourier series": along_a_curve(lambda level: md.Fourier()),
    "Band of a nonlinear model": along_a_curve(sine),
}


def unless_refused(trial, *arguments):
    try:
        return trial(*arguments)
    except md.ArgumentError:
        return None


def main(trials):
    for claim, trial in CLAIMS.items():

        def cell(name, plan, claim=claim, trial=trial):
            rng = seeded(claim, name, plan)
            found = [unless_refused(trial, name, PLANS[plan], rng) for _ in range(trials)]
            made = [each for each in found if each is not None]
            return count(made) if len(made) >= trials / 2 else "no interval"

        table(claim, DISTRIBUTIONS if "generalised" in claim else KINDS, PLANS, cell)
