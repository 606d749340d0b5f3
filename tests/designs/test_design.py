import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import metadoe as md
from metadoe.designs import design_from_json, design_to_json

AWKWARD = {
    "arrival rate": (0.3, 0.5),
    "block": md.Factor(13, 20, integer=True),
    "<script>$x$": md.Factor(1e-4, 1, log=True, unit="1/s"),
    "point": ["FIFO", "=1+1"],
    "flag": [False, True],
    "size": [1, 2, 4],
}
MAKERS = {
    "full": lambda f: md.full_factorial(f, center=1, blocks=2),
    "fraction": lambda f: md.fractional_factorial(f, resolution=4, center=1, blocks=2),
    "composite": lambda f: md.central_composite(f, blocks=2),
    "box": md.box_behnken,
    "plackett": md.plackett_burman,
    "definitive": md.definitive_screening,
    "latin": lambda f: md.latin_hypercube(f, 12),
    "optimal": lambda f: md.d_optimal(f, "linear", 9),
    "folded": lambda f: md.fractional_factorial(f).foldover(),
    "augmented": lambda f: md.fractional_factorial(f, resolution=5).augment(),
}


@pytest.fixture(scope="module", params=MAKERS)
def design(request):
    return MAKERS[request.param](AWKWARD)


def test_every_design_keeps_the_contract(design):
    points, coded = design.points, design.coded
    assert list(points) == list(coded) == list(AWKWARD)
    for table in (points, coded, design.blocks):
        assert table.index.equals(pd.RangeIndex(len(design)))
    assert set(design.blocks) == set(range(1, design.blocks.max() + 1))
    assert (points["block"].dtype, points["flag"].dtype) == (np.int64, bool)
    assert set(points["point"]) == {"FIFO", "=1+1"}
    assert {1, 4} <= set(points["size"]) <= {1, 2, 4}
    assert np.allclose(coded["block"], (points["block"] - 16.5) / 3.5)
    assert np.allclose(coded["<script>$x$"], np.log10(points["<script>$x$"]) / 2 + 1)
    assert 0 < design.power(model="linear").power < 1


def test_every_design_shows_itself(design):
    assert design.finding.endswith(".")
    assert "<script>" not in design._repr_html_() + design.aliases()._repr_html_()
    for ax in (design.plot(), design.plot_correlation("linear")):
        assert ax.images
        assert r"<script>\$x\$" in [label.get_text() for label in ax.get_xticklabels()]


def test_every_design_survives_storage(design):
    stored = design_from_json(json.loads(json.dumps(design_to_json(design))))
    for copy in (stored, pickle.loads(pickle.dumps(design))):
        pd.testing.assert_frame_equal(copy.points, design.points, check_exact=True)
        assert np.allclose(copy.coded, design.coded)
        assert copy.blocks.equals(design.blocks)
        assert (copy.generators, repr(copy)) == (design.generators, repr(design))


def test_tables_are_copies():
    design = md.full_factorial(2)
    for table in (design.points, design.coded, design.blocks):
        table.iloc[0] = 9
    assert (design.points.iloc[0, 0], design.coded.iloc[0, 0], design.blocks[0]) == (-1, -1, 1)


def test_levels_and_ends_are_exact():
    points = md.full_factorial({"a": [0.2, 0.4], "b": (0.1, 0.3)}).points
    assert points.to_numpy().tolist() == [[0.2, 0.1], [0.4, 0.1], [0.2, 0.3], [0.4, 0.3]]


def test_a_log_range_from_zero_is_refused():
    with pytest.raises(md.ArgumentError, match="cannot start at 0"):
        md.full_factorial({"rate": md.Factor(0, 1, log=True)})


def test_mixed_levels():
    factors = {"x": (0, 1), "rule": ["c", "a", "b"], "n": md.Factor(1, 100, log=True)}
    design = md.full_factorial(factors, levels={"n": 3})
    assert design.points["x"].tolist() == [0, 1] * 9
    assert design.points["rule"].tolist() == list("ccaabb") * 3
    assert design.points["n"].unique().tolist() == [1, 10, 100]
    assert design.resolution == math.inf
    assert design.points.equals(md.full_factorial(factors, levels=[2, 3, 3]).points)


