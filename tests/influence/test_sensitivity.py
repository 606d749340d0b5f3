"""Sobol' indices beside closed forms."""

import io
import pickle

import numpy as np
import pytest
from scipy import stats

import metadoe as md

CUBE = dict.fromkeys("abc", (-np.pi, np.pi))
UNIT = dict.fromkeys("abc", (0, 1))
MAIN, TOTAL = np.array([0.3139, 0.4424, 0]), np.array([0.5576, 0.4424, 0.2437])


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def own(rng, *setting):
    """Random numbers that common random numbers do not cancel."""
    return np.random.default_rng([rng.integers(2**31), hash(setting) % 2**31])


def covered(found, main, total):
    table, truth = found.table, np.r_[main, total]
    low, high = (np.r_[table[f"main_{end}"], table[f"total_{end}"]] for end in ("low", "high"))
    return (low <= truth + 1e-4) & (truth - 1e-4 <= high)


def test_ishigami_without_noise_on_a_budget_that_is_no_power_of_two():
    found = md.sensitivity(ishigami, CUBE, budget=777, seed=1)
    assert found.table["main"].to_numpy() == pytest.approx(MAIN, abs=0.002)
    assert found.table["total"].to_numpy() == pytest.approx(TOTAL, abs=0.002)
    assert found.variance == pytest.approx(13.845, rel=0.005)
    assert found.noise_share == 0
    assert 772 < len(found.results) <= 777


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, a, b, c: rng.normal(0, 3),
        lambda rng, a, b, c: own(rng, a, b, c).normal(0, 3),
        lambda rng, a, b, c: rng.normal(0, 3 * np.sqrt(3) * abs(c) / np.pi),
    ],
    ids=["cancels", "does not cancel", "grows with c"],
)
def test_noise_is_kept_out_of_the_indices(noise):
    def simulation(a, b, c, rng):
        return ishigami(a, b, c) + noise(rng, a, b, c)

    found = md.sensitivity(simulation, CUBE, budget=6000, seed=2)
    assert found.table["total"].to_numpy() == pytest.approx(TOTAL, abs=0.06)
    assert found.noise_share == pytest.approx(9 / 22.845, abs=0.06)
    assert covered(found, MAIN, TOTAL).sum() >= 5
    assert (found.table["total_high"] - found.table["total_low"]).max() < 0.15


def test_noise_in_a_small_region_is_noticed():
    def simulation(a, b, c, rng):
        return a + b + (c > 0.95) * rng.normal(0, 2)

    found = md.sensitivity(simulation, UNIT, budget=3000, seed=1)
    assert found.noise_interval[0] < 0.2 / (0.2 + 1 / 6) < found.noise_interval[1]
    assert found.table.loc["c", "total_low"] == 0


def test_every_kind_of_factor_varies_by_its_own_law():
    fitted = md.inputs.fit(np.random.default_rng(0).exponential(1.0, 200), ["exponential"])
    factors = {
        "log": md.Factor(0.1, 10, log=True),
        "whole": md.Factor(1, 4, integer=True),
        "levels": [5, 0, 1],
        "rule": ["FIFO", "LIFO", "SPT"],
        "normal": stats.norm(100, 2),
        "count": stats.poisson(3),
        "fitted": fitted,
    }

    def simulation(log, whole, levels, rule, normal, count, fitted):
        assert type(whole) is type(count) is int
        return np.log(log) + whole + levels + 3 * (rule == "LIFO") + normal + count + fitted

    parts = np.array([np.log(100) ** 2 / 12, 1.25, 14 / 3, 2, 4, 3, fitted.best.var()])
    found = md.sensitivity(simulation, factors, budget=1500, seed=1)
    assert found.table["main"].to_numpy() == pytest.approx(parts / parts.sum(), abs=0.003)
    assert 1490 < len(found.results) <= 1500


def test_uncertain_inputs_count_as_noise():
    found = md.sensitivity(
        lambda a, b, d: a * d + b,
        dict.fromkeys("ab", stats.norm()),
        uncertain={"d": stats.norm(2, 1)},
        budget=4000,
        seed=1,
    )
    assert found.table["total"].to_numpy() == pytest.approx([0.8, 0.2], abs=0.03)
    assert found.noise_share == pytest.approx(1 / 6, abs=0.04)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_response_may_have_any_scale_and_offset(scale):
    found = md.sensitivity(lambda a, b, c: scale * (1e6 + a + 2 * b), UNIT, budget=200, seed=1)
    assert found.table["total"].to_numpy() == pytest.approx([0.2, 0.8, 0], abs=1e-3)


def test_no_indices_are_made_up():
    constant = md.sensitivity(lambda a, b, c: 5.0, UNIT, budget=100, seed=1)
    assert constant.table.isna().all(axis=None)
    assert "same in every run" in constant.finding
    noise = md.sensitivity(
        lambda a, b, c, rng: own(rng, a, b, c).normal(), UNIT, budget=500, seed=1
    )
    assert "indices are unknown" in noise.finding
    assert (noise.table["total_high"] - noise.table["total_low"] == 1).all()
    for found in (constant, noise):
        found.plot().figure.savefig(io.BytesIO())


def test_failed_runs_stop_the_study_or_are_named():
    def simulation(a, b, c):
        return a + b if a < 0.9 else 1 / 0

    with pytest.raises(md.SimulationError):
        md.sensitivity(simulation, UNIT, budget=300, seed=1)
    with pytest.warns(md.MetadoeWarning, match="biased"):
        found = md.sensitivity(simulation, UNIT, budget=300, seed=1, on_error="record")
    assert "biased" in found.finding
    with pytest.raises(md.SimulationError, match="ZeroDivision"):
        md.sensitivity(lambda a, b, c: 1 / 0, UNIT, budget=300, on_error="record")


@pytest.mark.parametrize(
    ("factors", "options", "words"),
    [
        (UNIT, {"budget": 79}, "at least 80"),
        (UNIT, {"budget": 10**9}, "limit"),
        (UNIT, {"budget": 100}, "response="),
        (UNIT, {"budget": 100, "response": "cots"}, "Did you mean 'cost'"),
        ({**UNIT, "a": stats.norm}, {"budget": 100}, "no parameters"),
    ],
)
def test_bad_arguments(factors, options, words):
    with pytest.raises(md.ArgumentError, match=words):
        md.sensitivity(lambda a, b, c: {"cost": a, "wait": b}, factors, **options)


def test_workers_a_store_and_a_pickle_give_the_same_numbers(tmp_path):
    def simulation(a, b, c, rng):
        return a * b + c * rng.random()

    first = md.sensitivity(simulation, UNIT, budget=200, seed=3)
    stored = md.sensitivity(simulation, UNIT, budget=200, seed=3, workers=2, store=tmp_path / "s")
    resumed = md.sensitivity(simulation, UNIT, budget=200, store=tmp_path / "s")
    for other in (stored, resumed, pickle.loads(pickle.dumps(first))):
        assert other.table.equals(first.table)
    assert pickle.loads(pickle.dumps(md.sensitivity)) is md.sensitivity


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [lambda rng, mean: rng.exponential(mean), lambda rng, mean: float(rng.random() < mean)],
    ids=["skewed", "0/1"],
)
def test_intervals_cover(draw):
    def simulation(a, b, c, rng):
        return draw(rng, a * b)

    found = [md.sensitivity(simulation, UNIT, budget=600, seed=seed) for seed in range(40)]
    hits = [covered(each, [3 / 7, 3 / 7, 0], [4 / 7, 4 / 7, 0]) for each in found]
    assert np.mean(hits, axis=0)[[0, 1, 3, 4]].mean() >= 0.9
