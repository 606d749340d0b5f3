"""Screening simulations whose important factors are known."""

import io
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import metadoe as md


def factors(k):
    return {f"x{i}": (0, 1) for i in range(k)}


def own(rng, x):
    """Random numbers that common random numbers do not cancel."""
    return np.random.default_rng([rng.integers(2**31), hash(tuple(x.values())) % 2**31])


def linear(effects, draw=lambda rng, mean: mean + rng.normal()):
    return lambda rng, **x: draw(own(rng, x), sum(size * x[n] for n, size in effects.items()))


def chosen(seed, k, sizes):
    places = np.random.default_rng(seed).choice(k, len(sizes), replace=False)
    return {f"x{i}": size for i, size in zip(places, sizes, strict=True)}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("signs", "sizes"), [("+", [10] * 5), (None, [10, -10, 10, -10, 10])])
def test_five_among_200_in_400_runs(signs, sizes, seed):
    effects = chosen(seed, 200, sizes)
    found = md.screen(linear(effects), factors(200), budget=400, signs=signs, seed=seed)
    assert set(found.important) == set(effects)
    assert found.table.loc[list(effects), "effect"].tolist() == pytest.approx(sizes, abs=3)
    assert len(found.results) <= 400
    assert found.table["at_most"].drop(found.important).max() < 5


def test_mirror_runs_remove_interactions():
    def simulation(**x):
        return 3 * x["x1"] - 2 * x["x20"] + 50 * (x["x1"] - 0.5) * (x["x20"] - 0.5)

    signs = dict.fromkeys(factors(30), "+") | {"x20": "-"}
    found = md.screen(simulation, factors(30), budget=200, signs=signs, seed=1)
    assert found.important == ["x1", "x20"]
    assert found.table.loc[found.important, "effect"].tolist() == pytest.approx([3, -2])
    assert found.undecided == []


def test_a_wrong_sign_that_cancels_a_neighbour_is_found_and_said():
    simulation = linear({"x10": 10, "x11": -10, "x70": 10})
    with pytest.warns(md.MetadoeWarning, match="sign of 'x11'"):
        found = md.screen(simulation, factors(100), budget=500, signs="+", threshold=4, seed=1)
    assert set(found.important) == {"x10", "x11", "x70"}
    assert "sign of 'x11'" in found.finding


@pytest.mark.parametrize(("size", "budget"), [(10, 100), (4, 300)])
def test_what_wrong_signs_hide_is_undecided(size, budget):
    for seed in (3, 15, 26):
        effects = chosen(seed, 100, [size, -size, size, -size, size])
        with warnings.catch_warnings(action="ignore", category=md.MetadoeWarning):
            found = md.screen(
                linear(effects), factors(100), budget=budget, signs="+", threshold=3, seed=seed
            )
        assert set(effects) <= {*found.important, *found.undecided}


def test_true_is_higher_than_false():
    found = md.screen(lambda on: 2 * on, {"on": [True, False]}, budget=30, signs="+", seed=1)
    assert found.table.loc["on", "effect"] == 2


def test_signs_for_some_factors_only():
    effects = {"x3": -10, "x30": 10, "x31": -10}
    signs = dict.fromkeys(factors(25), "-")
    found = md.screen(linear(effects), factors(60), budget=400, signs=signs, seed=1)
    assert set(found.important) == set(effects)


def test_the_threshold_divides_the_effects():
    simulation = linear({"x1": 100, "x5": 12, "x9": 3})
    by_default = md.screen(simulation, factors(12), budget=300, signs="+", seed=1)
    assert by_default.important == ["x1", "x5"]
    assert by_default.threshold == pytest.approx(5, abs=0.1)
    given = md.screen(simulation, factors(12), budget=300, signs="+", threshold=20, seed=1)
    assert given.important == ["x1"]


