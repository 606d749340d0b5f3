"""Kriging: its arithmetic against independent sources, its accuracy, and its bands by counting."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from scipy.stats import norm, poisson, qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

import metadoe as md
from metadoe.metamodels._families._kriging._fitting import fit_average
from metadoe.metamodels._families._kriging._likelihood import Likelihood, Values, WarmStart
from metadoe.metamodels._families._kriging._points import Points
from metadoe.metamodels._families._kriging._process import Kernel, Process, factorise

X = np.linspace(0, 1, 10)
BETWEEN = np.linspace(0, 1, 19)


def krige(runs, x=X, **options):
    """The model of runs that have a row for each value of x."""
    runs = np.reshape(runs, (len(x), -1))
    point, replication = np.indices(runs.shape).reshape(2, -1)
    data = pd.DataFrame({"x": np.asarray(x)[point], "replication": replication, "y": runs.ravel()})
    return md.fit(data, "y", md.Kriging(), factors=["x"], **options)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def covers(band, truth):
    return ((band["low"] <= truth) & (truth <= band["high"])).to_numpy()


def wave(x):
    return np.sin(5 * x)


@pytest.mark.parametrize(("shape", "theirs"), [("matern", Matern(nu=2.5)), ("gaussian", RBF())])
def test_a_process_matches_scikit_learn(shape, theirs):
    rng, lengths = np.random.default_rng(0), np.array([0.4, 1.5])
    x, asked, y, noise = rng.random((15, 2)), rng.random((6, 2)), *rng.random((2, 15))
    kernel = Kernel(shape, lengths, 2.0)
    mean, variance, weights = Process(kernel, x, *factorise(kernel(x, x), y, noise)).posterior(
        asked
    )
    theirs = 2.0 * theirs.set_params(length_scale=lengths) + ConstantKernel(1.0)
    peer = GaussianProcessRegressor(theirs, alpha=noise, optimizer=None).fit(x, y)
    np.testing.assert_allclose([mean, np.sqrt(variance)], peer.predict(asked, return_std=True))
    np.testing.assert_allclose(y @ weights, mean)


@pytest.mark.parametrize("shape", ["matern", "gaussian"])
@pytest.mark.parametrize("df", [0, 7])
def test_the_likelihood_and_its_gradient(shape, df):
    rng = np.random.default_rng(1)
    x, fixed, logs = rng.uniform(-1, 1, (12, 3)), rng.random((12, 1)), rng.normal(0, 0.5, 9)
    likelihood, y, noise = Likelihood(x, fixed, WarmStart()), rng.normal(size=12), rng.random(12)

    def cost(logs, y=y):
        return likelihood.cost(logs, shape, Values(y, noise, df))

    numeric = scipy.optimize.approx_fprime(logs, lambda logs: cost(logs)[0])
    np.testing.assert_allclose(cost(logs)[1], numeric, atol=1e-4)
    # The prior cancels between two sets of values, which leaves the kernel that predicts.
    kernel = Kernel(shape, np.exp(logs[:3]), *np.exp(logs[3:8]))
    covariance = kernel(x, x) + fixed @ fixed.T + np.exp(logs[8]) * np.diag(noise)
    assert cost(logs)[0] - cost(logs, 0 * y)[0] == pytest.approx(
        y @ np.linalg.solve(covariance, y) / 2
    )
    np.testing.assert_allclose(kernel.diagonal(x), kernel(x, x).diagonal())


def test_a_warm_start_keeps_or_improves_the_parameters():
    rng = np.random.default_rng(0)
    x, asked = rng.random((41, 2)), rng.random((200, 2))
    runs = wave(x[:, :1]) + x[:, 1:] + rng.normal(0, 0.2, (41, 3))

    def error(size, warm):
        means, variances, counts = (
            runs[:size].mean(1),
            runs[:size].var(1, ddof=1),
            np.full(size, 3.0),
        )
        points = Points(x[:size], means, counts, variances, counts - 1, np.zeros(size, int))
        average, _ = fit_average(points, ["matern"], warm)
        return rmse(average.mean(asked) - wave(asked[:, 0]) - asked[:, 1])

    error(35, warm := WarmStart())
    before, cold = dict(warm.logs), error(41, None)
    assert error(41, kept := replace(warm, evaluations=0, logs=dict(before))) < 1.2 * cold
    assert all((kept.logs[name] == logs).all() for name, logs in before.items())
    assert error(41, warm) < 1.2 * cold
    assert any((warm.logs[name] != logs).any() for name, logs in before.items())


def test_it_interpolates_only_what_is_exact():
    np.testing.assert_allclose(krige(wave(X)).predict(X), wave(X), atol=1e-4)
    x = np.linspace(0, 1, 40)
    noisy = krige(wave(x) + np.random.default_rng(0).normal(0, 0.3, 40), x)
    assert rmse(noisy.predict(x) - wave(x)) < 0.15
    assert "estimated at sd 0.2" in repr(noisy)


def test_each_point_is_trusted_by_its_own_noise():
    runs = X[:, None] + [-0.01, 0.01]
    runs[4] = [-3, 6]
    assert krige(runs).predict([X[4]]).item() == pytest.approx(X[4], abs=0.02)


def friedman(x):
    a, b, c, d, e = x.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:The model is asked to extrapolate")
def test_noise_free_output_is_fitted_better_than_by_scikit_learn_and_covered():
    ratios, covered = [], []
    for seed in range(3):
        x, asked = (qmc.LatinHypercube(5, seed=seed).random(size) for size in (50, 300))
        model = md.fit(pd.DataFrame(x, columns=[*"abcde"]).assign(y=friedman(x)), "y", md.Kriging())
        band, truth = (
            model.predict_interval(pd.DataFrame(asked, columns=[*"abcde"])),
            friedman(asked),
        )
        kernel = ConstantKernel() * Matern(np.ones(5), nu=2.5)
        peer = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, friedman(x))
        ratios.append(rmse(band["estimate"] - truth) / rmse(peer.predict(asked) - truth))
        covered.append(covers(band, truth))
        assert rmse(band["high"] - band["low"]) < 0.5 * truth.std()
    assert np.mean(ratios) < 1
    assert np.mean(covered) >= 0.9


def chance(x):
    return 0.05 + 0.85 * x**2


# Each output has its true mean, and its runs for that mean m and uniform numbers u.
OUTPUTS = {
    "normal": (wave, lambda m, u: m + 0.3 * norm.ppf(u)),
    "unequal": (wave, lambda m, u: m + 0.1 * 10 ** ((m + 1) / 2) * norm.ppf(u)),
    "lognormal": (lambda x: np.exp(wave(x)), lambda m, u: m * np.exp(norm.ppf(u) - 0.5)),
    "Poisson": (lambda x: 0.1 + 4 * x**2, lambda m, u: poisson.ppf(u, m)),
    "0/1": (chance, lambda m, u: 1.0 * (u < m)),
    "rare 0/1": (lambda x: 0.01 + 0.02 * x, lambda m, u: 1.0 * (u < m)),
}


@pytest.mark.parametrize(
    ("output", "replications", "common"),
    [
        ("normal", 2, False),
        ("normal", 8, True),
        ("unequal", 5, False),
        ("lognormal", 5, False),
        ("Poisson", 2, False),
        ("0/1", 10, False),
        ("rare 0/1", 10, False),
    ],
)
@pytest.mark.slow
def test_bands_cover_without_being_useless(output, replications, common):
    (mean, draw), rng = OUTPUTS[output], np.random.default_rng(0)
    covered, widths, truth = [], [], mean(BETWEEN)
    for _ in range(50):
        runs = draw(mean(X)[:, None], rng.random((1 if common else len(X), replications)))
        model = krige(runs, covariance="replications" if common else "auto")
        band = model.predict_interval(BETWEEN)
        covered.append(covers(band, truth))
        widths.append(band["high"] - band["low"])
    assert np.mean(covered) >= 0.9
    # The yardstick is one point's own 95% interval, were its variance known.
    sd = np.sqrt(draw(truth[:, None], (np.arange(2000) + 0.5) / 2000).var(axis=1).mean())
    assert np.median(widths) < 1.5 * 2 * 1.96 * sd / np.sqrt(replications)


@pytest.mark.parametrize("more", [[], [0.89, 0.915, 0.935]])
def test_the_mean_wait_of_a_queue_is_followed_into_heavy_traffic(more):
    loads = np.sort(np.r_[np.linspace(0.1, 0.95, 10), more])
    rng, ratios, covered, size = np.random.default_rng(0), [], [], (len(loads), 5, 2000)
    truth, load = loads / (1 - loads), loads[:, None, None]
    for _ in range(40):  # Lindley's recursion, from the steady state.
        steps = rng.exponential(size=size) - rng.exponential(size=size) / load
        first = np.maximum(np.log(load) + rng.exponential(size=(len(loads), 5, 1)), 0) / (1 - load)
        walk = first + steps.cumsum(axis=2)
        waits = walk - np.minimum(np.minimum.accumulate(walk, axis=2), 0)
        model = krige(waits.mean(axis=2), loads)
        band = model.predict_interval(loads)
        assert more or covers(band, truth)[-1] or "unreliable near x = 0.95" in model.finding
        ratios.append(band["estimate"] / truth)
        covered.append(covers(band, truth))
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.25 if more else 0.2)
    assert np.mean(covered) >= 0.9
    assert np.mean(covered, axis=0)[-1] >= 0.85


def test_the_log_scale_estimates_the_mean_and_not_the_median():
    rng, truth = np.random.default_rng(0), np.exp(4 * X)
    fits = [krige(truth[:, None] * rng.lognormal(-0.5, 1, (10, 10))).predict(X) for _ in range(25)]
    assert np.mean(fits / truth) == pytest.approx(1, abs=0.1)  # The median is 0.61.


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 100), (-5, 20)])
def test_output_with_two_values_is_a_chance(low, high):
    events = np.random.default_rng(0).random((10, 6)) < chance(X)[:, None]
    band = krige(np.where(events, high, low)).predict_interval(BETWEEN)
    np.testing.assert_allclose(
        band, low + (high - low) * krige(1.0 * events).predict_interval(BETWEEN), atol=1e-4
    )
    assert low < band["low"].min() < band["high"].max() < high


def test_no_event_is_no_certainty():
    band = krige(np.zeros((10, 5))).predict_interval(BETWEEN)
    assert (band["low"] == 0).all()
    assert band["high"].between(3 / 50, 0.5).all()  # 3/n is the bound from all 50 runs together.


def test_counts_that_agree_once_are_not_taken_to_be_exact():
    x = np.linspace(0, 1, 40)
    y = np.random.default_rng(0).poisson(5 + 10 * x)
    band = krige(np.r_[y, y[3]], np.r_[x, x[3]]).predict_interval(x)
    assert covers(band, 5 + 10 * x).mean() >= 0.9


@pytest.mark.parametrize(
    ("runs", "options", "reason"),
    [
        (np.full((10, 3), 5.0), {}, "a rarer value may not have come up"),
        (np.r_[3.5, 9, np.zeros(28)], {}, "only 2 runs gave anything but 0"),
        (wave(X), {"covariance": "replications"}, "one replication cannot show"),
        ([3, 25, 2, 9, 1, 4, 31, 6, 2, 7.5], {}, "single runs cannot show"),
    ],
)
def test_it_says_when_its_bands_are_unreliable(runs, options, reason):
    finding = krige(runs, **options).finding
    assert "unreliable" in finding
    assert reason in finding


def test_a_sound_fit_has_no_caveat():
    for runs in (
        2 + wave(X),
        2 + wave(X)[:, None] + np.random.default_rng(0).normal(0, 0.1, (10, 3)),
    ):
        assert "unreliable" not in krige(runs).finding


@pytest.mark.parametrize("unit", [1e-100, -1, 1e10])
def test_the_units_of_the_response_do_not_matter(unit):
    runs = np.exp(3 * X)[:, None] * np.random.default_rng(0).gamma(8, size=(10, 4))
    band, other = (krige(each).predict_interval(BETWEEN).to_numpy() for each in (runs, unit * runs))
    np.testing.assert_allclose(np.sort(other / unit), np.sort(band), rtol=1e-4)


def test_blocks_cost_the_bands_little():
    runs = wave(X)[:, None] + np.random.default_rng(0).normal(0, 0.1, (10, 4))
    plain = krige(runs).predict_interval(BETWEEN)
    blocked = krige(runs + 50 * np.arange(4), block="replication").predict_interval(BETWEEN)
    assert rmse(blocked["estimate"] - wave(BETWEEN)) < 0.1
    assert (blocked["high"] - blocked["low"]).mean() < 2 * (plain["high"] - plain["low"]).mean()


@pytest.mark.filterwarnings("ignore:The model is asked to extrapolate")
def test_a_log_scale_does_not_explode_outside_the_data():
    assert 0 < krige(np.exp(4 * X**2)).predict([3.0]).item() < 1000 * np.exp(4)


@pytest.mark.parametrize(
    ("x", "mean"), [(X, np.exp(3 * X)), (X, wave(X)), ([0, 0.5, 1], np.array([0, 1, 0]))]
)
def test_steady_growth_and_a_coarse_design_are_no_sharp_bend(x, mean):
    runs = mean[:, None] + np.random.default_rng(0).normal(0, 0.1, (len(x), 5))
    assert "unreliable" not in krige(runs, x).finding


def test_too_many_factors_are_refused():
    data = pd.DataFrame(np.random.default_rng(0).random((20, 202))).add_prefix("x")
    with pytest.raises(md.MetadoeError, match="at most 200 factors, and these data have 201"):
        md.fit(data, "x0", md.Kriging(), factors=list(data)[1:])