def test_integer_levels_stay_distinct():
    factors = {"a": md.Factor(1, 3, integer=True), "b": md.Factor(1, 8, integer=True, log=True)}
    design = md.full_factorial(factors, levels=6)
    assert design.points.nunique().tolist() == [3, 6]
    assert design.points["b"].agg(["min", "max"]).tolist() == [1, 8]
    assert "'a' holds fewer whole numbers" in repr(design)


def test_centre_points_keep_to_levels():
    design = md.full_factorial({"x": (0, 1), "n": [2, 4], "rule": ["a", "b"]}, center=1)
    centres = design.points[8:].to_numpy().tolist()
    assert centres == [[0.5, 2, "a"], [0.5, 4, "a"], [0.5, 2, "b"], [0.5, 4, "b"]]


def test_a_two_level_design_says_that_it_skips_a_level():
    assert "Not every level of 'n'" in repr(md.fractional_factorial({"n": [1, 2, 4], "x": (0, 1)}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: md.full_factorial(40), r"1,099,511,627,776 runs.*resolution=5\).*2,048 runs"),
        (lambda: md.full_factorial(5000), "resolution=3"),
        (lambda: md.full_factorial(3, levels=10**9), "fewer levels"),
        (lambda: md.full_factorial(2, center=10**12), "fewer centre points"),
        (lambda: md.full_factorial(2, levels=1), "at least 2"),
        (lambda: md.full_factorial(2, levels=[2, 3, 4]), "each of the 2 factors"),
        (lambda: md.full_factorial({"a": [1, 2]}, levels={"a": 3}), "cannot have 3"),
        (lambda: md.full_factorial({"a": ["x", "y"]}, center=1), "no centre point"),
        (lambda: md.Design({"a": [1, None]}, {"a": (0, 1)}), "Row 1 .* no value for 'a'"),
        (lambda: md.Design({"a": [1, 3]}, {"a": [1, 2]}), "no level 3"),
        (lambda: md.Design({"a": 1.5}, {"a": md.Factor(1, 3, integer=True)}), "not 1.5"),
        (lambda: md.Design({"a": [1, 2]}, {"b": (0, 1)}), "No values were given for 'b'"),
        (lambda: md.Design({"a": [1, 2], "b": [1]}), "equally many"),
        (lambda: md.Design(pd.DataFrame()), "no points"),
        (lambda: md.Design({"a": [[1, 2], [3, 4]]}), "must hold numbers"),
        (lambda: md.Design({"a": [1, 2]}, blocks=[1]), "one label for each"),
        (lambda: md.latin_hypercube(2, 5).word_length_pattern(), "two-level"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(md.ArgumentError, match=message):
        make()


def test_one_setting_keeps_its_types():
    setting = {"n": 3, "x": 0.0, "rule": "FIFO", "flag": True}
    design = md.Design(setting)
    (found,) = design.factors.settings(design.points)
    assert [(type(v), v) for v in found.values()] == [(type(v), v) for v in setting.values()]
    assert "cannot estimate" in design.finding


def test_a_column_of_ints_is_run_as_ints_but_is_a_range():
    design = md.Design({"a": [-1, 1, -1, 1], "b": [-1, -1, 1, 1]})
    assert design.foldover().points.dtypes.tolist() == [np.int64, np.int64]
    assert design.augment().points["a"].max() == pytest.approx(2**0.5)


def test_own_table():
    table = pd.DataFrame({"x": [0.1, 0.7, 0.4], "note": "", "n": [5, 1, 3]}, index=[7, 8, 9])
    design = md.Design(table, {"n": (1, 9), "x": (0.1, 0.7)}, blocks=["tue", "mon", "tue"])
    assert design.coded.to_numpy().tolist() == [[0, -1], [-1, 1], [-0.5, 0]]
    assert design.blocks.tolist() == [2, 1, 2]
    assert (design.resolution, design.generators) == (None, [])


def test_points_are_drawn_in_natural_units():
    design = md.central_composite({"temp": md.Factor(150, 200, unit="K"), "time": (30, 60)})
    ax = design.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("temp (K)", "time")
    assert {*map(tuple, ax.collections[0].get_offsets())} == {*map(tuple, design.points.to_numpy())}
    assert [text.get_text() for text in ax.texts] == ["×5"]


def test_the_correlation_map_shows_the_aliases():
    image = md.fractional_factorial(3, runs=4).plot_correlation().images[0].get_array()
    assert np.allclose(image, np.eye(6) + np.eye(6)[::-1])
