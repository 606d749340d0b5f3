"""Least squares on output that is rare, skewed, unequal in variance or free of noise."""

import numpy as np
import pandas as pd
import pytest

import metadoe as md

GRID = md.full_factorial(2, levels=3).points


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def covers(table, values):
    return ((table["low"] <= values) & (values <= table["high"])).to_numpy()


def test_rare_events_under_common_numbers_cover_or_are_flagged(rng):
    table, silent = GRID.loc[GRID.index.repeat(20)], []
    table["replication"] = np.tile(range(20), 9)
    for _ in range(60):
        y = np.tile(rng.random(20), 9) < 0.02 + 0.01 * table["A"]
        model = md.fit(table.assign(y=1.0 * y), "y", "linear", covariance="replications")
        held = covers(model.coefficients, [0.02, 0.01, 0]).all()
        silent.append(not held and "unreliable" not in model.finding)
    assert np.mean(silent) < 0.05


def test_intervals_reach_further_to_the_side_of_the_long_tail(rng):
    table, covered = GRID.loc[GRID.index.repeat(20)], []
    table["replication"] = np.tile(range(20), 9)
    for _ in range(100):
        y = np.exp(0.9 * np.tile(rng.normal(size=20), 9) + 0.44 * rng.normal(size=180) - 0.502)
        model = md.fit(table.assign(y=y), "y", "linear", factors=2, covariance="replications")
        covered.append(covers(band := model.predict_interval(GRID), 1))
    assert (band["high"] - band["estimate"] > band["estimate"] - band["low"]).all()
    assert 0.92 <= np.mean(covered) <= 0.99


def test_a_point_without_variation_is_not_taken_as_certain():
    data = {"x": [0] * 5 + [1] * 5, "y": [0] * 5 + [0, 1, 1, 0, 1]}
    assert md.fit(data, "y", "linear").predict_interval({"x": 0})["high"].item() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("cut", [0, 8])
def test_a_single_run_does_not_pool_every_variance(rng, cut):
    counts, covered = np.where(np.arange(9) == cut, 1, 10), []
    sd = np.where(np.arange(9) == 8, 10, 1).repeat(counts)
    for _ in range(400):
        data = GRID.loc[GRID.index.repeat(counts)].assign(y=rng.normal(0, sd))
        model = md.fit(data, "y", "quadratic", factors=["A", "B"])
        covered.append(covers(model.predict_interval(GRID), 0))
    assert np.mean(covered, axis=0).min() >= 0.9


def test_intervals_allow_for_the_choice_of_terms(rng):
    points, covered = pd.concat([md.full_factorial(3, levels=3).points] * 2), []
    corner = {"A": 1, "B": 1, "C": 1}
    mean = 0.2 * points.eval("A + B + C + A * B + B * C + A * C")
    for _ in range(100):
        model = md.fit(points.assign(y=mean + rng.normal(size=54)), "y", "quadratic").reduce()
        covered.append(covers(model.predict_interval(corner), 1.2))
    assert np.mean(covered) >= 0.92


def test_in_pure_noise_a_term_seldom_stands_out(rng):
    points = pd.concat([md.central_composite(5).points] * 2)
    fits = (
        md.fit(points.assign(y=rng.normal(size=len(points))), "y", "quadratic") for _ in range(100)
    )
    assert (
        np.mean(["no term stands out" not in m.finding and "stand" in m.finding for m in fits])
        < 0.1
    )


@pytest.mark.slow
def test_lenths_finding_seldom_names_noise(rng):
    points = md.full_factorial(4).points
    tests = [
        md.fit(points.assign(y=rng.normal(size=16)), "y", "linear").lenth() for _ in range(100)
    ]
    assert np.mean(["stand out: none" not in each.finding for each in tests]) < 0.07


def test_noisy_points_do_not_hide_lack_of_fit(rng):
    """The noise grows with the load about as fast as that of a queue's mean wait does."""
    load = np.linspace(0.1, 0.9, 7).repeat(5)
    wait = load / (1 - load)

    def rejects(mean):
        y = mean + 0.04 * wait / (1 - load) * (rng.gamma(4, 0.5, 35) - 2)
        return md.fit({"load": load, "y": y}, "y", "quadratic").lack_of_fit().p < 0.05

    assert np.mean([rejects(wait) for _ in range(60)]) > 0.75
    assert np.mean([rejects(load**2) for _ in range(100)]) < 0.1


def friedman(t):
    return 10 * np.sin(np.pi * t.A * t.B) + 20 * (t.C - 0.5) ** 2 + 10 * t.D + 5 * t.E


@pytest.mark.parametrize(("points", "banded"), [(50, False), (1000, True)])
def test_a_spline_without_noise_has_bands_that_hold_or_none(rng, points, banded):
    old, new = (pd.DataFrame(rng.random((n, 5)), columns=[*"ABCDE"]) for n in (points, 300))
    old.iloc[:2] = [[0] * 5, [1] * 5]
    model = md.fit(old.assign(y=friedman(old)), "y", md.Spline(), factors=[*"ABCDE"])
    band = model.predict_interval(new)
    if banded:
        assert covers(band, friedman(new)).mean() >= 0.9
    else:
        assert band["low"].isna().all()
        assert "no intervals" in model.finding


def test_the_band_of_a_deterministic_fit_includes_what_the_model_misses():
    x, between = np.linspace(0, 3, 40), np.linspace(0.1, 2.9, 200)
    model = md.fit({"x": x.repeat(2), "y": np.exp(x).repeat(2)}, "y", "quadratic")
    assert covers(model.predict_interval({"x": between}), np.exp(between)).mean() >= 0.9


@pytest.mark.parametrize("levels", ["ab", "abc"])
def test_text_levels_keep_their_means_without_an_intercept(levels):
    means = [10, 20, 30][: len(levels)]
    data = {"rule": [*levels] * 2, "y": [*np.add(means, 1), *np.add(means, -1)]}
    model = md.fit(data, "y", md.Polynomial(1, intercept=False))
    assert model.predict({"rule": [*levels]}).tolist() == pytest.approx(means)


def test_a_mixture_is_planned_and_fitted_without_an_intercept():
    blend, model = dict.fromkeys("abc", (0, 1)), md.Polynomial(1, intercept=False)
    design = md.d_optimal(blend, model, 6, allowed=lambda a, b, c: abs(a + b + c - 1) < 1e-9)
    assert design.points.value_counts().to_dict() == {(1, 0, 0): 2, (0, 1, 0): 2, (0, 0, 1): 2}
    fitted = md.fit(design.points.eval("y = 2 * a + 3 * b + 7 * c"), "y", model, factors=blend)
    assert fitted.natural_coefficients["estimate"].tolist() == pytest.approx([2, 3, 7])


@pytest.mark.parametrize("size", [1e160, 1e300])
def test_a_huge_response_is_refused_clearly(size):
    with pytest.raises(md.ArgumentError, match="too large"):
        md.fit({"x": [0, 1, 2, 3], "y": [1, size, 2, 3]}, "y", "linear")
