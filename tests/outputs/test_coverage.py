"""A quick, seeded part of benchmarks/coverage, on the output where the t interval fails."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metadoe as md
from metadoe import outputs


def waits(rng, size):
    """The mean wait of 100 customers of an M/M/1 queue at load 0.8, from its steady state."""
    total = wait = rng.exponential(5, size) * (rng.random(size) < 0.8)
    for _ in range(99):
        wait = np.maximum(wait + rng.exponential(1, size) - rng.exponential(1.25, size), 0)
        total = total + wait
    return total / 100


# Each kind of output: how to draw it, and its mean.
KINDS = {
    "normal": (lambda rng, size: rng.normal(10, 1, size), 10),
    "lognormal": (lambda rng, size: rng.lognormal(0, 1, size), np.exp(0.5)),
    "M/M/1": (waits, 4),
    "Poisson": (lambda rng, size: rng.poisson(3, size), 3),
    "0/1": (lambda rng, size: rng.random(size) < 0.3, 0.3),
    "rare 0/1": (lambda rng, size: rng.random(size) < 0.02, 0.02),
}


def covered(summary, mean):
    return ((summary["y_low"] <= mean) & (mean <= summary["y_high"])).mean()


@pytest.mark.parametrize("n", [5, 20])
@pytest.mark.parametrize("name", KINDS)
def test_a_mean_is_covered_and_seldom_called_unreliable(name, n):
    draw, mean = KINDS[name]
    found = [outputs.mean_interval(x) for x in draw(np.random.default_rng(n), (400, n))]
    assert np.mean([mean in each for each in found]) >= 0.9
    assert np.mean(["unreliable" in each.finding for each in found]) < 0.2


def test_normal_output_nearly_always_gets_the_plain_t_interval():
    samples = np.random.default_rng(1).normal(10, 1, (300, 10))
    found = np.array([(each.low, each.high) for each in map(outputs.mean_interval, samples)])
    plain = stats.t.interval(0.95, 9, samples.mean(axis=1), stats.sem(samples, axis=1))
    assert np.isclose(found, np.transpose(plain)).all(axis=1).mean() > 0.92


def test_joint_intervals_of_two_skewed_values_hold_or_say_so():
    found = map(outputs.joint_intervals, np.random.default_rng(1).lognormal(size=(200, 3, 2)))
    silent = [
        "unreliable" not in each.finding and not all(np.exp(0.5) in each[i] for i in range(3))
        for each in found
    ]
    assert np.mean(silent) < 0.05


@pytest.mark.parametrize("paired", [False, True])
def test_a_difference_of_skewed_means_is_covered(paired):
    own, shared = np.random.default_rng(1).normal(size=(2, 500, 2, 10))
    logs = np.sqrt(0.2) * own + np.sqrt(0.8) * shared[:, :1] if paired else own
    found = [outputs.compare(2 * a, b, paired=paired) for a, b in np.exp(logs - 0.5)]
    assert 0.9 <= np.mean([1 in each for each in found]) < 0.98


@pytest.mark.parametrize("name", ["lognormal", "M/M/1"])
def test_precision_covers_skewed_output(name):
    pool = KINDS[name][0](np.random.default_rng(1), 20_000)
    results = md.run(
        lambda x, rng: pool[rng.integers(len(pool))],
        pd.DataFrame({"x": range(400)}),
        precision=pool.std() / 2,
        seed=1,
        progress=False,
    )
    assert covered(results.summary(), pool.mean()) >= 0.92


def test_selection_between_chances_on_common_numbers():
    """The first 20 runs of the two systems are the same in a third of the trials."""
    rng, right = np.random.default_rng(1), []
    for _ in range(40):
        u = rng.random(5000)
        choice = outputs.select_best([u < 0.2, u < 0.25], goal="max", indifference=0.02)
        right.append(choice.reliable and choice.best == 1)
    assert np.mean(right) >= 0.95


def test_an_arrival_rate_is_covered_when_days_differ():
    rng, covers = np.random.default_rng(1), []
    for _ in range(150):
        days = [np.sort(rng.random(rng.poisson(rate))) for rate in rng.gamma(10, 5, 10)]
        model = md.inputs.PoissonProcess.fit(days, horizon=1, pieces=2)
        covers.append((model.rates["low"] <= 50) & (model.rates["high"] >= 50))
    assert 0.9 <= np.mean(covers) < 0.99
    assert "vary more" in repr(model)
