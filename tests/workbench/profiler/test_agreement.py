"""The browser's predictions and bands are those of Python."""

import warnings

import numpy as np
import pandas as pd
import pytest

import metadoe as md
from metadoe.metamodels import CodedModel
from metadoe.workbench._profiler._scripts import packed, script

FACTORS = {
    "a": (1, 3),
    "b": md.Factor(0.1, 10, log=True),
    "rule": ["x", "y", "z"],
    "on": [False, True],
}
EVALUATE = """(code) => {
    window.evaluate = new Function(`${code}
        return ([description, rows]) => {
            const model = modelOf(unpack(description));
            const settings = rows.map((row) => Float64Array.from(row));
            return settings.map((x) => [model.mean(x), ...model.band(x)]);
        };`)();
}"""


def simulation(a, b, rule, on, rng):
    mean = np.exp(a / 2) + np.sin(2 * np.log(b)) + {"x": 1, "y": 2, "z": 1.5}[rule] + on * a / 3
    return {
        "y": mean + a * rng.normal(0, 0.1),
        "wait": mean * rng.lognormal(0, a / 2),
        "won": float(rng.random() < mean / 8),
        "count": rng.poisson(mean),
        "exact": mean,
    }


@pytest.fixture(scope="module")
def data():
    design = md.latin_hypercube(FACTORS, 40, seed=1)
    with warnings.catch_warnings(action="ignore"):  # One response never varies.
        found = {
            "common": md.run(simulation, design, replications=5, seed=1),
            "own": md.run(simulation, design, replications=4, seed=1, common_random_numbers=False),
            "single": md.run(simulation, design, seed=1, common_random_numbers=False),
        }
    table = found["own"].runs.reset_index(drop=True)
    return found | {
        "blocks": table.assign(day=np.arange(len(table)) % 2, y=table["y"] + table.index % 2),
        "gap": table[~((table["rule"] == "z") & table["on"])],
    }


ADDITIVE = md.Spline(form="additive")
FITS = {
    "pooled": ("single", "y", "quadratic", {}),
    "unequal": ("own", "y", "quadratic", {}),
    "common": ("common", "y", "quadratic", {}),
    "skewed": ("own", "wait", "linear", {}),
    "skewed and common": ("common", "wait", "linear", {}),
    "approximation": ("own", "exact", "quadratic", {}),
    "reduced": ("own", "y", "quadratic", {}),
    "through the origin": ("own", "y", md.Polynomial(terms=["a", "a^2"], intercept=False), {}),
    "formula": ("own", "y ~ I(a**3) + rule + a:b", "auto", {}),
    "weighted": ("own", "y", "linear", {"weights": "variance"}),
    "blocks": ("blocks", "y", "linear", {"factors": FACTORS, "block": "day"}),
    "not estimable": ("gap", "y", "interactions", {"factors": FACTORS}),
    "log": ("own", "wait", "linear", {"transform": "log"}),
    "inverse": ("own", "y", "linear", {"transform": -1}),
    "sd": ("common", "wait", "linear", {"statistic": "sd"}),
    "log sd": ("own", "wait", "linear", {"statistic": "sd", "transform": "log"}),
    "binomial": ("common", "won", "linear", {"distribution": "binomial"}),
    "poisson": ("own", "count", "linear", {"distribution": "poisson"}),
    "gamma spline": ("own", "wait", ADDITIVE, {"distribution": "gamma"}),
    "spline": ("own", "y", md.Spline(form="pairwise"), {}),
    "broken line": ("own", "y", md.Spline(2, degree=1, form="additive"), {}),
    "fourier": ("own", "y", md.Fourier(), {}),
    "radial": ("blocks", "y", md.RadialBasis(), {"factors": FACTORS, "block": "day"}),
    "thin plate": ("single", "y", md.RadialBasis(kernel="thin_plate"), {"transform": 0.5}),
    "kriging": ("own", "wait", md.Kriging(), {}),
    "kriging, common": ("common", "y", md.Kriging(), {}),
    "kriging of chances": ("own", "won", md.Kriging(), {}),
    "kriging without noise": ("own", "exact", md.Kriging(), {}),
    "network": ("own", "y", md.NeuralNetwork([4, 3], decay=0.1, networks=2), {}),
}


@pytest.fixture(scope="module")
def engine(browser):
    page = browser.new_page()
    page.evaluate(EVALUATE, script("models/model.js") + "\n")
    return page


@pytest.mark.parametrize("name", FITS)
def test_the_browser_agrees_with_python(name, data, engine):
    source, response, family, options = FITS[name]
    with warnings.catch_warnings(action="ignore"):
        model = md.fit(data[source], response, family, **options)
    coded = CodedModel(model.reduce() if name == "reduced" else model)
    rng = np.random.default_rng(0)
    rows = {"a": rng.uniform(0.9, 3.1, 60), "b": 10 ** rng.uniform(-1.1, 1.1, 60)}
    rows |= {"rule": rng.choice(FACTORS["rule"], 60), "on": rng.random(60) < 0.5}
    x = model.factors.code(pd.DataFrame(rows))
    x[20:40, 1:], x[40:, 2:] = x[20, 1:], x[40, 2:]  # as along a slice, and over the contours
    x = np.vstack([x, coded.points[:5]])

    description = packed(coded.portable()["model"])
    found = engine.evaluate("(given) => evaluate(given)", [description, x.tolist()])
    mean = coded.predict(x)
    expected = np.column_stack([mean, mean, *(coded.band(x) or np.full((2, len(x)), np.nan))])
    assert np.isnan(mean).any() == (name == "not estimable")
    # Interpolation sums huge terms that cancel, so Python's own last digits are rounding.
    tolerance = 1e-7 if name == "kriging without noise" else 1e-9
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-9)
