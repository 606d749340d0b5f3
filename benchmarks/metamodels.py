"""Speed and accuracy of metamodels, beside statsmodels and scikit-learn.

    python benchmarks/metamodels.py

Times are the least CPU time of several tries. If METADOE_REFERENCE names the folder of published
results, NIST's certified regressions are scored too.
"""

import itertools
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

import metadoe as md


def least(work, tries=5, clock=time.process_time):
    times = []
    for _ in range(tries):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def importing(modules):
    def work():
        subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)

    return least(work, clock=lambda: sum(os.times()[2:4]))


def speed():
    corners = md.full_factorial(8).points
    star = np.vstack([2 * np.eye(8), -2 * np.eye(8), np.zeros((4, 8))])
    design = md.Design(pd.DataFrame(np.vstack([corners, star]), columns=corners.columns), 8)
    names = list(design.factors)
    results = md.run(
        lambda rng, **x: x["A"] + x["B"] ** 2 + rng.normal(),
        design,
        replications=1000,
        seed=0,
        progress=False,
    )
    rows = results.runs.reset_index(drop=True)
    terms = [
        *names,
        *map(":".join, itertools.combinations(names, 2)),
        *(f"I({n}**2)" for n in names),
    ]

    def theirs():
        fitted = smf.ols("y ~ " + " + ".join(terms), rows).fit()
        return fitted.params, fitted.bse, fitted.pvalues, fitted.conf_int()

    peer, means = least(theirs, 2), results.runs.groupby("point").mean()
    matrix = PolynomialFeatures(2).fit_transform(means[names])
    folds = least(
        lambda: cross_val_predict(LinearRegression(), matrix, means["y"], cv=LeaveOneOut()), 3
    )
    times = {
        "fit and table, from Results": (
            least(lambda: md.fit(results, "y", "quadratic").coefficients),
            peer,
        ),
        "fit and table, from a DataFrame": (
            least(lambda: md.fit(rows, "y", "quadratic").coefficients),
            peer,
        ),
        "fit the 276 means, and leave-one-out": (
            least(lambda: md.fit(means, "y", "quadratic").cross_validate()),
            folds,
        ),
        "import": (importing("metadoe"), importing("pandas, scipy.stats")),
    }
    table = 1000 * pd.DataFrame(times, index=["metadoe ms", "peer ms"]).T
    return table.assign(**{"peer / metadoe": table["peer ms"] / table["metadoe ms"]}).round(2)


def queue():
    load, grid = np.linspace(0.1, 0.95, 25), np.linspace(0.1, 0.95, 500)
    families = {"quadratic": "quadratic", "Spline": md.Spline(), "Kriging": md.Kriging()}
    families |= {"RadialBasis": md.RadialBasis(), "NeuralNetwork": md.NeuralNetwork()}
    errors = {name: [] for name in families}
    for seed in range(20):
        wait = load / (1 - load) * (1 + np.random.default_rng(seed).normal(0, 0.02, 25))
        for name, family in families.items():
            predicted = md.fit({"load": load, "wait": wait}, "wait", family).predict(grid)
            errors[name].append(np.sqrt(np.mean((predicted - grid / (1 - grid)) ** 2)))
    return pd.DataFrame(errors).agg(["mean", "max"]).T.add_suffix(" RMSE").round(3)


def nist(folder):
    def digits(found, certified):
        error = np.abs(np.asarray(found) / certified - 1).max()
        return round(float(np.clip(-np.log10(error + 1e-15), 0, 15)), 1)

    table = {}
    for name, case in json.loads((folder / "certified.json").read_text())["linear"].items():
        data = md.read_table(folder / case["file"])
        degree = 1 if name == "Longley" else len(case["terms"]) - case["intercept"]
        model = md.fit(data, "y", md.Polynomial(degree, intercept=case["intercept"]))
        matrix = PolynomialFeatures(degree, include_bias=case["intercept"]).fit_transform(
            data.drop(columns="y")
        )
        found = model.natural_coefficients["estimate"], sm.OLS(data["y"], matrix).fit().params
        table[name] = [digits(each, case["coefficients"]) for each in found]
    return pd.DataFrame(table, index=["metadoe digits", "statsmodels digits"]).T


if __name__ == "__main__":
    with threadpool_limits(1):
        print(speed(), queue(), sep="\n\n")
    warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
    if reference := os.environ.get("METADOE_REFERENCE"):
        print(f"\n{nist(Path(reference) / 'nist')}")
