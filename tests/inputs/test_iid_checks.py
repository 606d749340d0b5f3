import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf

import metadoe as md
from metadoe.inputs import ARMA, fit, independence, pooling


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_fit_warns_of_autocorrelation_and_of_drift(rng):
    with pytest.warns(md.MetadoeWarning, match="autocorrelated"):
        fitted = fit(ARMA([0.5]).sample(200, rng), "normal")
    assert "autocorrelated" in repr(fitted)
    with pytest.warns(md.MetadoeWarning, match="drift"):
        fit(rng.exponential(np.linspace(1, 4, 200)), "exponential")
    with pytest.warns(md.MetadoeWarning, match="clock times"):
        fit(rng.exponential(size=50).cumsum(), "exponential")


def test_a_sorted_table_of_counts_only_gets_a_note(rng):
    assert "sorted" in repr(fit(np.sort(rng.poisson(3, 80)), "poisson"))


def test_a_rush_hour_and_a_cycle_are_found(rng):
    assert independence(rng.normal(np.sin(np.linspace(0, np.pi, 400)))).drifting
    cycle = independence(rng.normal(np.tile([1, 0, -1, 0], 100)))
    assert (cycle.autocorrelated, cycle.drifting) == (True, False)


def test_statistics_agree_with_other_libraries(rng):
    x = rng.exponential(size=150)
    found = independence(x).tests["statistic"]
    assert found["lag 1"] == pytest.approx(acf(stats.rankdata(x))[1])
    assert found["trend"] == pytest.approx(stats.spearmanr(x, range(150)).statistic)


@pytest.mark.slow
def test_false_alarms_are_rare(rng):
    alarms = sum(not independence(rng.lognormal(size=100)).independent for _ in range(1000))
    assert 2 <= alarms <= 20


def test_rare_events_are_not_mistaken_for_a_pattern(rng):
    x = np.zeros(300)
    x[[20, 21, 150, 280]] = 1  # one pair of neighbours: a chance of 4%, but z = 4.2
    assert independence(x).tests.loc["lag 1", "p"] == pytest.approx(0.04, abs=0.015)
    assert independence(np.repeat(rng.random(300) < 0.1, 3)).autocorrelated


def test_pooling_holds_its_level(rng):
    apart = sum(not pooling(*rng.exponential(size=(3, 25))).poolable for _ in range(600))
    assert 13 <= apart <= 47


def test_pooling_names_the_difference(rng):
    a = rng.normal(size=150)
    assert "in level" in pooling(a, rng.normal(0.8, 1, 100)).finding
    assert "in spread" in pooling(a, rng.normal(0, 2, 100)).finding
    assert pooling([1, 1], [1, 1, 1]).poolable


def test_pooling_takes_samples_in_any_form(rng):
    days = {"mon": rng.random(12), "$tue": rng.random(9)}
    wide = pd.DataFrame({day: pd.Series(x) for day, x in days.items()})
    long = wide.melt(var_name="Day", value_name="time").dropna()
    found = pooling(days)
    others = (
        pooling(*days.values()),
        pooling([*days.values()]),
        pooling(wide),
        pooling(long, by="day"),
    )
    assert {other.p for other in others} == {found.p}
    assert found.tests.loc["level", "p"] == pytest.approx(stats.kruskal(*days.values()).pvalue)
    assert found.values.tolist() == long["time"].tolist()
    assert len(found.plot().get_legend().get_texts()) == 2


def test_the_plot_of_independence_has_three_panels(rng):
    assert len(independence(rng.random(50)).plot().figure.axes) == 3


def test_refusals():
    with pytest.raises(md.ArgumentError, match="At least 20"):
        independence([1, 2, 3])
    with pytest.raises(md.ArgumentError, match="At least 2 samples"):
        pooling([1, 2, 3])
    with pytest.raises(md.ArgumentError, match="need one table"):
        pooling([1, 2], [3, 4], by="day")
