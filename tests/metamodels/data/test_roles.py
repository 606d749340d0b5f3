"""Which columns of a foreign table are taken as factors, and what is said about it."""

import warnings

import numpy as np
import pandas as pd
import pytest

import metadoe as md

RNG = np.random.default_rng(0)
GRID = pd.concat([md.full_factorial({"a": (1, 3), "b": (10, 30)}, levels=3).points] * 2)
GRID = GRID.iloc[RNG.permutation(18)].reset_index(drop=True)
GRID["y"] = GRID["a"] + GRID["b"] / 10 + RNG.normal(0, 0.3, 18)
SIGNS = {1: "-", 2: "0", 3: "+"}


def fitted(table, response="y"):
    """The factors, the summary on one line, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = md.fit(table, response, "linear")
    guesses = [str(each.message) for each in caught if "guess" in str(each.message)]
    return list(model.factors), " ".join(repr(model).split()), guesses


@pytest.mark.parametrize(
    ("name", "values", "sure"),
    [
        ("Unnamed: 0", range(18), True),
        ("", range(1, 19), True),
        ("Standard order", RNG.permutation(18) + 1, True),
        ("[run number]", range(1, 19), True),
        ("run_id", RNG.choice(10**6, 18), True),
        ("jobId", range(5000, 5054, 3), True),
        ("Rep", [1, 2] * 9, True),
        ("tag", [f"General-{i}-2024" for i in range(18)], True),
        ("Pattern", GRID["a"].map(SIGNS) + (GRID["b"] / 10).map(SIGNS), True),
        ("Comment", ["ok"] * 9 + ["leak"] * 9, True),
        ("seen", ["leak", "late", *[None] * 16], True),
        ("seen", ["leak", "late", *[""] * 16], True),
        ("when", pd.date_range("2024-01-01", periods=18), True),
        ("state", ["leak", *["fine"] * 17], False),
        ("koe", range(1, 19), False),
        ("X", RNG.permutation(18) + 101, False),
        ("clock", 1_700_000_000 + np.cumsum(RNG.integers(1, 999, 18)), False),
        ("run", [*range(1, 10)] * 2, False),
    ],
)
@pytest.mark.parametrize("place", [0, 3])
def test_numbering_and_labels_are_left_out_and_named(name, values, sure, place):
    table = GRID.copy()
    table.insert(place, name, list(values))
    factors, summary, guesses = fitted(table)
    assert factors == ["a", "b"]
    assert f"Left out: {name!r}" in summary
    assert len(guesses) == (not sure)
    assert all("factors=['a', 'b']" in guess for guess in guesses)


@pytest.mark.parametrize(
    "settings",
    [
        pd.DataFrame({"x": range(1, 13)}),
        pd.DataFrame({"order": [1, 2, 3] * 4, "sample size": np.repeat([5, 10, 20, 40], 3)}),
        pd.DataFrame({"pattern": ["u", "v", "w"] * 4, "paid": np.repeat([0, 1], 6)}),
        pd.DataFrame(RNG.uniform(size=(30, 3)), columns=["u", "v", "w"]),
        pd.DataFrame({"rule": ["u", "v"] * 10, "load": RNG.uniform(size=20)}),
        md.latin_hypercube({name: md.Factor(1, 12, integer=True) for name in "uv"}, 12).points,
        md.latin_hypercube({"r": ["u", "v"], "s": [1, 2], "t": (0, 1)}, 10).points,
        md.full_factorial({"servers": [1, 2], "buffer": [1, 2, 4, 8, 16, 32, 64]}).points,
        md.plackett_burman({**dict.fromkeys("abcde", (0, 1)), "r": ["u", "v"]}).points,
        md.central_composite(3).points,
    ],
)
def test_real_factors_are_kept_without_a_warning(settings):
    factors, _, guesses = fitted(settings.assign(y=np.sin(np.arange(len(settings)))))
    assert (factors, guesses) == (list(settings), [])


def test_whole_numbers_in_a_row_are_a_factor_if_the_response_follows_them():
    table = pd.DataFrame({"n": range(1, 13), "rule": ["u", "v"] * 6})
    factors, _, guesses = fitted(table.assign(y=table["n"] + np.sin(table["n"] * 5) / 3))
    assert factors == ["n", "rule"]
    assert "'n' may be numbering" in guesses[0]


@pytest.mark.parametrize(
    "design",
    [
        md.full_factorial(2, levels=3),
        md.full_factorial(3),
        md.central_composite(2),
        md.latin_hypercube(2, 20),
    ],
)
@pytest.mark.parametrize("replications", [1, 3])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_further_responses_are_no_factors(design, replications, noise):
    def simulation(rng, A, B, C=0):
        wait, queue = np.exp(A / 2 + B / 3 + C / 5), (2 + A) * (3.1 + B) + C / 7
        return {"wait": wait + rng.normal(0, noise), "queue": queue + rng.normal(0, noise)}

    with warnings.catch_warnings(action="ignore"):
        runs = md.run(simulation, design, replications=replications, seed=0).runs
    for response, other in (("wait", "queue"), ("queue", "wait")):
        factors, summary, guesses = fitted(runs.reset_index(drop=True), response)
        assert factors == list(design.factors)
        assert f"Left out: {other!r} (a response)" in summary
        assert f"factors={factors}" in guesses[0]
        assert fitted(runs, response)[0] == factors


def test_a_response_beside_random_settings_is_doubted():
    table = pd.DataFrame(RNG.uniform(size=(30, 2)), columns=["u", "v"])
    table["cost"] = table["u"] + table["v"] ** 2
    assert "'cost' may be a response" in fitted(table.assign(y=2 * table["cost"]))[2][0]


def test_a_category_has_nothing_between_its_levels(tmp_path):
    table = pd.DataFrame({"machine": pd.Categorical([1, 2, 3, 4] * 2), "y": [1, 9, 2, 8.5] * 2})
    model = md.fit(table)
    assert md.best_setting(model, "max").point == {"machine": 2}
    assert model.predict({"machine": [3, 4]}).tolist() == pytest.approx([2, 8.5])
    md.run(lambda machine: machine % 2, table[["machine"]][:4]).save(tmp_path / "runs")
    assert md.load(tmp_path / "runs").factors.is_text("machine")


@pytest.mark.parametrize("kind", [float, object, "Float64"])
def test_a_row_with_an_infinite_setting_is_left_out(kind):
    table = pd.DataFrame({"x": pd.Series([0, 1, 2, 4, -np.inf], dtype=kind), "y": [0, 2, 4, 8, 5]})
    with pytest.warns(md.MetadoeWarning, match="1 row with a missing or infinite"):
        assert md.fit(table, "y", "linear").predict({"x": 3}).item() == pytest.approx(6)
    assert md.fit(table, "y", factors={"x": [0, 1, 2, 4, -np.inf]}).factors.is_text("x")


def test_a_count_beside_a_design_is_doubted():
    table = md.central_composite(3).points
    table["lost"] = np.random.default_rng(0).poisson(np.exp(1 + table["A"] / 2))
    table["y"] = table["A"] + table["B"]
    assert "'lost' may be" in fitted(table)[2][0]


def test_replicated_random_settings_are_plain_factors():
    settings = pd.DataFrame(np.random.default_rng(0).uniform(size=(25, 3)), columns=[*"uvw"])
    factors, _, guesses = fitted(pd.concat([settings] * 2).assign(y=np.sin(np.arange(50))))
    assert (factors, guesses) == (list(settings), [])


@pytest.mark.parametrize("verdicts", [[True, False], ["pass", "fail"]])
def test_a_verdict_after_the_response_is_doubted(verdicts):
    table = GRID.assign(ok=np.where(GRID["y"] > 3.4, *verdicts))
    assert "'ok' may be" in fitted(table)[2][0]


def test_settings_in_the_index_are_not_passed_over():
    with pytest.warns(md.MetadoeWarning, match="index .'a'.*reset_index"):
        md.fit(GRID.set_index("a"), "y", "linear")
    with pytest.raises(md.ArgumentError, match="index .'a' and 'b'.*reset_index"):
        md.fit(GRID.groupby(["a", "b"]).mean(), "y")
    assert list(md.fit(GRID.rename_axis("id"), "y", "linear").factors) == ["a", "b"]


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ('"[run number]","a","b","[step]","sent","y"', '"{i}","{a}","{b}","{k}","{k}","{y}"'),
        (",Factor 1,Factor 2,Response 1,Response 2\nRun,a,b,sent,y", "{i},{a},{b},{k},{y}"),
        (
            "version 2",
            'run G-{i}\nattr iterationvars "$a={a}, $b={b}"\nscalar . a {a}\n'
            "scalar Net sent {k}\nscalar Net y {y}",
        ),
    ],
    ids=["NetLogo", "Design-Expert", "OMNeT++"],
)
def test_what_a_program_marks_as_a_result_is_no_factor(heading, row, tmp_path):
    rows = [row.format(i=i + 1, k=i % 2, **run) for i, run in enumerate(GRID.to_dict("records"))]
    (tmp_path / "runs.txt").write_text("\n".join([heading, *rows]))
    factors, summary, guesses = fitted(tmp_path / "runs.txt")
    assert (factors, guesses) == (["a", "b"], [])
    assert "'sent' (a response)" in summary


def test_a_complex_response_is_refused():
    with pytest.raises(md.ArgumentError, match="complex"):
        md.fit(GRID.assign(y=GRID["y"] + 1j), "y")


def test_the_steps_of_one_run_are_not_passed_off_as_runs():
    steps = pd.concat([GRID.assign(**{"[run number]": range(18), "[step]": i}) for i in range(3)])
    with pytest.warns(md.MetadoeWarning, match="several rows each"):
        md.fit(steps, "y", "linear")
    assert list(md.fit(steps.groupby("[run number]").last(), "y", "linear").factors) == ["a", "b"]
