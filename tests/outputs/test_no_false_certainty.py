"""Seeing no event, or no variation, is never certainty."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import metadoe as md
from metadoe import outputs

SAMPLES = st.lists(st.integers(-3, 40).map(lambda k: k**3 / 8), min_size=2, max_size=25)


def ends(interval):
    return interval.low, interval.high


def exact(k, n):
    return pytest.approx(tuple(stats.binomtest(k, n).proportion_ci()))


def unreliable(result):
    return "unreliable" in result.finding


@pytest.mark.parametrize("kind", [bool, int, float])
@pytest.mark.parametrize(("k", "n"), [(0, 2), (0, 20), (1, 20), (3, 5), (20, 20)])
def test_a_chance_gets_the_exact_interval(k, n, kind):
    assert ends(outputs.mean_interval([kind(i < k) for i in range(n)])) == exact(k, n)


def test_only_true_and_false_rule_out_other_values():
    assert not unreliable(outputs.mean_interval([False] * 20))
    assert unreliable(outputs.mean_interval([0] * 20))
    assert not unreliable(outputs.mean_interval([0, 1] * 10))


def test_any_two_values_are_a_chance_in_other_units():
    low, high = ends(outputs.mean_interval([5, 5, 105] * 6))
    assert ((low - 5) / 100, (high - 5) / 100) == exact(6, 18)


@pytest.mark.parametrize("values", [[7.5] * 30, [0] * 28 + [3, 80], [2] * 19 + [50]])
def test_too_few_events_are_named_wherever_a_mean_gets_an_interval(values):
    other, left = np.random.default_rng(1).normal(size=len(values)), list(values)
    results = md.run(lambda rng: {"y": left.pop(), "z": rng.random()}, {}, replications=len(other))
    assert "of y" in results.finding
    assert "of z" not in results.finding
    for result in (
        results,
        outputs.mean_interval(values),
        outputs.joint_intervals([values, other]),
        outputs.compare(values, other),
        outputs.compare_all([other, values]),
    ):
        assert unreliable(result)
    with pytest.warns(md.MetadoeWarning, match="unreliable"):
        outputs.replications_needed(values, 0.1)


def test_a_summary_of_a_rare_event_is_not_zero_plus_or_minus_zero():
    design = pd.DataFrame({"p": [0, 0.5]})
    results = md.run(lambda p, rng: rng.random() < p, design, replications=20, seed=1)
    assert tuple(results.summary().loc[0, ["y_low", "y_high"]]) == exact(0, 20)
    assert "0.1684" in repr(results)
    assert not unreliable(results)


@pytest.mark.parametrize("paired", [False, True])
def test_two_chances_without_events_are_not_shown_to_be_equal(paired):
    found = outputs.compare([False] * 20, [False] * 20, paired=paired, tolerance=0.05)
    assert found.low < -0.1 < 0.1 < found.high
    assert not found.equivalent


def test_two_chances_match_statsmodels():
    from statsmodels.stats.proportion import confint_proportions_2indep

    found = outputs.compare(np.arange(30) < 9, np.arange(12) < 1)
    expected = confint_proportions_2indep(9, 30, 1, 12, method="agresti-caffo")
    assert ends(found) == pytest.approx(expected)


def test_precision_stops_on_the_width_of_the_exact_interval():
    design, wanted = pd.DataFrame({"x": range(8)}), md.Precision(0.005, max_replications=10_000)
    table = md.run(lambda x, rng: rng.random() < 0.01, design, precision=wanted, seed=1).summary()
    assert (table["y_high"] - table["y_mean"] <= 0.005).all()
    assert (table["n"] >= np.log(0.025) / np.log(0.995)).all()  # what even no event takes


def test_selection_accepts_no_tie_from_runs_without_events():
    choice = outputs.select_best({"a": [0] * 100, "b": [0] * 100}, goal="max", indifference=0.1)
    assert not choice.reliable
    assert unreliable(choice)


@pytest.mark.parametrize("value", [0, 1, 4.5])
def test_a_series_that_never_varies(value):
    series = np.full(2000, value)
    assert unreliable(outputs.steady_state(series))
    assert unreliable(outputs.replication_deletion([series] * 3))
    assert unreliable(outputs.cyclic_steady_state(series, 10))


def test_a_state_graph_that_has_not_met_its_rare_event():
    edges = [("up", "up", 1), ("up", "down", "e 1e-5"), ("down", "up", "e 1e-5")]
    up = md.simulations.StateGraph(edges).simulate(1000, 1).loc["up"]
    assert up["occupancy"] == 1  # The long-run share is a half.
    assert np.isnan(up["occupancy_low"])


@pytest.mark.parametrize("method", ["adaptive", "textbook"])
def test_a_search_on_a_chance(method):
    def search(chance, goal):
        def simulation(x, rng):
            return rng.random() < chance(x)

        return md.optimize(simulation, {"x": (0, 1)}, goal=goal, budget=100, seed=1, method=method)

    flat = search(lambda x: 0.48, "max")
    assert ends(flat.interval) == exact(round(12 * flat.estimate), 12)
    never = search(lambda x: 1e-9, "min")
    assert never.kind == "unresolved"
    assert ends(never.interval) == exact(0, 12)
    sure = search(lambda x: 0.999 * min(1.5 * x, 1), "max")
    assert sure.kind == "unresolved" or unreliable(sure)
    aimed = search(lambda x: x, 0.9)
    assert aimed.kind != "target" or 0.9 in aimed.interval


def test_a_search_says_when_it_takes_a_simulation_for_deterministic():
    def search(simulation):
        return md.optimize(simulation, {"x": (0, 1)}, goal="min", budget=100, seed=1)

    plain = search(lambda x: (x - 0.3) ** 2 + 1)
    assert "taken to be deterministic" in plain.finding
    assert not unreliable(plain)
    assert unreliable(search(lambda x, rng: (x - 0.3) ** 2 + 1e9 * (rng.random() < 1e-9)))


@given(SAMPLES)
@settings(max_examples=60, derandomize=True, deadline=None)
def test_the_interval_mirrors_and_scales_with_the_values(values):
    x = np.array(values)
    if np.isin(np.abs(x), (0, 1)).all():
        return  # A chance has its own units.
    found, mirrored = outputs.mean_interval(x), outputs.mean_interval(-16 * x)
    assert found.low <= found.estimate <= found.high
    assert ends(mirrored) == pytest.approx((-16 * found.high, -16 * found.low))
    assert found.half_width > 0 or unreliable(found)


@given(SAMPLES, SAMPLES, st.booleans())
@settings(max_examples=60, derandomize=True, deadline=None)
def test_a_comparison_agrees_with_its_test_and_its_reverse(a, b, paired):
    if paired:
        a, b = a[: len(b)], b[: len(a)]
    found, reverse = outputs.compare(a, b, paired=paired), outputs.compare(b, a, paired=paired)
    assert ends(reverse) == pytest.approx((-found.high, -found.low))
    assert np.isnan(found.p) or (found.p < 0.05) == (0 not in found)
