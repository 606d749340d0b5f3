"""`trade_off`: the Pareto front, against fronts that theory or enumeration gives."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metadoe as md
from metadoe.search._multi_response._hypervolume import Rays, undominated

SQUARE, BOTH = {"x": (0, 1), "z": (0, 1)}, {"f": "min", "g": "min"}


def means(x, z):
    """The front is at z = 0.3, for all x."""
    return {"f": 0.1 + x, "g": 0.1 + (1 - x) ** 2 + 2 * (z - 0.3) ** 2}


def noisy(x, z, rng):
    return {name: mean * rng.gamma(100, 0.01) for name, mean in means(x, z).items()}


def holds(front, truth):
    return [(front[f"{n}_low"] <= truth[n]) & (truth[n] <= front[f"{n}_high"]) for n in truth]


def test_a_deterministic_front_is_dense_exact_and_spans_the_true_one():
    found = md.trade_off(means, SQUARE, BOTH, budget=40, seed=1)
    front = found.front
    assert list(front) == ["x", "z", "f", "f_low", "f_high", "g", "g_low", "g_high"]
    assert len(front) >= 20
    assert np.median(abs(front["z"] - 0.3)) < 0.02
    assert np.diff(np.r_[0, front["x"]]).max() < 0.15
    assert np.all(holds(front, means(front["x"], front["z"])))
    assert len(found.results) <= 40
    assert "deterministic" in found.finding


def test_a_noisy_front_lies_near_the_true_one_and_no_row_dominates_another():
    found = md.trade_off(noisy, SQUARE, BOTH, budget=100, seed=1)
    front = found.front
    assert len(found.results) <= 100
    assert len(front) >= 10
    assert np.median(abs(front["z"] - 0.3)) < 0.07
    assert (np.diff(front["f"]) > 0).all()
    assert (np.diff(front["g"]) < 0).all()
    assert np.mean(holds(front, means(front["x"], front["z"]))) > 0.85
    assert found.plot().get_xlabel() == "f"
    plt.close("all")


def test_three_goals_on_levels_give_the_front_of_enumeration():
    def plan(n, kind):
        price, speed = {"slow": (1, 1), "fast": (3, 2), "poor": (4, 0.5)}[kind]
        return {"cost": price * n, "rate": speed * n, "space": n + 0.5}

    factors = {"n": md.Factor(1, 4, integer=True), "kind": ["slow", "fast", "poor"]}
    found = md.trade_off(
        plan, factors, {"cost": "min", "rate": "max", "space": "min"}, budget=40, seed=1
    )
    every = {
        s: np.array(list(plan(*s).values())) * [1, -1, 1]
        for s in itertools.product(range(1, 5), factors["kind"])
    }
    best = {
        s
        for s, y in every.items()
        if not any((o <= y).all() and (o < y).any() for o in every.values())
    }
    assert set(zip(found.front["n"], found.front["kind"], strict=True)) == best
    assert found.plot().figure.axes[-1].get_ylabel() == "space"
    plt.close("all")


def test_limits_a_rule_and_previous_runs():
    earlier = md.run(noisy, md.latin_hypercube(SQUARE, 12, seed=1), seed=1)

    def guarded(x, z, rng):
        assert z >= 0.4
        return noisy(x, z, rng)

    options = {"limits": {"f": (None, 0.7)}, "allowed": lambda z: z >= 0.4, "previous": earlier}
    found = md.trade_off(guarded, SQUARE, BOTH, budget=50, seed=1, **options)
    front = found.front
    assert front["x"].between(0, 0.63).all()
    assert front["z"].between(0.4, 0.6).all()
    assert front["feasible"].tolist() == (front["f_high"] <= 0.7).tolist()


def test_limits_that_nothing_keeps_leave_an_empty_front():
    found = md.trade_off(noisy, SQUARE, BOTH, budget=30, seed=1, limits={"g": (None, 0)})
    assert found.front.empty
    assert "No setting was found" in repr(found)


def test_workers_and_a_resumed_store_give_the_same_front(tmp_path):
    options = {"budget": 30, "seed": 1}
    first = md.trade_off(noisy, SQUARE, BOTH, workers=2, store=tmp_path / "runs", **options)
    for store in (None, tmp_path / "runs"):
        again = md.trade_off(noisy, SQUARE, BOTH, store=store, **options)
        pd.testing.assert_frame_equal(again.front, first.front)


@pytest.mark.parametrize(
    ("goals", "budget", "message"),
    [
        (["f", "g"], 50, "must be a dict"),
        ({"f": "min"}, 50, "md.optimize"),
        (dict.fromkeys("fghi", "min"), 50, "limits="),
        ({"f": "min", "g": "least"}, 50, "'least'"),
        ({"f": "min", "gg": "min"}, 50, "'gg'"),
        ({"f": "min", "F": "max"}, 50, "twice"),
        (BOTH, 10, "at least"),
    ],
)
def test_bad_arguments_are_refused(goals, budget, message):
    with pytest.raises(md.MetadoeError, match=message):
        md.trade_off(noisy, SQUARE, goals, budget=budget)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=12))
def test_undominated_rows_are_those_of_brute_force(rows):
    best = {r for r in rows if not any(o != r and all(np.less_equal(o, r)) for o in rows)}
    assert sorted(rows[i] for i in undominated(np.array(rows, dtype=float))) == sorted(best)


@pytest.mark.parametrize(("goals", "sphere"), [(2, np.pi / 4), (3, np.pi / 6)])
def test_the_rays_measure_the_dominated_volume(goals, sphere):
    front = np.vstack([1 - np.eye(goals), np.full(goals, 0.4)])
    sample = np.random.default_rng(0).uniform(0, 1.2, (100_000, 1, goals))
    counted = (front <= sample).all(axis=2).any(axis=1).mean() * 1.2**goals
    assert sphere * Rays(front).volumes(front).max(axis=0).mean() == pytest.approx(
        counted, rel=0.02
    )


@pytest.mark.slow
def test_intervals_hold_on_skewed_runs_despite_the_selection():
    def skewed(x, z, rng):
        return {name: mean * rng.gamma(3, 1 / 3) for name, mean in means(x, z).items()}

    held = []
    for seed in range(20):
        front = md.trade_off(skewed, SQUARE, BOTH, budget=80, seed=seed).front
        held += list(np.ravel(holds(front, means(front["x"], front["z"]))))
    assert np.mean(held) >= 0.93


def test_limits_that_nothing_keeps_name_the_nearest_setting():
    def shop(staff):
        return {"cost": 20 * staff, "wait": 8 / staff}

    goals, limits = {"cost": "min", "wait": "min"}, {"wait": (None, 1)}
    found = md.trade_off(shop, {"staff": [1, 2, 4]}, goals, limits=limits, budget=30, seed=1)
    assert found.front.empty
    assert "At the nearest, staff = 4, wait is about 2." in found.finding
