"""Generalised linear models, against statsmodels, closed forms and counts over seeded trials."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit

import metadoe as md

RANGES = {"A": (-1, 1), "B": (-1, 1)}
GRID = md.full_factorial(RANGES, levels=3).points
FORMULA = "y ~ A + B + A:B + I(A**2) + I(B**2)"
TRUE = np.array([0.3, 0.6, -0.4, 0.2, -0.5, -0.3])
FAMILIES = {
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


def truth(distribution, points):
    a, b = points["A"].to_numpy(), points["B"].to_numpy()
    eta = np.column_stack([a**0, a, b, a * b, a**2, b**2]) @ TRUE
    return expit(eta) if distribution == "binomial" else np.exp(eta)


def runs(distribution, rng, replications=20, shared=0.0):
    """`shared` is the variance of a multiplier that all points of a replication have in common."""
    table = GRID.loc[GRID.index.repeat(replications)].reset_index(drop=True)
    mean, numbers = truth(distribution, table), np.tile(range(replications), len(GRID))
    if shared:
        mean = mean * rng.gamma(1 / shared, shared, replications)[numbers]
        table["replication"] = numbers
    draw = {"binomial": lambda m: rng.binomial(1, m), "poisson": rng.poisson}
    return table.assign(y=draw.get(distribution, lambda m: rng.gamma(2, m / 2))(mean))


def fit(data, distribution, model="quadratic", **options):
    return md.fit(data, "y", model, factors=RANGES, distribution=distribution, **options)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("distribution", FAMILIES)
def test_estimates_and_classical_errors_match_statsmodels(rng, distribution, weighted):
    data = runs(distribution, rng).assign(w=rng.uniform(0.5, 2, 180) if weighted else 1.0)
    model = fit(data, distribution, covariance="classical", weights="w" if weighted else None)
    peer = smf.glm(FORMULA, data, family=FAMILIES[distribution], var_weights=data["w"])
    peer = peer.fit(scale=1 if distribution == "binomial" and not weighted else "X2", tol=1e-13)
    np.testing.assert_allclose(model.coefficients["estimate"], peer.params, atol=1e-6)
    np.testing.assert_allclose(model.coefficients["std_error"], peer.bse, rtol=0.01)
    np.testing.assert_allclose(model.predict(GRID), peer.predict(GRID), rtol=1e-6)
    np.testing.assert_allclose(model.to_statsmodels().params, peer.params, atol=1e-4)
    squares = [
        data["w"] @ (data["y"] - m) ** 2 for m in (peer.mu, np.average(data.y, None, data.w))
    ]
    assert model.r2 == pytest.approx(1 - squares[0] / squares[1])


def test_errors_under_common_numbers_are_clustered_by_replication(rng):
    data = runs("poisson", rng, replications=200, shared=0.5)
    model = fit(data, "poisson", covariance="replications")
    peer = smf.glm(FORMULA, data, family=FAMILIES["poisson"])
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": data["replication"]})
    np.testing.assert_allclose(model.coefficients["std_error"], peer.bse, rtol=0.02)


def test_shares_with_their_trials_as_weights_equal_the_single_trials(rng):
    data = runs("binomial", rng).iloc[7:]
    shares = data.groupby(["A", "B"], as_index=False).agg(y=("y", "mean"), n=("y", "size"))
    grouped, single = fit(shares, "binomial", weights="n"), fit(data, "binomial")
    np.testing.assert_allclose(grouped.predict(GRID), single.predict(GRID))


def test_natural_coefficients_are_on_the_scale_of_the_link():
    x = np.linspace(10, 30, 6)
    model = md.fit({"x": x, "y": np.exp(0.5 + 0.1 * x)}, "y", "linear", distribution="gamma")
    assert model.natural_coefficients["estimate"].tolist() == pytest.approx([0.5, 0.1])
    assert "log of the mean" in repr(model)


@pytest.mark.parametrize(
    ("distribution", "shared"), [("binomial", 0), ("poisson", 0), ("poisson", 0.3), ("gamma", 0)]
)
def test_intervals_cover(rng, distribution, shared):
    covered, options = [], {"covariance": "replications"} if shared else {}
    for _ in range(100):
        model = fit(runs(distribution, rng, 8, shared), distribution, **options)
        table = pd.concat([model.coefficients, model.predict_interval(GRID)])
        true = [*TRUE, *truth(distribution, GRID)]
        covered.append((table["low"] <= true) & (true <= table["high"]))
    assert 0.92 <= np.mean(covered) <= 0.985


def test_intervals_cover_overdispersed_counts(rng):
    covered, table = [], GRID.loc[GRID.index.repeat(8)]
    for _ in range(100):
        y = rng.poisson(20 * truth("poisson", table) * rng.gamma(3, 1 / 3, len(table)))
        band, true = fit(table.assign(y=y), "poisson").predict_interval(GRID), truth("", GRID)
        covered.append((band["low"] <= 20 * true) & (20 * true <= band["high"]))
    assert 0.91 <= np.mean(covered) <= 0.98


def test_under_separation_the_estimates_are_firths():
    """In a saturated model Firth's estimates add half an event to each count."""
    data = {"x": [0] * 6 + [1] * 6, "y": [0] * 6 + [1] * 6}
    model = md.fit(data, "y", "linear", distribution="binomial")
    assert model.predict({"x": [0, 1]}).tolist() == pytest.approx([0.5 / 7, 6.5 / 7], rel=1e-4)
    assert "Firth" in repr(model)
    band = model.predict_interval({"x": [0, 1]})
    assert 0.3 < band["high"][0] < 0.7
    counts = md.fit(data | {"y": [0] * 6 + [2] * 6}, "y", "linear", distribution="poisson")
    assert counts.predict({"x": [0, 1]}).tolist() == pytest.approx([0.5 / 6, 12.5 / 6], rel=1e-4)


