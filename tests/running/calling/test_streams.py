# ruff: noqa: NPY002
import copy
import hashlib
import math
import pickle
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import metadoe as md
from metadoe.running._calling._streams import label_of, labels_of


def draw(rng, **setting):
    return rng.random()


def values(simulation, design, **options):
    return md.run(simulation, design, **{"seed": 1, **options}).runs["y"].tolist()


def test_pinned_values():
    def everything(rate, rule, rng, seed, streams):
        return {"rng": rng.random(), "seed": seed, "named": streams["arrivals"].random()}

    def from_globals(rate, rule):
        return {"python": random.random(), "numpy": np.random.random()}

    design = pd.DataFrame({"rate": [0.3, 0.3], "rule": ["FIFO", "FIFO"]})
    drawn = [
        md.run(f, design, replications=2, seed=2024, common_random_numbers=common)
        .runs.iloc[row, 2:]
        .tolist()
        for f in (everything, from_globals)
        for common, row in [(False, 0), (False, 3), (True, 1)]
    ]
    assert drawn == [
        [0.518168236865785, 106425111, 0.4559492721452747],
        [0.8059046098915472, 876469471, 0.7589999757845328],
        [0.4624936017831117, 1555791752, 0.44177130996054814],
        [0.9926090376553884, 0.41323672150239266],
        [0.44416013465886617, 0.9535018032849747],
        [0.7588065696411941, 0.9179757974138952],
    ]


def test_the_documented_derivation_gives_the_same_numbers():
    root = hashlib.sha256(b'metadoe 1|7|"a":25e-1,"b":"x"').digest()

    def generator(purpose):
        digest = hashlib.sha256(root + b"|0|3|" + purpose).digest()
        return np.random.default_rng(int.from_bytes(digest[:16], "little"))

    x = 3
    for i in range(4):
        x = pow(x + int.from_bytes(root[8 * i : 8 * i + 8], "little"), 5, 2**31 - 1)

    def model(a, b, rng, streams, seed):
        return {"u": rng.random(), "v": streams["service", 2].random(), "s": seed}

    row = md.run(model, {"b": "x", "a": 2.5}, replications=4, seed=7).runs.loc[0, 3]
    assert row["u"] == generator(b"rng").random()
    assert row["v"] == generator(b'["service",2e0]').random()
    assert row["s"] == x + 1


@pytest.mark.parametrize("seed", [0, 1, 2**80])
def test_a_seed_gives_different_replications_and_repeats_them(seed):
    first = values(draw, {"x": 1}, replications=10, seed=seed)
    assert len(set(first)) == 10
    assert first == values(draw, {"x": 1}, replications=10, seed=seed)
    assert not set(first) & set(values(draw, {"x": 1}, replications=10, seed=seed + 1))


def test_a_drawn_seed_is_recorded():
    first, second = (md.run(draw, {"x": 1}) for _ in range(2))
    assert first.seed != second.seed
    assert md.run(draw, {"x": 1}, seed=first.seed).runs.equals(first.runs)


def test_the_same_table_in_another_process(script):
    process = script("""
        import metadoe as md
        f = lambda rule, streams: streams["a"].random()
        print(md.run(f, {"rule": "SPT"}, replications=3, seed=1).runs["y"].tolist())
    """)
    here = values(lambda rule, streams: streams["a"].random(), {"rule": "SPT"}, replications=3)
    assert process.communicate()[0].strip() == str(here)


def test_how_a_setting_is_written_does_not_matter():
    expected = values(draw, {"a": 2, "b": 0.3})
    assert values(draw, {"b": 0.1 + 0.2, "a": 2.0}) == expected
    assert values(draw, {"a": np.int32(2), "b": np.float64(0.3)}) == expected
    assert values(draw, {"a": 2, "b": 0.3000000001}) != expected
    assert values(draw, {"a": "2", "b": 0.3}) != expected
    assert label_of({"a": -0.0}) == label_of({"a": 0})
    assert label_of({"a": 10**20}) == label_of({"a": 1e20})
    assert label_of({"a": 10**14}) != label_of({"a": 10**14 + 1})


@given(st.integers(-(10**14), 10**14).filter(bool), st.integers(-30, -3), st.integers(-2, 2))
def test_the_last_digits_of_a_written_number_never_matter(digits, power, steps):
    x = float(f"{digits}e{power}")
    assert label_of({"x": x + steps * math.ulp(x)}) == label_of({"x": x})


@given(st.lists(st.floats() | st.integers() | st.booleans() | st.text(), min_size=1))
def test_labels_of_a_column_are_those_of_its_values(column):
    settings = [{"b": value, "a": 1} for value in column]
    assert labels_of(settings) == list(map(label_of, settings))


def test_labels_of_floats_near_every_edge():
    rng = np.random.default_rng(1)
    powers = 10.0 ** rng.integers(-25, 6, 4000)
    edges = rng.integers(10**11, 10**12, 4000) + 0.4945 + rng.normal(0, 0.002, 4000)
    x = np.r_[edges * powers, powers, rng.normal(size=4000) * powers, np.arange(-99, 99) / 4]
    x = np.r_[x, np.nextafter(x, np.inf), -np.nextafter(x, 0), x * (1 - 5.05e-13), np.nan, np.inf]
    settings = [{"x": value} for value in x.tolist()]
    assert labels_of(settings) == list(map(label_of, settings))


