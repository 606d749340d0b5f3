"""Small inputs that regression tools tend to get wrong."""

import pickle

import numpy as np
import pandas as pd
import pytest

import metadoe as md


def test_factors_may_have_any_name():
    names = ["arrival rate", "1B", "lambda", "C", "Größe", "point"]
    factors = dict.fromkeys(names, (1, 3))
    design = md.central_composite(factors, inscribed=True)
    results = md.run(
        lambda rng, **x: x["arrival rate"] * x["point"] + x["lambda"] ** 2 + rng.normal(0, 0.01),
        design,
        replications=4,
        seed=0,
    )
    for data in (results, results.runs, results.runs.reset_index(drop=True)):
        model = md.fit(data, "y", "quadratic")
        assert list(model.factors) == names
    natural = model.reduce(1e-4).natural_coefficients["estimate"]
    assert natural[["arrival rate:point", "lambda^2"]].tolist() == pytest.approx([1, 1], abs=0.01)
    assert model.cross_validate().r2 > 0.999
    assert set(names) < set(model.cross_validate().table)
    assert model.to_statsmodels().params["Größe"] == pytest.approx(0, abs=0.02)
    again = md.run(pickle.loads(pickle.dumps(model)), dict.fromkeys(names, 2))
    assert again.runs["y"].item() == pytest.approx(8, abs=0.02)


def test_an_alias_is_named_and_not_split():
    data = md.full_factorial(2).points
    data = data.assign(C=data.A * data.B, y=10 + 4 * data.A * data.B)
    with pytest.warns(md.MetadoeWarning, match="A:B = C"):
        model = md.fit(data, "y", md.Polynomial(terms=["C", "A:B"]))
    assert model.coefficients["estimate"].to_dict() == pytest.approx({"Intercept": 10, "C": 4})
    assert "A:B = C" in repr(model)
    assert "A:B = C" in repr(model.reduce())


def test_an_exact_fit_is_called_one():
    data = md.full_factorial(3).points.eval("y = 1 + 2 * A")
    model = md.fit(data, "y", "interactions")
    assert "exact fit" in model.finding
    assert list(model.reduce().coefficients.index) == ["Intercept", "A"]


def test_a_saturated_model_has_no_standard_errors():
    model = md.fit(md.full_factorial(2).points.assign(y=[1, 3, 2, 6]), "y", "interactions")
    assert model.coefficients["estimate"].tolist() == pytest.approx([3, 1.5, 1, 0.5])
    assert model.coefficients.drop(columns="estimate").isna().all(axis=None)
    assert "Standard errors are unavailable" in repr(model)
    assert np.isnan([model.press, model.r2_adjusted, model.lack_of_fit().p]).all()


@pytest.mark.parametrize("declared", [["FIFO", "SPT"], ["FIFO", "SPT", "ATC"]])
def test_a_level_that_was_never_run_is_refused(declared):
    data = {"rule": ["FIFO", "SPT"] * 2, "y": [1, 2, 1.1, 2.2]}
    model = md.fit(data, "y", factors={"rule": declared})
    with pytest.raises(md.ArgumentError, match="'FIFO' and 'SPT'"):
        model.predict({"rule": "ATC"})


def test_a_spline_extrapolates_in_a_line_and_warns():
    model = md.fit({"x": np.arange(11), "y": 2 * np.arange(11)}, "y", md.Spline())
    with pytest.warns(md.MetadoeWarning, match="extrapolate.*x = 10.5"):
        assert model.predict({"x": 10.5}).item() == pytest.approx(21)


def test_too_few_runs_gives_both_counts():
    data = pd.DataFrame(np.random.default_rng(0).random((4, 8)), columns=[*"ABCDEFG", "y"])
    with pytest.raises(md.ArgumentError, match="8 terms.* 4 distinct points"):
        md.fit(data, "y", "linear")


def test_the_optimiser_sees_what_predict_sees():
    model = md.fit(md.central_composite(2).points.eval("y = A**2 + B"), "y", "quadratic")
    best = md.best_setting(model, "min", within={"A": (-1, 1), "B": (0, 1)})
    assert best.predicted == pytest.approx(0, abs=1e-9)
    assert model.predict({"A": 0, "B": 0}).item() == pytest.approx(best.predicted, abs=1e-9)
    assert model(A=0, B=0) == pytest.approx({"y": 0}, abs=1e-12)


def test_kriging_takes_repeats_as_noise():
    model = md.fit({"x": [0, 1, 1, 2, 3], "y": [0, 0.8, 1.2, 2, 3]}, "y", md.Kriging())
    band = model.predict_interval({"x": 1}).iloc[0]
    assert band["estimate"] == pytest.approx(1, abs=0.1)
    assert band["high"] - band["low"] > 0.2


@pytest.mark.parametrize("k", [2, 4])
def test_the_centre_of_a_rotatable_design_cannot_be_predicted(k):
    points = md.central_composite(k).points
    data = points.assign(y=points.A + np.random.default_rng(0).normal(0, 0.05, len(points)))
    model = md.fit(data, "y", "quadratic")
    check = model.cross_validate()
    assert check.predictions.isna().tolist() == (model.points == 0).all(axis=1).tolist()
    assert "1 point cannot be predicted" in repr(check)
    assert check.r2 > 0.9