@pytest.mark.parametrize("distribution", ["binomial", "poisson"])
def test_no_event_is_no_certainty(distribution):
    model = fit(GRID.loc[GRID.index.repeat(5)].assign(y=0), distribution, "linear")
    assert (model.predict_interval(GRID)["high"] > 0.05).all()
    assert "unreliable" in model.finding


@given(st.integers(0, 10**6), st.sampled_from(list(FAMILIES)), st.integers(1, 4), st.floats(0, 30))
def test_any_runs_give_finite_estimates_and_possible_means(seed, distribution, repeats, slope):
    rng, table = np.random.default_rng(seed), GRID.loc[GRID.index.repeat(repeats)]
    y = rng.binomial(1, expit(slope * (table["A"] + rng.normal() * table["B"]) + rng.normal()))
    y = y if distribution == "binomial" else y * rng.poisson(3, len(y))
    if y.any():
        model = fit(table.assign(y=y), distribution)
        assert np.isfinite(model.coefficients["estimate"]).all()
        assert model.predict(GRID).between(0, 1 if distribution == "binomial" else np.inf).all()
        assert model.finding


@pytest.mark.parametrize("distribution", FAMILIES)
def test_a_spline_follows_what_no_quadratic_does(rng, distribution):
    x = np.linspace(0, 1, 25)
    eta = 1.5 * np.sin(7 * x)
    mean = (expit(eta) if distribution == "binomial" else np.exp(eta)).repeat(40)
    draws = {"binomial": rng.binomial(1, expit(eta).repeat(40)), "poisson": rng.poisson(mean)}
    data = {"x": x.repeat(40), "y": draws.get(distribution, rng.exponential(mean))}
    model = md.fit(data, "y", md.Spline(), distribution=distribution)
    link = logit if distribution == "binomial" else np.log
    band = link(model.predict_interval({"x": x}))
    assert np.sqrt(np.mean((band["estimate"] - eta) ** 2)) < 0.25
    assert ((band["low"] <= eta) & (eta <= band["high"])).mean() >= 0.88
    ranked = md.compare_models(
        data, "y", ["quadratic", md.Spline()], distribution=distribution, folds=3
    )
    assert ranked.table.index[0] == "Spline"


