"""The statistics that `statistic=` names."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats.mstats import hdquantiles

import metadoe as md
from metadoe.outputs import Statistic


def test_names():
    labels = [Statistic.of(each).label("y") for each in ("mean", "SD", "median", 0.5, 0.95)]
    assert labels == ["y", "sd of y", "median of y", "median of y", "0.95 quantile of y"]
    assert [Statistic.of(each).fewest for each in ("sd", 0.5, 0.9, 0.1)] == [3, 4, 20, 20]


@pytest.mark.parametrize("value", ["variance", 90, 0, 1, True, None, np.nan, [0.9], np.std])
def test_other_statistics_are_refused(value):
    with pytest.raises(md.MetadoeError, match="statistic must be"):
        Statistic.of(value)


@pytest.mark.parametrize(
    ("name", "estimate"),
    [("sd", lambda x: x.std(ddof=1)), (0.8, lambda x: hdquantiles(x, [0.8])[0])],
)
def test_pseudo_values_are_those_of_leaving_each_value_out(name, estimate):
    x = np.random.default_rng(0).exponential(size=30)
    expected = [30 * estimate(x) - 29 * estimate(np.delete(x, i)) for i in range(30)]
    assert Statistic.of(name).pseudo_values(x) == pytest.approx(expected)
    assert np.ptp(Statistic.of(name).pseudo_values(np.full(30, 0.1))) == 0


def test_pseudo_values_remove_the_bias_of_a_small_sample():
    samples = np.random.default_rng(0).exponential(size=(4000, 5))
    corrected = np.mean([Statistic.of("sd").pseudo_values(x).mean() for x in samples])
    assert samples.std(axis=1, ddof=1).mean() < 0.9
    assert corrected == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "source", [stats.norm(), stats.expon(), stats.lognorm(0.5), stats.bernoulli(0.1)]
)
def test_the_interval_of_an_sd_covers(source):
    samples = source.rvs((300, 30), random_state=np.random.default_rng(1))
    intervals = [Statistic.of("sd").interval(x) for x in samples]
    assert np.mean([source.std() in each for each in intervals]) >= 0.93
    assert np.median([each.half_width for each in intervals]) < 1.1 * source.std()


def test_a_few_values_that_may_be_skewed_are_called_unreliable():
    assert "unreliable" in Statistic.of("sd").interval([2.0, 0.5, 3.1, 1.2, 0.9]).finding
    assert "unreliable" not in Statistic.of("sd").interval([22.0, 20.5, 23.1, 21.2, 20.9]).finding
