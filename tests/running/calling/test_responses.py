"""What simulations return: tuples, tables and missing values."""

import collections
import enum
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import metadoe as md

TWO = pd.DataFrame({"x": [0, 1]})
MISSING = [
    float("nan"),
    np.float32("nan"),
    np.array(np.nan),
    None,
    pd.NA,
    pd.NaT,
    np.datetime64("NaT"),
    np.timedelta64("NaT", "ns"),
    np.ma.masked,
    np.ma.array(3.0, mask=True),
    np.ma.array([1, 2], mask=True).mean(),
    Decimal("NaN"),
]


def read(output, **options):
    return md.run(lambda: output, {}, **options).runs.to_dict("records")[0]


@pytest.mark.parametrize(
    "output",
    [
        (1, 2.5),
        [1, 2.5],
        np.array([1, 2.5]),
        pd.Series([1, 2.5]),
        {"b": 2.5, "other": object(), "a": 1},
        collections.namedtuple("Pair", ["b", "a"])(2.5, 1),
    ],
)
def test_responses_names_the_values(output):
    assert list(read(output, responses=["a", "b"]).items()) == [("a", 1), ("b", 2.5)]


def test_one_name_for_a_number_or_a_series():
    assert read(2.5, responses="cost") == read((2.5,), responses=["cost"]) == {"cost": 2.5}
    assert read([1, 2, 3], responses=["path"])["path"].tolist() == [1, 2, 3]
    assert read((1, [2, 3]), responses=["n", "path"])["path"].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("output", "names", "message"),
    [
        ((1, 2), None, r"responses=\['cost'"),
        ((1, 2, 3), ["a", "b"], "names 2 values.*returned 3"),
        (1.5, ["a", "b"], "returned 1"),
        ({"a": 1}, ["a", "b"], "asks for 'b'"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), None, "several values called 'a'"),
        ({"a": np.timedelta64(5, "ns")}, None, "A response is a number"),
    ],
)
def test_an_output_that_does_not_fit(output, names, message):
    with pytest.raises(md.SimulationError, match=message):
        read(output, responses=names)


@pytest.mark.parametrize("names", [[], ["a", "a"], {"a", "b"}, [1], 2])
def test_bad_names(names):
    with pytest.raises(md.ArgumentError, match="responses must"):
        read((1, 2), responses=names)


def test_names_hold_on_workers_and_in_a_rerun_from_a_file(tmp_path):
    def model(x, rng):
        return x, rng.random()

    results = md.run(model, TWO, responses=["a", "b"], workers=2)
    results.save(tmp_path / "r.json")
    assert md.load(tmp_path / "r.json").rerun(model, 1) == {"a": 1, "b": results.runs["b"][1, 0]}


def test_a_table_of_one_row_is_named_values():
    row = read(pd.DataFrame({"n": [3], "wait": [0.5], "rule": ["a"]}, index=[7]))
    assert row == {"n": 3, "wait": 0.5, "rule": "a"}
    assert type(row["n"]) is int


def test_a_longer_table_is_a_series_for_each_column():
    row = read(pd.DataFrame({"n": pd.array([3, None], "Int64"), "rule": ["a", "b"], "k": [1, 2]}))
    np.testing.assert_array_equal(row["n"], [3, np.nan])
    assert (row["rule"].tolist(), row["k"].tolist()) == (["a", "b"], [1, 2])


@pytest.mark.parametrize("gap", MISSING, ids=repr)
def test_a_missing_value_is_never_a_number(gap):
    with pytest.raises(md.SimulationError, match="'b' is .*missing=.keep"):
        read({"a": 1, "b": gap})
    row = read({"a": 1, "b": gap, "c": [1.5, gap]}, missing="keep")
    np.testing.assert_array_equal([row["a"], row["b"], *row["c"]], [1, np.nan, 1.5, np.nan])


def test_a_mask_on_a_series_is_kept():
    masked = np.ma.array([1, 2], mask=[False, True])
    row = read({"a": masked, "b": [masked, masked]})
    np.testing.assert_array_equal([row["a"], *row["b"]], [[1, np.nan]] * 3)


@pytest.mark.parametrize("output", [None, {"a": np.inf}])
def test_what_fails_even_if_missing_values_are_kept(output):
    with pytest.raises(md.SimulationError):
        read(output, missing="keep")


def patchy(x, rng):
    u = rng.random()
    return {"u": x + u, "wait": x + u if u > 0.4 else None, "late": u > 0.7 if u > 0.4 else pd.NA}


def test_kept_runs_are_used_and_counted(tmp_path):
    options = {"replications": 50, "seed": 1}
    u = md.run(lambda x, rng: rng.random(), TWO, **options).runs["y"]
    results = md.run(patchy, TWO, missing="keep", store=tmp_path / "s.db", **options)
    row, there = results.summary().loc[0], u[0][u[0] > 0.4]
    assert (row["n"], row["wait_n"], row["late_n"]) == (50, len(there), len(there))
    assert row[["u_mean", "wait_mean", "late_mean"]].tolist() == pytest.approx(
        [u[0].mean(), there.mean(), (there > 0.7).mean()]
    )
    assert f"wait is missing in {(u <= 0.4).sum()} of 100 runs" in repr(results)
    results.plot().figure.canvas.draw()
    results.save(tmp_path / "r.json")
    for name in ("r.json", "s.db"):
        assert md.load(tmp_path / name).runs.equals(results.runs)


def test_a_store_follows_the_rule_for_missing_values_of_each_call(tmp_path):
    options = {"replications": 10, "seed": 1, "on_error": "record"}
    kept = md.run(patchy, TWO, missing="keep", **options)
    options["store"] = tmp_path / "s.db"
    for _ in range(2):
        with pytest.warns(md.MetadoeWarning, match="biased"):
            assert len(md.run(patchy, TWO, **options)) == kept.runs["wait"].count()
        assert md.run(patchy, TWO, missing="keep", **options).runs.equals(kept.runs)


def test_the_bias_of_dropping_whole_runs_is_named():
    with pytest.warns(md.MetadoeWarning, match='biased.*missing="keep"'):
        results = md.run(patchy, TWO, replications=10, seed=1, on_error="record")
    assert 'missing="keep"' in results.finding
    alone = md.run(lambda x: np.nan if x else 1.0, TWO, on_error="record")
    assert "biased" not in alone.finding


def test_an_enum_as_a_response():
    assert read({"state": enum.Enum("State", ["IDLE"]).IDLE}) == {"state": "IDLE"}
