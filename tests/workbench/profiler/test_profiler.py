import io

import matplotlib.image
import numpy as np
import pytest

import metadoe as md

FACTORS = {
    "temp": (150, 200),
    "rate": md.Factor(0.01, 1, log=True),
    "n": md.Factor(1, 9, integer=True),
    "<script>": ["$a", "b"],
}


def plant(rng, **x):
    gain = -(((x["temp"] - 180) / 10) ** 2) + x["n"] + np.log10(x["rate"]) + (x["<script>"] == "b")
    return {"gain": gain + rng.normal(0, 0.01), "cost": x["n"] + rng.normal(0, 0.01)}


@pytest.fixture(scope="module")
def models():
    results = md.run(plant, md.full_factorial(FACTORS, levels=3), seed=1)
    return md.fit(results, "gain", "quadratic"), md.fit(results, "cost", "linear")


def test_sliders_drive_the_prediction_and_the_picture(models):
    profiler = md.explore(*models, at={"temp": 160})
    _, sliders, _, picture, readout = profiler.widget.children
    before = bytes(picture.value), readout.value
    for slider, value in zip(sliders.children, [190, 0.5, 2, "b"], strict=True):
        slider.value = value
    setting = dict(zip(FACTORS, [190, 0.5, 2, "b"], strict=True))
    assert profiler.setting == pytest.approx(setting)
    expected = models[0].predict_interval(setting).iloc[0].tolist()
    assert profiler.predictions.loc["gain"].tolist() == pytest.approx(expected)
    assert bytes(picture.value) != before[0]
    assert readout.value != before[1]
    # Nothing of the earlier curves is left behind.
    assert bytes(picture.value) == md.explore(*models, at=setting).png()


def test_the_button_moves_the_sliders_to_the_best_setting(models):
    profiler = md.explore(models[0])
    _, sliders, actions, *_ = profiler.widget.children
    actions.children[0].click()
    assert [s.value for s in sliders.children] == [pytest.approx(180, abs=0.1), 1, 9, "b"]
    actions.children[1].value = "lowest gain"
    actions.children[0].click()
    assert list(profiler.setting.values()) == [150, 0.01, 1, "$a"]


def test_goals_give_the_button_a_compromise(models):
    goals = [md.Goal(models[0], low=0, target=10), md.Goal(models[1], target=1, high=10)]
    profiler = md.explore(goals)
    profiler.move_to_best()
    assert profiler.setting == pytest.approx(md.best_setting(goals).point)


def test_any_two_factors_can_be_mapped(models):
    profiler = md.explore(models[0])
    across, up = profiler.widget.children[2].children[2:]
    up.label = "<script>"
    across.label = "<script>"
    ax = profiler._figure.maps[0][0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("<script>", "temp")


def test_without_widgets_there_is_a_picture(models):
    profiler = md.explore(models[0])
    assert matplotlib.image.imread(io.BytesIO(profiler._repr_png_())).std() > 0.05
    assert "<script>" not in profiler._repr_html_()


def test_bad_requests_are_named(models):
    with pytest.raises(md.ArgumentError, match="150 to 200 here, not 300"):
        md.explore(models[0], at={"temp": 300})
    with pytest.raises(md.ArgumentError, match="md.fit"):
        md.explore(FACTORS)
    with pytest.raises(md.ArgumentError, match="limit is 72"):
        md.explore([models[0]] * 19)
