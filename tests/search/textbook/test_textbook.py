import numpy as np
import pytest

import metadoe as md

FACTORS = {"temp": (150, 200), "time": (30, 60)}
START = {"temp": 155, "time": 55}


def mean_yield(temp, time):
    return 80 - 4 * ((temp - 182) / 25) ** 2 - 3 * ((time - 41) / 15) ** 2


def reactor(temp, time, rng):
    return mean_yield(temp, time) + rng.normal(0, 0.2)


def textbook(simulation=reactor, factors=FACTORS, **options):
    options = {"goal": "max", "budget": 300, "seed": 1} | options
    return md.optimize(simulation, factors, method="textbook", **options)


def by_hand(**options):
    return md.TextbookSearch(
        reactor, FACTORS, goal="max", budget=300, start=START, seed=1, **options
    )


def test_the_reactor_is_brought_within_a_tenth_of_its_best_yield():
    found = [textbook(start=START, seed=seed) for seed in range(20)]
    assert sum(mean_yield(**each.point) > 79.9 for each in found) >= 19
    assert sum(each.kind == "maximum" for each in found) >= 18


def test_the_steps_are_those_of_the_textbook():
    steps = textbook(start=START).steps
    assert [step.action for step in steps[:3]] == ["plane", "path", "plane"]
    assert steps[-1].action == "quadratic"
    assert steps[-1].canonical.kind == "maximum"

    plane, path = steps[:2]
    slopes = plane.model.coefficients["estimate"]
    assert slopes["temp"] == pytest.approx(5 * 8 * 27 / 625, abs=0.25)
    assert slopes["time"] == pytest.approx(-3 * 6 * 14 / 225, abs=0.25)
    strides = path.runs[["temp", "time"]].drop_duplicates().to_numpy()
    expected = md.steepest_path(plane.model, distances=range(len(strides)))
    np.testing.assert_allclose(strides, expected[["temp", "time"]], atol=0.01)


def test_steps_taken_by_hand_end_where_optimize_does():
    search = by_hand()
    assert "Call step()" in repr(search)
    first = search.step()
    assert (first.number, first.action, search.done) == (1, "plane", False)
    assert (first, *search) == search.steps
    assert search.done
    best, whole = search.finish(), textbook(start=START)
    assert (best.point, best.estimate) == (whole.point, whole.estimate)
    assert search.finish() is best
    with pytest.raises(md.ArgumentError, match="finished"):
        search.step()


def test_a_user_can_overrule_the_next_region():
    search = by_hand()
    search.step()
    step = search.step(around={"temp": 180, "time": 45}, radius=0.4)
    assert step.action == "plane"
    assert sorted(set(step.runs["temp"])) == [170, 180, 190]
    with pytest.raises(md.ArgumentError, match="at most 1"):
        search.step(radius=2)


def test_every_step_shows_and_plots():
    for step in by_hand():
        assert step.finding.split()[-1] in repr(step)
        assert step.plot().get_xlabel() in ("temp", "strides from the centre")


def test_the_path_slides_along_a_bound_into_the_corner():
    best = textbook(lambda A, B, rng: 5 * A - B + rng.normal(0, 0.1), 2)
    assert (best.point, best.kind) == ({"A": 1, "B": -1}, "boundary")


def test_a_flat_response_is_unresolved():
    kinds = [textbook(lambda A, B, rng: rng.normal(), 2, seed=seed).kind for seed in range(10)]
    assert kinds.count("unresolved") >= 8


def test_text_levels_are_refused_before_any_run():
    with pytest.raises(md.ArgumentError, match="'rule'.*adaptive"):
        textbook(lambda x, rule: 1 / 0, {"x": (0, 1), "rule": ["a", "b"]})
