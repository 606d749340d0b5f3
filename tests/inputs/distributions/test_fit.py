import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import metadoe as md
from metadoe.inputs import fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CONTINUOUS = {
    "exponential": (stats.expon(scale=3), {"floc": 0}),
    "weibull": (stats.weibull_min(1.5, scale=3), {"floc": 0}),
    "gamma": (stats.gamma(0.6, scale=2), {"floc": 0}),
    "lognormal": (stats.lognorm(0.8, scale=4), {"floc": 0}),
    "loglogistic": (stats.fisk(3, scale=4), {"floc": 0}),
    "normal": (stats.norm(1, 2), {}),
    "logistic": (stats.logistic(1, 2), {}),
    "gumbel": (stats.gumbel_r(1, 2), {}),
    "beta": (stats.beta(2, 5), {"floc": 0, "fscale": 1}),
    "uniform": (stats.uniform(2, 7), {}),
    "triangular": (stats.triang(0.3, 2, 8), {}),
}
DISCRETE = {
    "poisson": stats.poisson(4),
    "geometric": stats.geom(0.25, -1),
    "negative_binomial": stats.nbinom(3, 0.25),
    "binomial": stats.binom(10, 0.6),
    "discrete_uniform": stats.randint(1, 13),
}


def draw(family, n, seed=1):
    law = DISCRETE.get(family) or CONTINUOUS[family][0]
    return law.rvs(n, random_state=np.random.default_rng(seed))


def likelihood(fitted):
    return fitted.ranking["log_likelihood"].iloc[0]


@pytest.mark.filterwarnings("ignore::metadoe.MetadoeWarning")
@pytest.mark.parametrize(
    "name", ["aircondit", "births", "coal_intervals", "genfan", "groundbeef", "toxocara"]
)
def test_reference_log_likelihoods(reference, name):
    table = pd.read_csv(reference / "inputs" / name / "data.csv")
    expected = json.loads((reference / "inputs" / name / "expected.json").read_text())["computed"]
    x = table.iloc[:, 0]
    for key, fits in expected.items():
        censored = table["failed"] == 0 if "failed" in table else None
        ranking = fit(x if key == "fits" else x[x > 0], censored=censored, resamples=0).ranking
        for family, values in fits.items():
            assert ranking.loc[family, "log_likelihood"] == pytest.approx(
                values["loglik"], abs=1e-6
            )
            assert ranking.loc[family, "aic"] == pytest.approx(values["aic"], abs=1e-6)


@pytest.mark.parametrize("family", CONTINUOUS)
def test_likelihood_is_at_least_scipys(family):
    (law, fixed), x = CONTINUOUS[family], draw(family, 150)
    fitted = fit(x, family, resamples=0)
    theirs = law.dist.logpdf(x, *law.dist.fit(x, **fixed)).sum()
    assert likelihood(fitted) >= theirs - 1e-7
    assert likelihood(fitted) == pytest.approx(fitted.best.logpdf(x).sum())


@pytest.mark.parametrize("family", list(CONTINUOUS)[:9])
def test_censored_likelihood_is_scipys(family):
    (law, fixed), x, limit = CONTINUOUS[family], draw(family, 120), draw(family, 120, seed=2)
    seen, censored = np.minimum(x, limit), x > limit
    with np.errstate(all="ignore"):
        theirs = law.dist(*law.dist.fit(stats.CensoredData.right_censored(seen, censored), **fixed))
    expected = np.where(censored, theirs.logsf(seen), theirs.logpdf(seen)).sum()
    found = likelihood(fit(seen, family, censored=censored, resamples=0))
    assert expected - 1e-7 <= found <= expected + 1e-3


def test_a_lower_bound_of_zero_says_nothing():
    x = draw("weibull", 30)
    more = fit([*x, 0], "weibull", censored=np.arange(31) == 30)
    assert likelihood(more) == pytest.approx(likelihood(fit(x, "weibull")))


def test_triangular_reaches_the_global_maximum():
    for seed in range(4):
        x = draw("triangular", 40, seed)
        a = x.min() - np.geomspace(1e-3, 4, 40)[:, None, None, None]
        b = x.max() + np.geomspace(1e-3, 4, 40)[:, None, None]
        grid = stats.triang.logpdf(x, (x[:, None] - a) / (b - a), a, b - a).sum(axis=-1)
        assert likelihood(fit(x, "triangular", resamples=0)) >= grid.max()


