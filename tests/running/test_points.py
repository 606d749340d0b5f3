"""Designs as people bring them: without factors, with named rows, with Enum levels."""

import enum

import pandas as pd
import pytest

import metadoe as md

SCENARIOS = pd.DataFrame({"staff": [2, 5, 3]}, index=["today", "extra shift", "lean"])


def noisy(staff, rng):
    return 10 * staff + rng.normal()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_design_without_factors_is_replicated(workers, tmp_path):
    def model(rng):
        return rng.random()

    results = md.run(model, {}, replications=3, seed=1, workers=workers, store=tmp_path / "s.db")
    assert list(results.runs) == ["y"]
    assert results.runs["y"].nunique() == 3
    assert results.summary()["y_mean"].tolist() == pytest.approx([results.runs["y"].mean()])
    assert "3 runs at 1 point" in repr(results)
    assert "without factors" in repr(results.design)
    results.plot().figure.canvas.draw()
    results.save(tmp_path / "r.json")
    for name in ("r.json", "s.db"):
        loaded = md.load(tmp_path / name)
        assert loaded.runs.equals(results.runs)
        assert loaded.rerun(model, 0, 2) == {"y": results.runs["y"][0, 2]}
    assert len(md.run(model, results.design, precision=0.2, seed=1)) >= 10
    with pytest.raises(md.ArgumentError, match="factor"):
        md.fit(results, "y")


def test_factors_are_still_needed_to_build_a_design():
    with pytest.raises(md.ArgumentError, match="empty"):
        md.full_factorial({})


def test_row_labels_survive(tmp_path):
    results = md.run(noisy, SCENARIOS, replications=3, seed=1)
    unnamed = md.run(noisy, SCENARIOS.reset_index(drop=True), replications=3, seed=1)
    assert results.runs.equals(unnamed.runs)
    results.save(tmp_path / "r.json")
    for each in (results, md.load(tmp_path / "r.json")):
        assert each.summary()["scenario"].tolist() == SCENARIOS.index.tolist()
        assert "in 'today' to" in each.finding
        assert "extra shift" in repr(each.design)
        assert [t.get_text() for t in each.plot().get_xticklabels()] == SCENARIOS.index.tolist()
    assert md.outputs.select_best(results, goal="max", indifference=5).best == "extra shift"


def test_the_row_numbers_of_a_filtered_table_are_no_labels():
    assert (
        "scenario" not in md.run(noisy, pd.DataFrame({"staff": [1, 2, 3]}).iloc[[2, 0]]).summary()
    )


class Text(str, enum.Enum):  # noqa: UP042
    A = "first"
    B = "second"


class Plain(enum.Enum):
    A = (1, 2)
    B = (3, 4)


class Whole(enum.IntEnum):
    A = 1
    B = 2


@pytest.mark.parametrize("kind", [Text, Plain, Whole])
def test_enum_levels_arrive_as_themselves(kind, tmp_path):
    def model(rule, rng):
        assert type(rule) is kind
        return (rule is kind.B) + rng.normal(0, 0.01)

    design, options = md.full_factorial({"rule": kind}), {"replications": 2, "seed": 1}
    results = md.run(model, design, **options)
    assert results.runs["y"].round().tolist() == [0, 0, 1, 1]
    for _ in range(2):
        again = md.run(model, design, workers=2, store=tmp_path / "s.db", **options)
        assert again.runs.equals(results.runs)
    assert md.run(model, {"rule": kind.B}, **options).runs["y"][0].equals(results.runs["y"][1])
    assert (
        md.run(model, [{"rule": kind.A}, {"rule": kind.B}], **options)
        .runs["y"]
        .equals(results.runs["y"])
    )
    assert md.fit(results).predict({"rule": kind.B}).item() == pytest.approx(1, abs=0.1)
    best = md.optimize(model, {"rule": kind}, goal="max", budget=30, seed=1)
    assert best.point["rule"] is kind.B
    results.save(tmp_path / "r.json")
    for each in (results, md.load(tmp_path / "r.json")):
        assert each.rerun(model, 1, 1) == {"y": each.runs["y"][1, 1]}


def test_a_scripts_enum_on_workers_has_the_streams_of_its_text(script):
    process = script("""
        import enum
        import metadoe as md

        class Rule(str, enum.Enum):
            FIFO = "fifo"
            SPT = "spt"

        model = lambda rule, rng: (rule is Rule.SPT) + rng.random()
        design = md.full_factorial({"rule": list(Rule)})
        print(md.run(model, design, seed=1, workers=2).runs["y"].tolist())
    """)
    design = md.full_factorial({"rule": ["fifo", "spt"]})
    here = md.run(lambda rule, rng: (rule == "spt") + rng.random(), design, seed=1)
    assert process.communicate()[0].strip() == str(here.runs["y"].tolist())
