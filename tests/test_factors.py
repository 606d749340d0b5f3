import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metadoe as md
from metadoe.factors import Factors


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.floats(-2, 2))
def test_coding_round_trips_and_ends_are_exact(low, width, x):
    factors = Factors({"x": (low, low + width)})
    natural = factors.decode([[-1], [1], [0], [x]])
    assert natural["x"].tolist()[:2] == [low, low + width]
    coded = factors.code(natural)[:, 0]
    assert coded[:2].tolist() == [-1, 1]
    assert coded[2:] == pytest.approx([0, x], abs=1e-6)


def test_centres_read_cleanly():
    factors = Factors({"a": (0.1, 0.7), "b": md.Factor(1e-4, 1, log=True)})
    assert factors.settings(factors.decode([0, 0])) == [{"a": 0.4, "b": 0.01}]
    assert factors.code({"a": 0.4, "b": 0.01}).tolist() == [[0, 0]]


def test_levels_are_handed_over_as_written():
    factors = Factors({"n": [1, 2.5], "on": [False, True], "cap": [5, "none"]})
    first = factors.settings(factors.decode([[-1, -1, -1], [1, 1, 1]]))[0]
    assert [(value, type(value)) for value in first.values()] == [(1, int), (False, bool), (5, int)]


def test_integers_and_numeric_levels_snap_unless_told_not_to():
    factors = Factors({"n": md.Factor(1, 8, integer=True), "m": [1, 2, 4]})
    assert factors.settings(factors.decode([0.1, 0])) == [{"n": 5, "m": 2}]
    assert factors.decode([0, 0], snap=False).iloc[0].tolist() == [4.5, 2.5]


def test_a_count_gives_letters_without_i():
    assert "".join(Factors(10)) == "ABCDEFGHJK"
    assert len(Factors(120)) == 120


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ((200, 150), r"'x'.*reversed.*\(150, 200\)"),
        ((1, 1), "fixed="),
        ((0, np.inf), "inf"),
        ((1, 2, 3), "levels as a list"),
        (5, "fixed="),
        ([1, 1.0], "repeat"),
        ([1], "two levels"),
        ([1, None], "None"),
    ],
)
def test_bad_factors_are_named(factor, message):
    with pytest.raises(md.ArgumentError, match=message):
        Factors({"x": factor})


def test_a_log_range_from_zero_names_the_zero():
    with pytest.raises(ValueError, match="start at 0"):
        md.Factor(0, 1, log=True)


@pytest.mark.parametrize(
    "points",
    [
        {"a": 10, "rule": "y"},
        {"rule": "y", "a": [10]},
        [{"a": 10, "rule": "y"}],
        [[10, "y"]],
        pd.Series({"a": 10, "rule": "y"}),
        pd.DataFrame({"other": [0], "A": [10], "rule": ["y"]}),
    ],
)
def test_settings_are_read_in_every_usual_form(points):
    assert Factors({"a": (0, 10), "rule": ["x", "y", "z"]}).code(points).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"a": 1, "rule": "w"}, "no level 'w'.*'x' and 'y'"),
        ({"a": "ten", "rule": "x"}, "'ten'"),
        ({"b": 1, "rule": "x"}, "for 'a'.*'b'"),
        ([1, 2, 3], "Cannot read"),
    ],
)
def test_bad_settings_are_named(points, message):
    with pytest.raises(md.ArgumentError, match=message):
        Factors({"a": (0, 10), "rule": ["x", "y"]}).code(points)


def test_inference_and_json():
    table = pd.DataFrame({"a": [3, 1, 2], "on": [True, False, True], "rule": ["z", "x", "z"]})
    factors = Factors.infer(table)
    assert factors == Factors({"a": (1, 3), "on": [False, True], "rule": ["z", "x"]})
    assert Factors.from_json(json.loads(json.dumps(factors.to_json()))) == factors
