import pandas as pd
import pytest

import metadoe as md


def normal(sd, rng):
    return {"a": 100 + sd * rng.normal(), "b": rng.normal()}


def half_widths(results, name, level=0.95):
    summary = results.summary(level=level)
    return summary[f"{name}_high"] - summary[f"{name}_mean"]


def test_noisier_points_get_more_replications():
    results = md.run(normal, pd.DataFrame({"sd": [0.1, 2, 6]}), precision={"a": 0.5}, seed=1)
    assert (half_widths(results, "a") <= 0.5).all()
    n = results.summary()["n"]
    assert n[0] == 10
    assert 0.6 < n[1] / (1.96 * 2 / 0.5) ** 2 < 2.5
    assert 0.8 < n[2] / (1.96 * 6 / 0.5) ** 2 < 1.5


def test_a_number_holds_for_every_response():
    assert half_widths(md.run(normal, {"sd": 0.1}, precision=0.2, seed=1), "b")[0] <= 0.2


def test_relative_precision_at_another_level():
    results = md.run(normal, {"sd": 5}, precision=md.Precision({"a": "1%"}, level=0.99), seed=1)
    assert 0.007 < half_widths(results, "a", 0.99)[0] / results.runs["a"].mean() <= 0.01


def test_the_cap_is_kept_and_reported():
    precision = md.Precision("1%", max_replications=35)
    with pytest.warns(md.MetadoeWarning, match="not reached at point 0 .* 35"):
        results = md.run(normal, {"sd": 1}, precision=precision, seed=1)
    assert len(results) == 35
    assert "not reached" in repr(results)


def test_the_runs_are_those_of_any_other_call(tmp_path):
    design, options = pd.DataFrame({"sd": [1, 2]}), {"precision": 0.5, "seed": 1}
    runs = md.run(normal, design, store=tmp_path / "s", workers=2, **options).runs
    assert runs.equals(md.run(normal, design, store=tmp_path / "s", **options).runs)
    assert runs.loc[1].equals(md.run(normal, {"sd": 2}, **options).runs.loc[0])
    assert runs.equals(md.run(normal, design, replications=200, seed=1).runs.loc[runs.index])


def test_a_misspelt_response_costs_one_run():
    with pytest.raises(md.ArgumentError, match="Unknown response.*'aa'") as caught:
        md.run(normal, {"sd": 1}, precision={"aa": 1})
    assert len(caught.value.results) == 1


def test_failures_neither_count_nor_loop_for_ever():
    def model(x, rng):
        return rng.normal() if x and rng.random() < 0.5 else None

    with pytest.warns(md.MetadoeWarning, match="not reached at point 0 "):
        results = md.run(
            model, pd.DataFrame({"x": [0, 1]}), precision=0.3, on_error="record", seed=1
        )
    assert half_widths(results, "y")[1] <= 0.3


def test_a_rare_event_is_not_taken_for_a_constant():
    design = pd.DataFrame({"x": range(100)})
    results = md.run(lambda x, rng: rng.random() < 0.1, design, precision=0.2, seed=1)
    assert (results.summary()["y_mean"] > 0).mean() >= 0.98


@pytest.mark.parametrize("half_width", [0.6, 0.35])
def test_coverage(half_width):
    design = pd.DataFrame({"x": range(2000)})
    summary = md.run(
        lambda x, rng: rng.normal(), design, precision=half_width, seed=1, progress=False
    ).summary()
    assert 0.93 < ((summary["y_low"] < 0) & (summary["y_high"] > 0)).mean() < 0.97
