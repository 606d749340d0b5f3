"""Errors and tests, against theory, other libraries and counts over seeded trials."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import metadoe as md
from metadoe.metamodels import CodedModel

CCD = md.central_composite(2, center=1).points
RANGES = {"A": (-1, 1), "B": (-1, 1)}
FORMULA = "y ~ A + B + A:B + I(A**2) + I(B**2)"
TRUE = np.array([10, 2, -1, 0.5, -1.5, 1])


def columns(points):
    a, b = points["A"].to_numpy(), points["B"].to_numpy()
    return np.column_stack([a**0, a, b, a * b, a**2, b**2])


def runs(rng, points=CCD, replications=5, ratio=1.0, correlation=0.0):
    noise = (1 - correlation) ** 0.5 * rng.normal(size=(len(points), replications))
    noise += correlation**0.5 * rng.normal(size=replications)
    sd = ratio ** ((points["A"] + points["B"] + 2).to_numpy() / 4)
    y = (columns(points) @ TRUE)[:, None] + sd[:, None] * noise
    table = points.loc[points.index.repeat(replications)].reset_index(drop=True)
    return table.assign(replication=np.tile(range(replications), len(points)), y=y.ravel())


def quadratic(data, **options):
    return md.fit(data, "y", "quadratic", factors=RANGES, **options)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("weighted", [False, True])
def test_classical_matches_statsmodels(rng, weighted):
    data = runs(rng).sample(35, random_state=1).assign(w=rng.uniform(0.5, 3, 35))
    model = quadratic(data, covariance="classical", weights="w" if weighted else None)
    peer = smf.wls(FORMULA, data, weights=data["w"] if weighted else 1).fit()
    expected = np.column_stack([peer.params, peer.bse, peer.tvalues, peer.pvalues, peer.conf_int()])
    np.testing.assert_allclose(model.coefficients, expected, rtol=1e-8)
    assert (model.r2, model.r2_adjusted) == pytest.approx((peer.rsquared, peer.rsquared_adj))
    np.testing.assert_allclose(model.to_statsmodels().bse, peer.bse)
    anova, theirs = model.anova(), sm.stats.anova_lm(peer, typ=3)
    np.testing.assert_allclose(anova["sum_of_squares"].iloc[1:7], theirs["sum_sq"].iloc[1:])
    assert anova.loc["Model", "p"] == pytest.approx(peer.f_pvalue)
    left_out = [
        row.y - quadratic(data.drop(i), weights="w" if weighted else None).predict(row).item()
        for i, row in data.iterrows()
    ]
    assert model.press == pytest.approx(np.sum(peer.model.weights * np.square(left_out)))


def test_classical_intervals_match_statsmodels(rng):
    data, asked = runs(rng), pd.DataFrame({"A": [0.3, -1], "B": [0.2, 1]}, index=["u", "v"])
    model = quadratic(data, covariance="classical")
    peer = smf.ols(FORMULA, data).fit().get_prediction(asked)
    for new_run in (False, True):
        band = model.predict_interval(asked, level=0.9, new_run=new_run)
        np.testing.assert_allclose(band[["low", "high"]], peer.conf_int(obs=new_run, alpha=0.1))
    assert list(band.index) == ["u", "v"]


def test_own_variances_are_welchs_test(rng):
    a, b = rng.normal(0, 1, 4), rng.normal(1, 5, 9)
    model = md.fit({"x": [-1] * 4 + [1] * 9, "y": [*a, *b]})
    welch = scipy.stats.ttest_ind(b, a, equal_var=False)
    assert model.coefficients.loc["x", ["t", "p"]].tolist() == pytest.approx(list(welch))
    assert model.anova().loc["x", "p"] == pytest.approx(welch.pvalue)
    assert "own variance" in repr(model)
    assert "Unequal replication: 4 to 9" in repr(model)


def test_without_replications_the_errors_are_classical(rng):
    data = runs(rng).groupby(["A", "B"], as_index=False).first()
    pd.testing.assert_frame_equal(
        quadratic(data).coefficients, quadratic(data, covariance="classical").coefficients
    )


@pytest.mark.parametrize("center", [1, 3])
def test_common_numbers_give_a_t_test_across_replications(center):
    def simulation(A, B, rng):
        return A + np.exp(B / 2) * rng.normal() + A * B * rng.normal() + A * rng.normal()

    design = md.central_composite(2, center=center)
    results = md.run(simulation, design, replications=6, seed=0, common_random_numbers=True)
    each = [smf.ols(FORMULA, part).fit().params for _, part in results.runs.groupby("replication")]
    model = md.fit(results, "y", "quadratic")
    np.testing.assert_allclose(model.coefficients["p"], scipy.stats.ttest_1samp(each, 0).pvalue)
    assert "across replications" in repr(model)
    covariance, df = CodedModel(model).polynomial.contrast(np.eye(6))
    np.testing.assert_allclose(covariance, np.cov(np.transpose(each)) / 6, atol=1e-12)
    assert df == 5
    classical = md.fit(results, "y", "quadratic", covariance="classical")
    np.testing.assert_allclose(classical.coefficients["estimate"], model.coefficients["estimate"])


def test_common_numbers_that_cancel_exactly():
    design = md.full_factorial(2, levels=3)
    options = {"seed": 0, "common_random_numbers": True}
    model = md.fit(
        md.run(lambda A, B, rng: A / 3 + rng.normal(), design, replications=4, **options)
    )
    table = model.coefficients
    assert (table["std_error"] > 0).tolist() == [True] + [False] * 5
    assert table.loc["A", "low"] <= 1 / 3 <= table.loc["A", "high"]
    assert model.lack_of_fit().p == 1
    assert list(model.reduce().coefficients.index) == ["Intercept", "A"]
    bent = md.run(lambda A, B, rng: A**2 + rng.normal(), design, replications=4, **options)
    assert md.fit(bent, "y", "linear").lack_of_fit().p == 0
    once = md.fit(
        md.run(lambda A, B, rng: np.exp(A * rng.normal()), design, **options), "y", "linear"
    )
    assert "share random numbers" in repr(once)


def test_a_table_shows_its_common_numbers(rng):
    assert "move together" in repr(quadratic(runs(rng, correlation=0.9)))
    assert "own variance" in repr(quadratic(runs(rng)))
    with pytest.raises(md.ArgumentError, match="replication"):
        quadratic(runs(rng).drop(columns="replication"), covariance="replications")


@pytest.mark.parametrize(("ratio", "correlation"), [(1, 0), (10, 0), (1, 0.8), (10, 0.8)])
@pytest.mark.slow
def test_coverage_and_false_alarms(rng, ratio, correlation):
    """300 trials: the limits are about three standard errors wide."""
    fresh = pd.DataFrame(rng.uniform(-1, 1, (6, 2)), columns=["A", "B"])
    covered, alarms, truth = [], [], [*TRUE, *columns(fresh) @ TRUE]
    for _ in range(300):
        data, new = (runs(rng, p, ratio=ratio, correlation=correlation) for p in (CCD, fresh))
        model = quadratic(data, covariance="replications" if correlation else "auto")
        table = pd.concat([model.coefficients, model.predict_interval(fresh)])
        covered.append((table["low"] <= truth) & (truth <= table["high"]))
        alarms.append([model.lack_of_fit().p < 0.05, not model.validate(new).valid])
    rates = np.mean(covered, axis=0)
    assert 0.91 <= rates.min() <= rates.max() <= 0.99
    assert 0.93 <= rates.mean() <= 0.97
    assert 0.005 < np.mean(alarms, axis=0).min() <= np.mean(alarms, axis=0).max() <= 0.09


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_lack_of_fit_and_validate_find_a_wrong_model(rng, correlation):
    data, new = (runs(rng, ratio=2, correlation=correlation, replications=10) for _ in range(2))
    model = md.fit(data, "y", md.Polynomial(terms=["B", "B^2"]), factors=RANGES)
    assert model.lack_of_fit().p < 0.001
    assert not model.validate(new).valid


@pytest.mark.parametrize(("weights", "replications"), [("variance", 5), ("gls", 12)])
@pytest.mark.slow
def test_estimated_weights_still_cover(rng, weights, replications):
    covered = []
    for _ in range(150):
        data = runs(rng, replications=replications, ratio=10, correlation=0.8)
        table = quadratic(data, weights=weights, covariance="replications").coefficients
        covered.append((table["low"] <= TRUE) & (table["high"] >= TRUE))
    assert 0.92 <= np.mean(covered) <= 0.98


def test_estimated_weights_match_statsmodels(rng):
    data = runs(rng, replications=15, ratio=10, correlation=0.8)
    y = data["y"].to_numpy().reshape(9, 15)
    gls = quadratic(data, weights="gls", covariance="replications")
    expected = sm.GLS(y.mean(axis=1), columns(CCD), np.cov(y)).fit().params
    np.testing.assert_allclose(gls.natural_coefficients["estimate"], expected)
    assert gls.cross_validate().rmse > 0
    peer = smf.wls(FORMULA, data, weights=np.repeat(1 / y.var(axis=1, ddof=1), 15)).fit()
    weighted = quadratic(data, weights="variance", covariance="classical")
    np.testing.assert_allclose(
        weighted.coefficients[["estimate", "std_error"]].T, [peer.params, peer.bse]
    )
    assert gls.lack_of_fit().p == quadratic(data).lack_of_fit().p
    with pytest.raises(md.ArgumentError, match="more replications than the 9 points"):
        quadratic(data[data.replication < 5], weights="gls", covariance="replications")
    with pytest.raises(md.ArgumentError, match="1 run and no variance"):
        quadratic(data[data.replication < 1], weights="variance")
    assert "three" in repr(quadratic(data[data.replication < 2], weights="variance"))


@pytest.mark.slow
def test_failed_runs_under_common_numbers_still_cover(rng):
    covered = []
    for _ in range(200):
        data = runs(rng, ratio=10, correlation=0.8).drop(rng.choice(45, 3, replace=False))
        table = quadratic(data, covariance="replications").coefficients
        covered.append((table["low"] <= TRUE) & (table["high"] >= TRUE))
    assert 0.93 <= np.mean(covered) <= 0.99


def test_a_new_run_gets_the_variance_of_its_neighbourhood(rng):
    model = quadratic(runs(rng, replications=400, ratio=10))
    band = model.predict_interval({"A": [-1, 1], "B": [-1, 1]}, new_run=True)
    np.testing.assert_allclose(band["high"] - band["estimate"], [1.96, 19.6], rtol=0.12)


def test_identical_replications_add_no_confidence():
    once = CCD.assign(y=np.exp(CCD.A + CCD.B))
    model = quadratic(pd.concat([once] * 5))
    pd.testing.assert_frame_equal(model.coefficients, quadratic(once).coefficients)
    assert "deterministic" in repr(model)
    assert np.isnan(model.lack_of_fit().p)
    assert "identical" in model.lack_of_fit().finding


def test_curvature_is_the_textbook_test():
    data = md.full_factorial(2, center=4).points
    corners, centres = np.array([1.0, 3, 2, 6]), np.array([4.0, 4.4, 3.9, 4.1])
    test = md.fit(data.assign(y=[*corners, *centres]), "y", "linear").curvature()
    squares = 4 * 4 * (corners.mean() - centres.mean()) ** 2 / 8
    assert test.f == pytest.approx(squares / centres.var(ddof=1))
    assert test.p == pytest.approx(scipy.stats.f.sf(test.f, 1, 3))
    assert "1.1 above" in test.finding
    assert np.isnan(md.fit(data[:4].assign(y=corners), "y", "linear").curvature().p)


def test_lenth_finds_the_active_effects_whatever_the_model(rng):
    data = md.full_factorial(4).points.eval("y = 5 * A + 3 * B * C")
    data["y"] += rng.normal(0, 0.3, 16)
    lenth = md.fit(data, "y", "linear").lenth(0.01)
    assert len(lenth.effects) == 15
    assert lenth.active == ["A", "B:C"]
    saturated = md.fit(data, "y", md.Polynomial(terms=lenth.effects.index))
    np.testing.assert_allclose(lenth.effects, 2 * saturated.coefficients["estimate"][1:])
    assert list(saturated.reduce(0.01).coefficients.index) == ["Intercept", "A", "B", "C", "B:C"]
    with pytest.raises(md.ArgumentError, match="two-level"):
        md.fit({"x": range(9), "y": rng.random(9)}).lenth()


def test_reduce_keeps_the_hierarchy(rng):
    points = pd.concat([md.full_factorial(3, levels=3).points] * 2)
    data = points.assign(y=3 * points.A * points.B + rng.normal(0, 0.1, 54))
    reduced = md.fit(data).reduce(0.001)
    assert list(reduced.coefficients.index) == ["Intercept", "A", "B", "A:B"]
    assert reduced.predict({"A": 1, "B": 1}).item() == pytest.approx(3, abs=0.1)
    assert reduced.lack_of_fit().df > 5


def test_log_and_box_cox_predict_in_the_users_units(rng):
    x = np.repeat(np.linspace(0, 2, 10), 4)
    data = {"x": x, "y": (3 + 4 * x + rng.normal(0, 0.1, 40)) ** 2}
    model = md.fit(data, "y", "linear", transform="boxcox")
    assert model.power == pytest.approx(0.5, abs=0.05)
    assert model.predict({"x": 1}).item() == pytest.approx(49, rel=0.02)
    assert model.cross_validate().rmse < 2
    assert md.fit({"x": x, "y": 1 / (1 + x)}, "y", "linear", transform=-1).predict(
        [1]
    ).item() == pytest.approx(0.5)
    log = md.fit(data, "y", "linear", transform="log")
    plain = md.fit({"x": x, "y": np.log(data["y"])}, "y", "linear")
    np.testing.assert_allclose(log.predict_interval([0.5]), np.exp(plain.predict_interval([0.5])))
    with pytest.raises(md.ArgumentError, match="above 0.* 0 at x = 0"):
        md.fit({"x": x, "y": x}, transform="log")


def test_box_cox_matches_scipy_for_a_constant(rng):
    y = rng.gamma(2, 3, 60)
    model = md.fit({"x": [0, 1] * 30, "y": y}, "y", md.Polynomial(0), transform="boxcox")
    assert model.power == pytest.approx(scipy.stats.boxcox(y)[1], abs=0.01)


@given(st.floats(-1e3, 1e3), st.floats(0.1, 1e3), st.integers(0, 99))
def test_the_coding_changes_nothing_in_natural_units(low, width, seed):
    data = runs(np.random.default_rng(seed), replications=2).drop(columns="replication")
    other = md.fit(data, "y", "quadratic", factors={"A": (low, low + width), "B": (0, 5)})
    if abs(low) < 30 * width:
        np.testing.assert_allclose(
            other.natural_coefficients["estimate"],
            quadratic(data).coefficients["estimate"],
            atol=1e-9,
        )
    np.testing.assert_allclose(other.predict(CCD), quadratic(data).predict(CCD), atol=1e-4)