def test_binomial_trials_by_brute_force():
    for seed in range(5):
        x = draw("binomial", 60, seed)
        trials = np.arange(x.max(), 500)
        heights = stats.binom.logpmf(x[:, None], trials, x.mean() / trials).sum(axis=0)
        assert fit(x, "binomial", resamples=0).best.args[0] == trials[heights.argmax()]


def test_a_censored_count_is_at_least_its_value():
    x = draw("negative_binomial", 200)

    def loss(t):
        law = stats.nbinom(np.exp(t[0]), 1 / (1 + np.exp(t[1])))
        return -np.where(x >= 10, law.logsf(9), law.logpmf(x)).sum()

    fitted = fit(np.minimum(x, 10), "negative_binomial", censored=x >= 10, resamples=0)
    assert likelihood(fitted) == pytest.approx(-optimize.minimize(loss, [1, 1]).fun, abs=1e-5)


@pytest.mark.parametrize("family", [*CONTINUOUS, *DISCRETE])
def test_the_true_family_is_among_the_best(family):
    fitted = fit(draw(family, 2000), resamples=0)
    assert fitted.ranking["aic"].is_monotonic_increasing
    assert fitted.ranking.loc[family, "aic"] < fitted.ranking["aic"].min() + 3


@given(st.floats(-8, 8), st.sampled_from(["weibull", "gamma", "loglogistic", "gumbel"]))
def test_the_unit_does_not_matter(power, family):
    x, unit = draw("lognormal", 15), 10.0**power
    scaled, plain = (fit(each, family, resamples=0) for each in (x * unit, x))
    assert scaled.best.median() == pytest.approx(plain.best.median() * unit, rel=1e-5)


def test_positive_families_start_at_zero_unless_asked():
    x = 20 + draw("weibull", 400)
    for family in ("weibull", "gamma"):
        assert fit(x, family, resamples=0).best.support()[0] == 0
    known = fit(x, ["weibull", "normal"], location=20)
    assert known.best.support()[0] == known.parameters["weibull"]["location"] == 20
    assert likelihood(known) == pytest.approx(known.best.logpdf(x).sum())
    found = fit(x, ["weibull", "exponential"], location="estimate", resamples=19)
    expected = {"shape": 1.5, "scale": 3, "location": 20}
    assert found.parameters["weibull"] == pytest.approx(expected, abs=0.2)
    assert found.parameters["exponential"]["location"] == x.min()
    assert found.ranking.loc["weibull", "aic"] == pytest.approx(6 - 2 * found.best.logpdf(x).sum())


def test_an_estimated_location_stays_below_the_data_when_the_density_has_a_pole():
    x = 5 + draw("gamma", 300)
    found = fit(x, "gamma", location="estimate", resamples=0).parameters["gamma"]
    assert 4.99 < found["location"] < x.min()
    assert found["shape"] == pytest.approx(0.6, abs=0.1)


def test_never_a_shape_in_the_millions():
    fitted = fit(1e7 + draw("normal", 100), resamples=0)
    assert "shape above" in fitted.left_out["gamma"]
    assert "shape above" in fitted.left_out["weibull"]
    assert fitted.best.std() == pytest.approx(2, rel=0.2)


def test_a_zero_leaves_families_out_with_the_reason():
    fitted = fit([0, 0.5, 1.2, 2.3, 3.5])
    assert (fitted.family, fitted.best.mean()) == ("exponential", pytest.approx(1.5))
    assert set(fitted.left_out) == {"weibull", "gamma", "lognormal", "loglogistic"}
    assert "1 zero" in repr(fitted)
    assert fitted.ranking.loc["exponential", "p"] > 0.2
    with pytest.raises(md.ArgumentError, match="cannot take a value of zero"):
        fitted.distribution("gamma")


def test_negative_values_and_ties_are_named():
    fitted = fit(draw("normal", 100).round(1), resamples=0)
    assert fitted.left_out["exponential"] == "cannot take negative values"
    assert "multiples of 0.1" in " ".join(repr(fitted).split())


def test_a_best_fit_that_can_go_negative_is_remarked_on():
    assert "draws a negative value" in repr(fit(draw("weibull", 50), "normal", resamples=0))
    assert "negative value" not in repr(fit(draw("weibull", 50), resamples=0))