@pytest.mark.parametrize("distribution", FAMILIES)
def test_it_works_wherever_a_model_does(rng, distribution, tmp_path):
    model = fit(runs(distribution, rng, 600), distribution)
    fine = md.full_factorial(RANGES, levels=101).points
    peak = fine.iloc[truth(distribution, fine).argmax()].to_dict()
    assert md.best_setting(model, "max").point == pytest.approx(peak, abs=0.3)
    assert md.canonical(model).region().contains(peak)
    assert model.cross_validate().r2 > 0.8
    assert model.r2_predicted == pytest.approx(model.r2, abs=0.01)
    assert model.validate(runs(distribution, rng)).valid
    assert not model.validate(runs(distribution, rng, 100).eval("A = -A")).valid
    assert (
        model.lack_of_fit().p
        > 0.01
        > fit(runs(distribution, rng, 300), distribution, "linear").lack_of_fit().p
    )
    assert {"A", "B"} <= set(model.reduce().coefficients.index)
    assert model.anova().loc["A", "p"] == pytest.approx(model.coefficients.loc["A", "p"], abs=1e-9)
    assert model.check_signs({"A": "+", "B": "-"}).valid
    assert model.importance().table["total"].idxmax() == "A"
    assert "unreliable" not in model.finding
    new = runs(distribution, rng, 200)
    band = model.predict_interval(new, new_run=True)
    assert new["y"].between(band["low"], band["high"]).mean() > 0.93
    assert band["low"].min() >= 0
    assert pickle.loads(pickle.dumps(model))(A=0, B=0) == model(A=0, B=0)
    assert md.explore(model).predictions["low"].item() > 0
    for plot in ("main_effects", "slices", "residuals", "predicted", "pareto", "contour"):
        getattr(model, f"plot_{plot}")()


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([0, 1, 2], {"distribution": "binomial"}, "from 0 to 1, but 'y' is 2 at x = 2"),
        ([0, -1, 2], {"distribution": "poisson"}, "0 or more, but 'y' is -1"),
        ([0, 0, 0], {"distribution": "gamma"}, "0 in every run"),
        ([1, 2, 3], {"distribution": "normal"}, "'binomial', 'poisson' or 'gamma'"),
        ([1, 2, 3], {"distribution": "gamma", "transform": "log"}, "leave out transform"),
        ([1, 2, 3], {"distribution": "gamma", "weights": "variance"}, "Leave out weights"),
        ([1, 2, 3], {"distribution": "gamma", "model": md.Kriging()}, "not for Kriging"),
    ],
)
def test_what_cannot_be_fitted_is_refused(y, options, message):
    with pytest.raises(md.ArgumentError, match=message):
        md.fit({"x": [0, 1, 2], "y": y}, "y", **options)


def test_a_level_without_events_keeps_the_chance_that_its_count_allows():
    counts = np.random.default_rng(0).poisson([3, 2, 0] * 20)
    data = pd.DataFrame({"machine": list("abc") * 20, "y": counts})
    band = md.fit(data, "y ~ machine", distribution="poisson").predict_interval({"machine": "c"})
    assert band["high"].item() > -np.log(0.025) / 20  # The exact limit for no event in 20 runs.


def test_separated_shares_give_the_estimates_of_their_single_trials():
    shares = pd.DataFrame({"dose": [1, 2, 3, 4, 5], "y": [0, 0, 0, 1, 1], "n": 20})
    grouped = md.fit(shares, "y ~ dose", weights="n", distribution="binomial")
    single = md.fit(pd.concat([shares] * 20), "y ~ dose", distribution="binomial")
    np.testing.assert_allclose(grouped.predict(shares), single.predict(shares), rtol=1e-3)


def test_shares_of_successes_and_of_failures_have_the_same_errors():
    shares = pd.DataFrame({"dose": [1, 2, 3, 4, 5], "y": [0, 0.05, 0.05, 0.1, 0.2], "n": 20})
    errors = [
        md.fit(each, "y ~ dose", weights="n", distribution="binomial").coefficients["std_error"]
        for each in (shares, shares.assign(y=1 - shares.y))
    ]
    np.testing.assert_allclose(*errors, rtol=1e-6)