def test_other_points_and_more_replications_change_nothing():
    small = md.run(draw, pd.DataFrame({"x": [5, 2]}), replications=2, seed=1).runs
    large = md.run(draw, pd.DataFrame({"x": [1, 2, 9, 5]}), replications=4, seed=1).runs
    assert large.loc[3, "y"].tolist()[:2] == small.loc[0, "y"].tolist()
    assert large.loc[1, "y"].tolist()[:2] == small.loc[1, "y"].tolist()


@pytest.mark.parametrize("common", [False, True])
def test_centre_points_differ_from_each_other(common):
    design = md.full_factorial(2, center=3)
    y = md.run(draw, design, replications=2, seed=1, common_random_numbers=common).runs["y"]
    assert y.loc[4:].nunique() == 6
    assert y.nunique() == (6 if common else 14)


def test_named_streams_stay_in_step():
    def model(n, streams):
        streams["service"].random(n)
        return streams["arrivals"].random() + 10 * streams["arrivals"].random()

    y = values(model, pd.DataFrame({"n": [1, 500]}), replications=2, common_random_numbers=True)
    assert y[:2] == y[2:]
    assert y[0] != y[1]


def test_neighbouring_runs_are_independent_and_uniform():
    def model(x, rng, seed):
        return {"u": rng.random(), "s": seed / 2**31}

    runs = md.run(model, pd.DataFrame({"x": [1, 2]}), replications=4000, seed=1).runs
    for name in "us":
        a, b = runs.loc[0, name].to_numpy(), runs.loc[1, name].to_numpy()
        assert stats.kstest(a, "uniform").pvalue > 0.001
        assert stats.pearsonr(a, b).pvalue > 0.001
        assert stats.pearsonr(a[1:], a[:-1]).pvalue > 0.001


def test_integer_seeds_never_repeat():
    # So many independent draws would hold a repeat with a chance of 99%.
    design = pd.DataFrame({"x": [1] * 3})
    seeds = values(
        lambda x, random_state: random_state, design, replications=50_000, progress=False
    )
    assert len(set(seeds)) == 150_000
    assert 1 <= min(seeds) < max(seeds) <= 2**31 - 1


def test_rng_has_the_state_and_the_children_that_numpy_would_give_it():
    def model(rng):
        plain = np.random.default_rng(np.random.SeedSequence(rng.bit_generator.seed_seq.entropy))
        assert rng.bit_generator.state == plain.bit_generator.state
        assert rng.spawn(2)[1].random() == plain.spawn(2)[1].random()
        return rng.random()

    with warnings.catch_warnings(action="error"):
        assert len(set(values(model, {}, replications=200))) == 200


def test_rng_is_an_ordinary_generator_that_can_be_kept():
    kept = []

    def model(x, rng):
        kept.append(rng)
        assert pickle.loads(pickle.dumps(rng)).random() == copy.deepcopy(rng).random()
        left, right = rng.spawn(2)
        return left.random() - right.random()

    assert values(model, {"x": 1}, replications=3) == values(model, {"x": 1}, replications=3)
    assert [rng.random() for rng in kept[:3]] == values(draw, {"x": 1}, replications=3)


@pytest.mark.parametrize("workers", [1, 2])
def test_global_generators_are_seeded_for_each_run_and_restored(workers):
    def model(x):
        return {"a": np.random.normal(), "b": random.random()}

    def callers(between):
        np.random.seed(5)
        random.seed(5)
        np.random.normal()
        return between(), (np.random.normal(), random.random())

    results, after = callers(
        lambda: md.run(model, {"x": 1}, replications=8, seed=3, workers=workers)
    )
    assert after == callers(int)[1]
    assert results.runs[["a", "b"]].stack().nunique() == 16
    assert results.runs.equals(md.run(model, {"x": 1}, replications=8, seed=3).runs)


@pytest.mark.parametrize("workers", [1, 2])
def test_one_warning_for_mixing_rng_with_the_globals(workers):
    def model(x, rng):
        return rng.random() + np.random.random()

    with pytest.warns(md.MetadoeWarning, match="global") as caught:
        first = values(model, {"x": 1}, replications=20, workers=workers)
    assert len(caught) == 1
    with pytest.warns(md.MetadoeWarning):
        assert first == values(model, {"x": 1}, replications=20)


def test_a_rare_draw_from_the_globals_is_noticed_too():
    with pytest.warns(md.MetadoeWarning, match="global"):
        values(lambda x, rng: random.random() if x else 0, pd.DataFrame({"x": [0, 0, 1]}))


def test_one_warning_for_identical_replications():
    def model(x):
        np.random.seed(42)
        return {"y": x + np.random.random(), "path": np.arange(3)}

    with pytest.warns(md.MetadoeWarning, match="identical") as caught:
        values(model, pd.DataFrame({"x": [1, 2]}), replications=3)
    assert len(caught) == 1
    values(lambda x, rng: {"y": x, "z": rng.random()}, {"x": 1}, replications=3)


def test_a_factor_or_fixed_value_called_seed_is_left_alone():
    assert values(lambda seed: seed, pd.DataFrame({"seed": [4, 5]})) == [4, 5]
    assert values(lambda x, seed: seed, {"x": 1}, fixed={"seed": 9}) == [9]


def test_settings_that_differ_in_the_last_digits_are_repeats_of_each_other():
    near = pd.DataFrame({"a": [0.3, 1.0, 0.1 + 0.2, 0.3 + 1e-11, 0.3], "b": list("xxxxy")})
    exact = near.assign(a=[0.3, 1.0, 0.3, 0.3 + 1e-11, 0.3])
    assert values(draw, near) == values(draw, exact)
    assert len(set(values(draw, near))) == 5
    assert len(set(values(draw, near, common_random_numbers=True))) == 2
