import itertools

import numpy as np
import pydoe
import pytest

import metadoe as md


@pytest.mark.parametrize(
    ("k", "runs"), [(1, 4), (4, 8), (11, 12), (12, 16), (27, 28), (64, 68), (91, 92), (113, 120)]
)
def test_plackett_burman_is_orthogonal(k, runs):
    x = np.c_[np.ones(runs), md.plackett_burman(k).coded]
    assert (x.T @ x == runs * np.eye(k + 1)).all()


def test_twelve_runs_alias_every_interaction_by_a_third():
    design = md.plackett_burman(11)
    leaks = design.aliases().partial.loc["A"].abs()
    assert leaks.to_dict() == pytest.approx({name: ("A" not in name) / 3 for name in leaks.index})
    assert (design.resolution, design.generators, len(design.aliases())) == (3, [], 0)
    assert design.word_length_pattern(3)[3] == pytest.approx(165 / 9)
    assert design.foldover().resolution == 4


@pytest.mark.parametrize("k", [2, 3, 6, 9, 10, 15, 16, 21, 22])
def test_definitive_screening(k):
    x = md.definitive_screening(k).coded.to_numpy()
    second = np.array([a * b for a, b in itertools.combinations_with_replacement(x.T, 2)])
    assert np.allclose(np.corrcoef(x.T), np.eye(k))
    assert not (second @ x).any()
    assert np.linalg.matrix_rank(np.c_[np.ones(len(x)), x, x**2]) == 2 * k + 1
    assert len(x) <= 2 * k + 7


def test_definitive_screening_with_text():
    design = md.definitive_screening({"rule": ["a", "b"], **dict.fromkeys("vwxyz", (0, 1))})
    x = design.coded.to_numpy()
    assert design.points.nunique().tolist() == [2, 3, 3, 3, 3, 3]
    assert not np.einsum("ni,nj,nk->ijk", x, x, x).any()


@pytest.mark.parametrize(
    ("make", "function"),
    [
        (md.plackett_burman, "pbdesign"),
        (md.box_behnken, "bbdesign"),
        (md.definitive_screening, "definitive_screening_design"),
    ],
)
def test_a_faulty_matrix_is_not_passed_on(make, function, monkeypatch):
    original = getattr(pydoe, function)

    def faulty(*args, **options):
        matrix = original(*args, **options)
        matrix[:, 1] = matrix[:, 0]
        return matrix

    monkeypatch.setattr(pydoe, function, faulty)
    with pytest.raises(md.MetadoeError, match="faulty"):
        make(9)


@pytest.mark.parametrize("make", [md.plackett_burman, md.definitive_screening])
def test_three_text_levels_are_refused(make):
    with pytest.raises(md.ArgumentError, match="'rule'.*d_optimal"):
        make({"x": (0, 1), "rule": ["a", "b", "c"]})
