import itertools

import numpy as np
import pytest

import metadoe as md


def quadratic(x):
    x = np.asarray(x)
    pairs = itertools.combinations_with_replacement(x.T, 2)
    return np.column_stack([np.ones(len(x)), x, *(a * b for a, b in pairs)])


def fits_quadratic(design):
    matrix = quadratic(design.coded)
    return np.linalg.matrix_rank(matrix) == matrix.shape[1]


def reach(design):
    return design.coded.abs().max(axis=None)


@pytest.mark.parametrize(("k", "runs"), [(2, 13), (3, 20), (4, 31), (5, 32), (6, 53)])
def test_uniform_precision_sizes(k, runs):
    design = md.central_composite(k)
    assert len(design) == runs
    assert design.resolution >= 5
    assert fits_quadratic(design)


@pytest.mark.parametrize("k", [2, 3, 5, 8])
def test_rotatable_variance_depends_only_on_the_radius(k):
    directions = np.random.default_rng(0).normal(size=(20, k))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    variances = md.central_composite(k).prediction_variance(directions, "quadratic")
    assert np.ptp(variances) < 1e-10


def test_orthogonal_alpha():
    assert reach(md.central_composite(2, alpha="orthogonal", center=5)) == pytest.approx(
        1.2671, abs=5e-5
    )
    squares = md.central_composite(5, alpha="orthogonal", center=2, blocks=2).coded ** 2
    assert np.allclose(squares.corr(), np.eye(5))


@pytest.mark.parametrize(
    ("k", "blocks", "center"), [(2, 1, None), (3, 3, 2), (5, 3, (1, 4)), (6, 5, 1)]
)
def test_orthogonal_blocks(k, blocks, center):
    design = md.central_composite(k, alpha="orthogonal-blocks", blocks=blocks, center=center)
    matrix = quadratic(design.coded)
    assert design.blocks.max() == max(blocks, 2)
    for block in set(design.blocks):
        assert np.allclose(matrix[design.blocks == block].mean(axis=0), matrix.mean(axis=0))


@pytest.mark.parametrize(
    ("alpha", "distance"),
    [("face-centred", 1), ("face_centered", 1), ("faces", 1), ("spherical", 3**0.5), (1.3, 1.3)],
)
def test_other_distances(alpha, distance):
    assert reach(md.central_composite(3, alpha=alpha)) == pytest.approx(distance)


def test_inscribed_stays_inside():
    design = md.central_composite({"a": (0.1, 0.3), "b": (0, 1)}, inscribed=True)
    assert design.points.agg(["min", "max"]).to_numpy().tolist() == [[0.1, 0], [0.3, 1]]
    assert np.allclose(design.coded * 2**0.5, md.central_composite(2).coded)
    assert "outside" not in repr(design)


def test_axial_points_outside_the_range_are_pointed_out():
    assert "temp reaches 139.6 and 210.4" in repr(
        md.central_composite({"temp": (150, 200), "x": (1, 2)})
    )
    factors = {"rate": (0.1, 2), "x": (1, 2)}
    with pytest.warns(md.MetadoeWarning, match="rate reaches -0.2935.*inscribed=True"):
        md.central_composite(factors)
    with pytest.warns(md.MetadoeWarning, match="rate reaches -0.2935"):
        md.full_factorial(factors).augment()


def test_integers_are_rounded_and_coded_as_run():
    design = md.central_composite({"n": md.Factor(4, 10, integer=True), "x": (1, 2)})
    assert sorted(set(design.points["n"])) == [3, 4, 7, 10, 11]
    assert design.coded["n"].max() == pytest.approx(4 / 3)
    logged = md.central_composite({"n": md.Factor(1, 100, integer=True, log=True), "x": (1, 2)})
    assert logged.points["n"].min() == 1


@pytest.mark.parametrize("make", [md.central_composite, md.box_behnken])
def test_once_for_each_text_level(make):
    numeric = dict.fromkeys("xyz", (10, 12))
    points = make({"rule": ["a", "b", "c"], **numeric}).points
    assert points["rule"].unique().tolist() == ["a", "b", "c"]
    for _, part in points.groupby("rule"):
        assert part[list(numeric)].reset_index(drop=True).equals(make(numeric).points)


def test_augment_keeps_the_factorial():
    factorial = md.fractional_factorial(5, resolution=5, center=3)
    design = factorial.augment()
    assert design.points[:19].equals(factorial.points)
    assert (len(design), reach(design), design.generators) == (29, 2, ["E=ABCD"])
    assert fits_quadratic(design)
    assert fits_quadratic(md.full_factorial(2).augment())
    assert factorial.augment(block=True, center=1).blocks.tolist() == [1] * 19 + [2] * 11


def test_augment_says_that_interactions_stay_aliased():
    design = md.fractional_factorial(4, runs=8).augment()
    assert "resolution IV" in repr(design)
    assert design.aliases()["A:B"] == ["C:D"]


def test_a_composite_on_one_sphere_says_that_it_fits_no_quadratic():
    assert "no quadratic" in md.central_composite(2, center=0).finding


@pytest.mark.parametrize(("k", "runs"), [(3, 12), (4, 24), (5, 40), (6, 48), (7, 56)])
def test_box_behnken(k, runs):
    assert len(md.box_behnken(k, center=0)) == runs
    design = md.box_behnken(k)
    assert fits_quadratic(design)
    assert (design.coded == 0).any(axis=1).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: md.box_behnken(2), "3 or more.*central_composite"),
        (lambda: md.central_composite({"a": ["x", "y"], "b": [1, 2]}), "full_factorial"),
        (lambda: md.central_composite(2, alpha="rotateable"), "Did you mean 'rotatable'"),
        (lambda: md.central_composite(2, alpha=-1), "above 0"),
        (lambda: md.central_composite(2).augment(), "two-level factorial"),
        (
            lambda: md.central_composite(dict.fromkeys("abcdef", range(3)), inscribed=True),
            "rounded",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(md.ArgumentError, match=message):
        make()
