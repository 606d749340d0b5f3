import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metadoe as md


def confounded(design, order):
    """The effects of this order whose column is constant in every block."""
    x, blocks = design.coded, design.blocks
    sets = itertools.combinations(x, order)
    return [":".join(s) for s in sets if x[list(s)].prod(axis=1).groupby(blocks).mean().any()]


def balanced(design):
    tables = (pd.crosstab(design.blocks, design.points[name]) for name in design.factors)
    return all(np.ptp(table.to_numpy()) == 0 for table in tables)


def test_two_blocks_of_a_cube_confound_only_abc():
    design = md.full_factorial(3, blocks=2)
    assert [confounded(design, order) for order in (1, 2, 3)] == [[], [], ["A:B:C"]]
    assert design.aliases(3).blocks == ["A:B:C"]
    assert design.points.equals(md.full_factorial(3).points)
    assert "Blocks are confounded with 'A:B:C'." in repr(design)


@pytest.mark.parametrize(
    ("k", "runs", "blocks"),
    [
        (4, 16, 4),
        (5, 32, 4),
        (5, 32, 8),
        (5, 16, 2),
        (6, 16, 4),
        (6, 32, 4),
        (7, 32, 8),
        (9, 32, 4),
    ],
)
def test_no_other_split_confounds_less(k, runs, blocks):
    design = md.fractional_factorial(k, runs=runs, blocks=blocks)
    low = design.coded.to_numpy() < 0
    columns = [int.from_bytes(np.packbits(column ^ column[0]).tobytes()) for column in low.T]
    costs = {}
    for order in range(1, k + 1):
        for each in itertools.combinations(columns, order):
            costs.setdefault(np.bitwise_xor.reduce(each), np.zeros(k, dtype=int))[order - 1] += 1
    best = [math.inf]
    for chosen in itertools.combinations(set(costs) - {0}, blocks.bit_length() - 1):
        group = {0}
        for word in chosen:
            group |= {word ^ other for other in group}
        if len(group) == blocks:
            best = min(best, sum(costs[word] for word in group - {0})[:3].tolist())
    assert [len(confounded(design, order)) for order in (1, 2, 3)] == best
    assert design.aliases().blocks == confounded(design, 2)


@given(st.integers(3, 7), st.data())
def test_every_possible_split_is_found(bits, data):
    runs, blocks = 2**bits, 2 ** data.draw(st.integers(1, bits - 1))
    k = data.draw(st.integers(bits, runs - blocks))
    design = md.fractional_factorial(k, runs=runs, blocks=blocks)
    assert design.blocks.value_counts().to_dict() == dict.fromkeys(
        range(1, blocks + 1), runs // blocks
    )
    assert not design.coded.groupby(design.blocks).sum().any(axis=None)
    assert design.resolution >= (4 if 2 * k <= runs else 3)


def test_a_resolution_takes_the_runs_that_its_blocks_need():
    design = md.fractional_factorial(7, resolution=3, blocks=2)
    assert len(design) == 16
    assert balanced(design)


@pytest.mark.parametrize(
    ("levels", "blocks"),
    [([3, 3], 3), ([3, 3, 3], 9), ([2, 2, 3], 2), ([4, 4], 4), ([6, 6], 6), ([2, 4, 8, 2], 16)],
)
def test_mixed_levels(levels, blocks):
    design = md.full_factorial(len(levels), levels=levels, blocks=blocks)
    assert design.blocks.nunique() == blocks
    assert balanced(design)


def test_three_blocks_of_three_levels_keep_every_pair_balanced():
    design = md.full_factorial(3, levels=3, blocks=3)
    for pair in itertools.combinations("ABC", 2):
        assert not design.points[list(pair)].assign(block=design.blocks).duplicated().any()


def test_every_block_gets_its_centre_points():
    design = md.full_factorial(3, blocks=2, center=2)
    assert design.blocks[(design.coded == 0).all(axis=1)].tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: md.full_factorial(3, blocks=3), "blocks, not 3"),
        (lambda: md.full_factorial(3, blocks=8), "Use 1, 2 or 4"),
        (lambda: md.full_factorial(2, levels=3, blocks=2), "Use 1 or 3"),
        (lambda: md.fractional_factorial(7, runs=8, blocks=2), "Use blocks=1, or more runs"),
        (lambda: md.fractional_factorial(5, generators=["E=ABCD"], blocks=8), "blocks=4"),
        (lambda: md.central_composite(3, blocks=4), "1, 2, 3, 5, 9"),
        (lambda: md.central_composite(2, blocks=3), "Use blocks=2"),
    ],
)
def test_impossible_blocks(make, message):
    with pytest.raises(md.ArgumentError, match=message):
        make()