def test_small_whole_numbers_are_counts_and_large_ones_may_be_either():
    assert set(fit(draw("geometric", 100) // 6, resamples=0).ranking.index) <= set(DISCRETE)
    large = fit(np.rint(100 * draw("weibull", 100)), resamples=0).ranking.index
    assert {"weibull", "negative_binomial"} <= set(large)
    assert "cannot compare" in repr(fit([0, 2, 1, 1, 4], ["poisson", "normal"], resamples=0))


def test_a_seed_repeats_and_rivals_change_nothing():
    x = draw("weibull", 30)
    alone, among = fit(x, "gamma").tests, fit(x, ["weibull", "gamma"]).tests
    pd.testing.assert_frame_equal(alone, among.loc[["gamma"]])
    assert not alone.equals(fit(x, "gamma", seed=1).tests)


def test_the_result_is_immutable_and_can_be_pickled():
    x = draw("weibull", 30)
    fitted = fit(x, "weibull")
    before = repr(fitted)
    x[:] = 0
    fitted.parameters["weibull"].clear()
    assert repr(pickle.loads(pickle.dumps(fitted))) == before
    assert np.array_equal(fitted.sample(5, 0), fitted.sample(5, np.random.default_rng(0)))


def test_files_and_columns(tmp_path):
    path = tmp_path / "times.csv"
    path.write_text("Pump;Hours;Running\na;1,5;0\nb;2,5;1\nc;4,0;0\n", encoding="utf-8-sig")
    assert fit(path, "exponential", censored="running").best.mean() == pytest.approx(4)
    assert fit(str(path), "exponential", column="HOURS").best.mean() == pytest.approx(8 / 3)
    with pytest.raises(md.ArgumentError, match="'Hours' and 'Running'. Pick one"):
        fit(path)
    path.write_text("pump,hours\na,1.5\nb,2.5\nc,3.5\ntotal,7.5\n")
    with pytest.raises(md.ArgumentError, match="skip=.*md.read_table"):
        fit(path)


def test_missing_values_are_dropped_with_their_flags():
    data = pd.DataFrame({"t": pd.array([1.5, None, 2.5, 4], "Float64"), "c": [0, None, 1, 0]})
    with pytest.warns(md.MetadoeWarning, match="1 of 4"):
        assert fit(data, "exponential", censored="c").best.mean() == pytest.approx(4)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2.5], {"families": "wiebull"}, "'exponential', 'weibull'.*Did you mean 'weibull'"),
        ([1, 2.5], {"families": []}, "families is empty"),
        ([0, 2.5], {"families": ["gamma"]}, "gamma cannot take a value of zero"),
        ([1, 2.5], {"families": ["poisson"]}, "whole numbers"),
        ([5], {}, "At least 2"),
        ([5, 5, 5], {}, "nothing varied"),
        ([1, np.inf], {}, "infinite"),
        (["1", "a"], {}, "must be numbers"),
        (np.ones((3, 2)), {}, "one series"),
        (pd.Series(pd.date_range("2020", periods=3)), {}, "total_seconds"),
        ([1, 2], {"censored": [True]}, "1 entry for 2 values"),
        ([1, 2], {"censored": [True, True]}, "Every value is censored"),
        ([1, 2], {"censored": [2, 0]}, "holds 2"),
        ([1, 2], {"censored": "c"}, "not a table"),
        ([1, 2], {"location": "estimate"}, "4 different values"),
        ([1, 2, 3, 4], {"families": "poisson", "location": "estimate"}, "cannot be estimated"),
        ([1, 2], {"seed": -1}, "seed"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(md.ArgumentError, match=message):
        fit(data, **options)


@pytest.mark.parametrize(("family", "limit"), [("weibull", 99), ("weibull", 3), ("poisson", 99)])
def test_plots_show_the_data_and_the_fit(family, limit):
    x = draw(family, 200)
    fitted = fit(pd.Series(np.minimum(x, limit), name="$<b>"), censored=x > limit, resamples=0)
    figure = fitted.plot().figure
    figure.canvas.draw()
    histogram, qq, pp, lag = figure.axes
    area = sum(bar.get_width() * bar.get_height() for bar in histogram.patches)
    assert area == pytest.approx(np.mean(x <= limit))
    assert np.corrcoef(qq.lines[0].get_data())[0, 1] > 0.97
    assert np.abs(np.subtract(*pp.lines[0].get_data())).max() < 0.08
    assert len(lag.lines[0].get_xdata()) == 199
    assert "<b>" not in fitted._repr_html_()