def test_morris_measures_of_every_kind_of_factor():
    def simulation(bowl, whole, rule, normal, idle):
        return 9 * (bowl - 0.5) ** 2 - whole + 5 * (rule == "b") + normal

    kinds = {
        "bowl": (0, 1),
        "whole": md.Factor(1, 3, integer=True),
        "rule": ["a", "b", "c"],
        "normal": stats.norm(),
        "idle": [True, False],
    }
    found = md.screen(simulation, kinds, budget=200, seed=1)
    assert set(found.important) == set(kinds) - {"idle"}
    table = found.table
    assert table.loc[["bowl", "whole", "idle"], "mu_star"].tolist() == pytest.approx([3, 2, 0])
    assert table.loc["whole", "effect"] == pytest.approx(-2)
    assert table.loc["bowl", "sigma"] > 2
    found.plot().figure.savefig(io.BytesIO())


@pytest.mark.parametrize("signs", ["+", None])
@pytest.mark.parametrize("budget", [16, 50, 110])
def test_what_a_small_budget_misses_is_undecided(signs, budget):
    effects = chosen(1, 200, [10] * 5)
    found = md.screen(linear(effects), factors(200), budget=budget, signs=signs, seed=1)
    assert set(found.important) < set(effects) <= {*found.important, *found.undecided}
    assert "may have been missed" in found.finding
    assert len(found.results) <= budget
    found.plot().figure.savefig(io.BytesIO())


@pytest.mark.parametrize("signs", ["+", None])
def test_a_constant_response_and_a_huge_one(signs):
    found = md.screen(lambda **x: 7.0, factors(20), budget=100, signs=signs, seed=1)
    assert found.important == found.undecided == []
    huge = md.screen(lambda **x: 1e200 * x["x3"], factors(20), budget=100, signs=signs, seed=1)
    assert huge.important == ["x3"]


def test_a_distribution_with_one_nearly_certain_value_still_moves():
    kinds = {"storm": stats.bernoulli(0.02), "idle": (0, 1)}
    found = md.screen(lambda storm, idle: 5 * storm, kinds, budget=100, seed=1)
    assert found.table["effect"].tolist() == pytest.approx([5, 0])


def test_failed_runs_are_said():
    def simulation(rng, **x):
        return 10 * x["x2"] + rng.normal() if own(rng, x).random() > 0.05 else 1 / 0

    with pytest.warns(md.MetadoeWarning, match="no response"):
        found = md.screen(simulation, factors(20), budget=300, seed=1, on_error="record")
    assert found.important == ["x2"]
    with pytest.raises(md.SimulationError, match="ZeroDivision"):
        md.screen(lambda **x: 1 / 0, factors(20), budget=30, on_error="record")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"signs": "up"}, "'\\+' or '-'"),
        ({"signs": ["+", "-"]}, "'\\+' or '-'"),
        ({"signs": {"x9": "+"}}, "Unknown factor"),
        ({"signs": {"rule": "+"}}, "no order"),
        ({"threshold": -1}, "above 0"),
        ({"budget": 5}, "at least 16"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(md.ArgumentError, match=words):
        md.screen(lambda **x: 1, {"x": (0, 1), "rule": list("abc")}, **{"budget": 50, **options})


def test_a_store_and_a_pickle_give_the_same_numbers(tmp_path):
    simulation = linear({"x3": 10})
    first = md.screen(simulation, factors(8), budget=100, seed=1, store=tmp_path / "s")
    again = md.screen(simulation, factors(8), budget=100, store=tmp_path / "s")
    assert pickle.loads(pickle.dumps(again)).table.equals(first.table)


@pytest.mark.slow
@pytest.mark.parametrize("signs", ["+", None])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, mean: mean + rng.lognormal() / 10,
        lambda rng, mean: float(rng.random() < 0.05 + mean),
    ],
    ids=["skewed", "0/1"],
)
def test_few_factors_are_false_or_missed(draw, signs):
    false = missed = 0
    for seed in range(8):
        effects = chosen(seed, 20, [0.45, 0.45])
        found = md.screen(linear(effects, draw), factors(20), budget=1500, signs=signs, seed=seed)
        false += len(set(found.important) - set(effects))
        missed += len(set(effects) - set(found.important))
    assert false <= 1
    assert missed <= 2
