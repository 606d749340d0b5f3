"""The plots draw the model's numbers, in natural units."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import metadoe as md

FACTORS = {
    "rate": md.Factor(0.1, 10, log=True, unit="1/s"),
    "cost $x^$": (2, 4),
    "rule": ["a", "_b$"],
}
PLOTS = ["", "_slices", "_main_effects", "_interactions", "_contour", "_surface", "_predicted"]
PLOTS += ["_residuals", "_pareto", "_half_normal"]


def simulation(rng, **x):
    return np.log10(x["rate"]) * x["cost $x^$"] + (x["rule"] == "a") + rng.normal(0, 0.1)


@pytest.fixture(scope="module")
def results():
    return md.run(simulation, md.full_factorial(FACTORS, levels=3), replications=3, seed=0)


@pytest.fixture(scope="module")
def model(results):
    return md.fit(results)


@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_draws_on_the_users_figure(model, name):
    figure, ax = plt.subplots()
    drawn = getattr(model, f"plot{name}")(ax=ax)
    figure.draw_without_rendering()
    assert drawn.figure is figure
    assert drawn.has_data()


def test_a_slice_is_the_prediction_with_its_band(model):
    held = {"cost $x^$": 4, "rule": "_b$"}
    ax = model.plot_slices(at=held)
    x, y = ax.lines[0].get_data()
    band = model.predict_interval({"rate": x, **held})
    np.testing.assert_allclose(y, band["estimate"])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        band["high"].max()
    )
    assert (ax.get_xlabel(), ax.get_xscale()) == ("rate (1/s)", "log")


def test_main_effects_are_the_level_means_of_a_saturated_factor(results, model):
    y = model.plot_main_effects().lines[0].get_ydata()
    np.testing.assert_allclose(y[[0, 20, 40]], results.runs.groupby("rate")["y"].mean())


def test_a_contour_shows_the_design(model):
    ax = model.plot_contour("cost $x^$", "rate")
    np.testing.assert_allclose(
        ax.collections[-1].get_offsets(), model.points[["cost $x^$", "rate"]]
    )
    with pytest.raises(md.ArgumentError, match="two different numeric factors"):
        model.plot_contour("rate", "rule")


def test_an_unreplicated_design_is_judged_by_lenth():
    data = md.full_factorial(4).points
    data["y"] = 5 * data.A - 3 * data.B + np.random.default_rng(0).normal(0, 0.2, 16)
    model = md.fit(data, "y", md.fit(data, "y").lenth().effects.index.tolist())
    assert [label.get_text() for label in model.plot_pareto().get_yticklabels()][:2] == ["A", "B"]
    assert [text.get_text() for text in model.plot_half_normal().texts][:2] == ["A", "B"]


def test_results_plot_themselves(results, model):
    ranking = md.compare_models(results, "y", ["linear", "quadratic"])
    assert [bar.get_width() for bar in ranking.plot().patches] == ranking.table["rmse"].tolist()
    check = model.cross_validate()
    np.testing.assert_allclose(check.plot().lines[0].get_ydata().astype(float), check.predictions)
    assert model.validate(results).plot().get_xlabel() == "simulated y"
    assert model.importance().plot().get_yticklabels()[0].get_text() == "rate"
