"""Stores of the first release whose studies hold metadoe's own objects."""

import json
import pickle
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import scipy

import metadoe as md
from metadoe.running._calling import Job
from metadoe.running._store._first_release import first_release_parts

ARCHIVE = zipfile.ZipFile(Path(__file__).with_name("version-1.zip"))
MADE_WITH = json.loads(ARCHIVE.read("expected.json"))["versions"]


def unpickled(name):
    if int(pd.__version__.split(".")[0]) < int(MADE_WITH["pandas"].split(".")[0]):
        pytest.skip("pandas cannot load the pickles of its later versions")
    return pickle.loads(ARCHIVE.read(f"{name}.pickle"))


def noise(x, thing, rng):
    return rng.random()


@pytest.fixture
def old_study(tmp_path):
    """A study whose store has the digest that commit 1d18721 gave to the value of `thing`."""
    store = tmp_path / "runs.db"

    def run(thing, replications=1, **options):
        kept = md.Store(store, **options)
        return md.run(
            noise, {"x": 1}, replications=replications, fixed={"thing": thing}, store=kept
        )

    def make(digest):
        run(None)
        parts = first_release_parts(Job(noise, ["x"], {"thing": None}), {})
        parts["fixed['thing']"] = digest
        with closing(sqlite3.connect(store)) as database, database:
            database.execute("DELETE FROM study WHERE name IN ('parts_version', 'unverified')")
            database.execute("UPDATE study SET value = ? WHERE name = 'parts'", [json.dumps(parts)])
        return run, store

    return make


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("quadratic", "a3b39d640b50ee9404de"),
        ("quadratic.used", "ef2c6d19d5afcacc4cc6"),
        ("fourier.used", "4611ecdb287f49df0cf9"),
        ("radial.used", "7231fb89d3ab1f4629e2"),
        ("results", "7e434b35cb8a0a142f1f"),
        ("fraction", "3f913630907d52f08bbf"),
    ],
)
def test_an_unchanged_object_resumes_in_silence(name, digest, old_study):
    run, store = old_study(digest)
    before = store.read_bytes()
    assert "Reused 1 run" in repr(run(unpickled(name)))
    assert store.read_bytes() == before


@pytest.mark.parametrize(
    ("make", "digest"),
    [
        (lambda last: md.inputs.PoissonProcess([1, last / 2], 3), "a8c6ef7acfae0c676ed9"),
        pytest.param(
            lambda last: md.inputs.empirical([1, 2, last]),
            "c101b054de0814e488a8",
            marks=pytest.mark.skipif(
                not scipy.__version__.startswith("1.17."), reason="the digest holds scipy's state"
            ),
        ),
    ],
)
def test_a_changed_input_model_is_refused(make, digest, old_study):
    run, _ = old_study(digest)
    with pytest.raises(md.StoreError, match="other fixed values"):
        run(make(5))
    assert "Reused 1 run" in repr(run(make(4)))


def test_a_doubt_lasts_until_the_user_accepts_the_runs(old_study):
    run, _ = old_study("7e434b35cb8a0a142f1f")
    original, other = unpickled("results"), unpickled("failures")
    for _ in range(2):
        with pytest.warns(md.MetadoeWarning, match="could not be compared"):
            assert "could not be compared" in repr(run(other))
    run(original)
    with pytest.warns(md.MetadoeWarning, match="could not be compared"):
        run(other, replications=2)
    for thing in (original, other):  # each has now made one of the runs
        with pytest.warns(md.MetadoeWarning, match="different values of fixed"):
            run(thing, replications=2)
    run(other, accept_changed_code=True)
    run(other)
    with pytest.raises(md.StoreError, match="other fixed values"):
        run(original)
