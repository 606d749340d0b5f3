"""Are the assignments fair? Scores of several ways to solve them, over a large class.

    python benchmarks/assignments.py [STUDENTS]

Every strategy goes the whole way: handouts, black boxes, submitted files, grading. No peers.
"""

import sys
import tempfile
import warnings

import numpy as np
import pandas as pd

import metadoe as md

KEY = "a key for measuring fairness"


def fit(box, design, model, replications=1):
    results = md.run(box, design, replications=replications, seed=1, progress=False)
    return md.fit(results, "yield", model)


def better_ends(estimates):
    return {name: "high" if estimate > 0 else "low" for name, estimate in estimates.items()}


def foldover(box, rng):
    """The worked solution of notebook 14."""
    design = md.fractional_factorial(box.factors, resolution=3).foldover()
    sizes = fit(box, design, "linear").coefficients["estimate"].drop("Intercept").abs()
    a, b, c = sizes.nlargest(3).index
    terms = [*box.factors, f"{a}:{b}", f"{a}:{c}", f"{b}:{c}"]
    table = fit(box, design, md.Polynomial(terms=terms)).coefficients.loc[list(box.factors)]
    return better_ends(table.query("p < 0.05 / 12")["estimate"])


def resolution_three(box, rng):
    design = md.fractional_factorial(box.factors, resolution=3)
    table = fit(box, design, "linear", 2).coefficients.drop("Intercept")
    return better_ends(table.query("p < 0.05 / 12")["estimate"])


def four_at_random(box, rng):
    names = rng.choice(list(box.factors), 4, replace=False).tolist()
    return better_ends(dict(zip(names, rng.normal(size=4), strict=True)))


def all_high(box, rng):
    return dict.fromkeys(box.factors, "high")


def around(box, point, share):
    """Ranges of this share of the whole ones, as near to being centred on `point` as they fit."""
    region = {}
    for name, factor in box.factors.items():
        width = share * (factor.high - factor.low)
        low = min(max(point[name] - width / 2, factor.low), factor.high - width)
        region[name] = (low, low + width)
    return region


def path_then_quadratic(box, rng):
    """The worked solution of notebook 15."""
    middle = {name: (factor.low + factor.high) / 2 for name, factor in box.factors.items()}
    plane = fit(box, md.full_factorial(around(box, middle, 0.25), center=4), "linear")
    path = md.steepest_path(plane, distances=[1, 2, 3, 4])[list(box.factors)]
    means = md.run(box, path, replications=3, seed=1).runs.groupby("point").mean()
    top = means.loc[means["yield"].idxmax()]
    design = md.central_composite(around(box, top, 0.4), inscribed=True, center=2)
    return md.best_setting(fit(box, design, "quadratic", 3)).point


def optimize(box, rng):
    return md.optimize(box, box.factors, goal="max", budget=box.budget, seed=1).point


def one_quadratic(box, rng):
    design = md.central_composite(box.factors, alpha=1, center=6)
    return md.best_setting(fit(box, design, "quadratic", 4)).point


def random_point(box, rng):
    return {name: rng.uniform(factor.low, factor.high) for name, factor in box.factors.items()}


STRATEGIES = {
    "screening": [foldover, resolution_three, four_at_random, all_high],
    "optimisation": [path_then_quadratic, optimize, one_quadratic, random_point],
}


def marks(assignment, strategy, students):
    """The table of marks of a class in which everybody follows one strategy."""
    ids, rng = [f"{n:04}" for n in range(students)], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", md.MetadoeWarning)
        handed_in = f"{folder}/submissions"
        for path in md.course.assign(assignment, ids, key=KEY, folder=folder).values():
            box = md.course.BlackBox(path, folder=handed_in)
            box.submit(strategy(box, rng))
        return md.course.grade(assignment, ids, key=KEY, folder=handed_in).table


if __name__ == "__main__":
    students, rows = int(sys.argv[1]) if sys.argv[1:] else 300, {}
    for assignment, strategies in STRATEGIES.items():
        for strategy in strategies:
            table = marks(assignment, strategy, students)
            scores = table["score"]
            rows[assignment, strategy.__name__] = {
                "runs": table["runs"].mean(),
                "mean": scores.mean(),
                "lowest": scores.min(),
                "% at 80 or more": 100 * (scores >= 80).mean(),
                "% at 50 or more": 100 * (scores >= 50).mean(),
            }
    print(pd.DataFrame(rows).T.round(1).to_string())
