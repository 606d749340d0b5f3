"""A store tells metadoe's own objects apart, and is not moved by their caches."""

import pickle
import sqlite3
from contextlib import closing

import pytest

import metadoe as md

SQUARE = md.full_factorial({"a": (0, 1), "b": (0, 1)}, levels=3)


def model(slope, family="quadratic"):
    runs = md.run(lambda a, b, rng: slope * a + b + rng.normal(), SQUARE, replications=2, seed=1)
    return md.fit(runs, "y", family)


def graph(repair):
    return md.simulations.StateGraph([("up", "down", "e 0.125"), ("down", "up", repair)])


def graph_simulation(repair, horizon=50):
    return graph(repair).as_simulation({"a": ("up", "down", "rate")}, horizon=horizon)


def shows(a, thing):
    return len(repr(thing))  # this fills the object's caches


def as_if_by_another_version(store):
    with closing(sqlite3.connect(store)) as database, database:
        database.execute("""UPDATE study SET value = '"0"' WHERE name = 'parts_version'""")
        database.execute(r"UPDATE study SET value = replace(value, '\u0001', '\u0001x')")


@pytest.mark.parametrize(
    ("make", "setting"),
    [
        (model, {"a": 0.5, "b": 0.5}),
        (lambda n: model(1, ["linear", "quadratic"][n - 1]), {"a": 0.5, "b": 0.5}),
        (graph_simulation, {"a": 0.5}),
        (lambda n: graph_simulation(1, horizon=50 * n), {"a": 0.5}),
    ],
)
def test_another_simulation_of_the_same_class_is_refused(make, setting, tmp_path):
    store = tmp_path / "runs.db"
    md.run(make(1), setting, store=store)
    for _ in range(2):
        with pytest.raises(md.StoreError, match="the simulation changed"):
            md.run(make(2), setting, store=store)
        assert "Reused 1 run" in repr(md.run(make(1), setting, store=store))
        as_if_by_another_version(store)


@pytest.mark.parametrize("make", [model, graph, lambda n: md.full_factorial(n + 1)])
def test_another_object_in_fixed_is_refused_and_a_used_one_is_not(make, tmp_path):
    store, thing = tmp_path / "runs.db", make(1)
    md.run(shows, {"a": 1}, fixed={"thing": thing}, store=store)
    for same in (thing, make(1), pickle.loads(pickle.dumps(thing))):
        assert "Reused 1 run" in repr(md.run(shows, {"a": 1}, fixed={"thing": same}, store=store))
    with pytest.raises(md.StoreError, match="other fixed values"):
        md.run(shows, {"a": 1}, fixed={"thing": make(2)}, store=store)


def test_a_model_counts_by_its_predictions_and_intervals_and_not_by_its_attributes(tmp_path):
    runs = md.run(lambda a, b, rng: a * rng.normal() + b, SQUARE, replications=4, seed=1)

    def run(thing):
        return md.run(shows, {"a": 1}, fixed={"thing": thing}, store=tmp_path / "runs.db")

    run(md.fit(runs, "y", "linear"))
    with pytest.raises(md.StoreError, match="other fixed values"):
        run(md.fit(runs, "y", "linear", covariance="classical"))
    later = md.fit(runs, "y", "linear")
    later._added_by_a_later_version = 1
    assert "Reused 1 run" in repr(run(later))


def test_results_count_by_their_runs_and_not_by_how_they_were_obtained(tmp_path):
    def run(seed, store):
        runs = md.run(lambda a, b, rng: rng.normal(), SQUARE, seed=seed, store=store)
        return md.run(lambda a, runs: a, {"a": 1}, fixed={"runs": runs}, store=tmp_path / "b.db")

    run(1, tmp_path / "a.db")
    assert "Reused 1 run" in repr(run(1, tmp_path / "a.db"))
    with pytest.raises(md.StoreError, match="other fixed values"):
        run(2, None)


def test_internals_of_another_version_give_a_warning(tmp_path):
    store = tmp_path / "runs.db"
    md.run(shows, {"a": 1}, fixed={"thing": graph(1)}, store=store)
    as_if_by_another_version(store)
    with pytest.warns(md.MetadoeWarning, match="could not be compared"):
        md.run(shows, {"a": 1}, fixed={"thing": graph(1)}, store=store)


def test_another_students_box_is_refused(tmp_path):
    files = md.course.assign("optimisation", ["ann", "bo"], key="k" * 20, folder=tmp_path)
    ann, bo = (md.course.BlackBox(path) for path in files.values())
    design, store = md.latin_hypercube(ann.factors, 3), tmp_path / "runs.db"
    md.run(ann, design, store=store)
    assert "Reused 3 runs" in repr(md.run(md.course.BlackBox(files["ann"]), design, store=store))
    with pytest.raises(md.StoreError, match="the simulation changed"):
        md.run(bo, design, store=store)
