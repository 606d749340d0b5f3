"""A saved profiler in a real browser, worked with the mouse and the keyboard."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from sklearn.linear_model import Ridge

import metadoe as md

ODD = "</script><img src=x onerror=alert(1)> $a$"
FACTORS = {
    "temp": (150, 200),
    "time": (10, 60),
    "rate": md.Factor(0.01, 1, log=True),
    "n": md.Factor(1, 9, integer=True),
    ODD: ["<b>", "two", "three"],
}


def plant(rng, **x):
    a, b, n = (x["temp"] - 175) / 25, (x["time"] - 35) / 25, x["n"]
    gain = 80 + 4 * a - 7 * a * a - 5 * b * b + 3 * a * b + np.log10(x["rate"]) + n
    means = {"gain": gain + 2 * (x[ODD] == "two"), "cost": 40 + 8 * b + 2 * n, "size": 60 + 9 * a}
    return {name: mean + rng.normal(0, 0.5) for name, mean in means.items()}


@pytest.fixture(scope="module")
def results():
    design = md.full_factorial(FACTORS, levels=3)
    return md.run(plant, design, seed=1, common_random_numbers=False)


@pytest.fixture(scope="module")
def goals(results):
    gain, cost, size = (md.fit(results, name, "quadratic") for name in ("gain", "cost", "size"))
    return [
        md.Goal(gain, low=76, target=90, importance=2),
        md.Goal(cost, target=35, high=56, power=2),
        md.Goal(size, low=52, target=62, high=70),
    ]


@pytest.fixture(scope="module")
def saved(goals, tmp_path_factory):
    md.explore(goals).save(path := tmp_path_factory.mktemp("page") / "profiler.html")
    return path


def opened(page, path):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    settle(page)
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def settle(page):
    expect(page.get_by_role("group", name="profiler")).to_have_attribute("aria-busy", "false")


def slider(page, name):
    return page.get_by_role("slider", name=name, exact=True)


def setting(page):
    settle(page)
    found = {name: float(slider(page, name).get_attribute("aria-valuenow")) for name in FACTORS}
    return found | {ODD: slider(page, ODD).get_attribute("aria-valuetext")}


def shown(page, name):
    settle(page)
    status = page.get_by_role("status", name=name)
    return [float(status.get_attribute(f"data-{part}")) for part in ("estimate", "low", "high")]


def drag(page, start, area, x, y):
    """From the middle of `start` to these shares of `area`, counted from its lower left."""
    start.hover()
    box = area.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + x * box["width"], box["y"] + (1 - y) * box["height"], steps=3)
    page.mouse.up()


def test_three_responses_and_five_factors_fit_the_screen_and_names_stay_text(page, saved):
    opened(page, saved)
    size = page.evaluate("[document.documentElement.scrollWidth, document.body.scrollHeight]")
    assert size[0] <= 1440
    assert size[1] <= 900
    assert page.locator(".mdp-grid").evaluate("grid => grid.scrollWidth <= grid.clientWidth")
    expect(page.get_by_role("slider")).to_have_count(5)
    expect(page.locator("img, b")).to_have_count(0)
    expect(slider(page, ODD)).to_have_attribute("aria-valuetext", "<b>")


def test_dragging_and_typing_move_the_setting_and_the_predictions(page, saved, goals):
    opened(page, saved)
    plot, contours = page.locator(".mdp-slice").nth(8), page.locator(".mdp-map").first
    drag(page, plot, plot, 0.76, 0.5)
    drag(page, contours, contours, 0.2, 1.4)
    page.get_by_role("textbox", name="value of rate").fill("0.25")
    page.keyboard.press("Enter")
    page.get_by_role("combobox", name=f"value of {ODD}").select_option("three")
    at = setting(page)
    assert at == {
        "temp": pytest.approx(160, abs=0.5),
        "time": 60,
        "rate": 0.25,
        "n": 7,
        ODD: "three",
    }
    for goal in goals:
        expected = goal.model.predict_interval(at).iloc[0].tolist()
        assert shown(page, goal.model.response) == pytest.approx(expected, rel=1e-9)
        text = page.get_by_role("status", name=goal.model.response).text_content()
        assert float(text.split()[0]) == pytest.approx(expected[0], rel=1e-3)
    expect(page.get_by_role("status", name="cost")).to_contain_text("breaks its limit")

    page.get_by_role("textbox", name="value of temp").fill("300")
    page.keyboard.press("Enter")
    expect(page.get_by_text("temp takes a number from 150 to 200")).to_be_visible()
    assert setting(page) == at


def test_the_keyboard_moves_every_kind_of_factor(page, saved):
    opened(page, saved)
    presses = {
        "temp": "ArrowRight",
        "time": "Home",
        "rate": "End",
        "n": "ArrowDown",
        ODD: "ArrowUp",
    }
    for name, key in presses.items():
        slider(page, name).press(key)
    assert setting(page) == {"temp": 175.5, "time": 10, "rate": 1, "n": 4, ODD: "two"}


def test_the_best_setting_is_pythons_and_keeps_to_locks_and_edited_goals(page, saved, goals):
    opened(page, saved)
    best = page.get_by_role("button", name="Go to best setting")
    best.click()
    overall = shown(page, "overall desirability")[0]
    assert overall == pytest.approx(md.best_setting(goals).desirability, rel=1e-6)
    page.get_by_role("button", name="Remember").click()

    slider(page, "n").press("End")
    page.get_by_role("button", name="lock n").click()
    slider(page, "n").press("Home")
    target = page.get_by_role("spinbutton", name="target of size", exact=True)
    drag(page, target, page.locator(".mdp-goal").last, 0.9, 0.35)
    power = page.get_by_role("spinbutton", name="power below the target of gain")
    power.press("PageUp")
    settle(page)
    value, bent = (float(each.get_attribute("aria-valuenow")) for each in (target, power))
    assert 52 < value < 60
    assert bent > 2
    best.click()
    edited = [
        md.Goal(goals[0].model, low=76, target=90, importance=2, power=bent),
        goals[1],
        md.Goal(goals[2].model, low=52, target=value, high=70),
    ]
    assert setting(page)["n"] == 9
    expected = md.best_setting(edited, within={"n": 9}).desirability
    assert shown(page, "overall desirability")[0] == pytest.approx(expected, rel=1e-6)

    page.get_by_role("button", name="Remember").click()
    expect(page.get_by_role("table").locator("tbody tr")).to_have_count(2)
    page.get_by_role("button", name="Go there").first.click()
    assert setting(page)["n"] < 9


def test_the_button_of_a_report_finds_the_best_setting_within_limits_again(page, tmp_path):
    runs = md.full_factorial(2, levels=3).points
    gain = md.fit(runs.assign(gain=3 * runs.A + 4 * runs.B), "gain", "linear")
    size = md.fit(runs.assign(size=runs.A**2 + runs.B**2), "size", "quadratic")
    best = md.best_setting(gain, "min", limits={size: (None, 1)})
    opened(page, md.report(best, path=tmp_path / "report.html"))
    slider(page, "A").press("End")
    page.get_by_role("button", name="Go to best setting").click()
    assert shown(page, "gain")[0] == pytest.approx(-5, abs=1e-6)
    profiler = md.explore(gain, md.Goal(size, high=1), md.Goal(size, high=2), goal="min")
    profiler.move_to_best()
    assert profiler.setting == pytest.approx({"A": -0.6, "B": -0.8}, abs=1e-3)


def test_long_names_log_axes_and_narrow_intervals_can_be_read(page, tmp_path):
    factors = {f"speed_of_the_machine_at_station_{i}": (0, 2000) for i in range(11)}
    factors["dose"] = md.Factor(0.012, 80, log=True)
    runs = md.latin_hypercube(factors, 30, seed=1).points
    runs["y"] = 1000 + runs.iloc[:, 0] + np.random.default_rng(0).normal(0, 0.05, 30)
    md.explore(md.fit(runs, "y", "linear", factors=factors)).save(path := tmp_path / "page.html")
    opened(page, path)
    name = page.locator(".mdp-factor .mdp-name").first
    assert name.evaluate("name => name.scrollHeight <= name.clientHeight")
    expect(page.locator(".mdp-factor").last.locator(".mdp-tick")).to_have_text(["0.1", "1", "10"])
    estimate, _, low, _, high = page.get_by_role("status").text_content().split()
    assert [*map(float, (estimate, low, high))] == pytest.approx(shown(page, "y"), abs=0.005)


def test_a_small_change_in_a_large_response_can_be_read(page, tmp_path):
    model = md.fit({"x": [0, 1, 2], "y": 1e9 + np.array([0, 0.25, 0.5])}, "y", "linear")
    md.explore(model).save(path := tmp_path / "page.html")
    opened(page, path)
    expect(estimate := page.locator(".mdp-estimate")).to_have_text("1000000000.25")
    assert estimate.evaluate("text => text.scrollWidth <= text.clientWidth")


def test_broken_limits_are_shaded_on_the_contours(page, saved):
    opened(page, saved)
    colour = """(canvas, [x, y]) => [...canvas.getContext("2d")
        .getImageData(x * canvas.width, (1 - y) * canvas.height, 1, 1).data.slice(0, 3)]"""
    canvas = page.get_by_role("img", name="contours of gain")
    too_costly, sound = (canvas.evaluate(colour, place) for place in ([0.5, 0.97], [0.5, 0.5]))
    assert np.ptp(too_costly) < 60 < np.ptp(sound)  # grey, and coloured


def test_a_setting_outside_the_data_is_marked(page, tmp_path):
    runs = md.central_composite(2).points.assign(y=lambda t: t.A - t.B**2)
    md.explore(md.fit(runs, "y", "quadratic")).save(path := tmp_path / "page.html")
    opened(page, path)
    slider(page, "A").press("End")
    settle(page)
    expect(page.get_by_role("status")).not_to_contain_text("outside")
    slider(page, "B").press("End")
    expect(page.get_by_role("status")).to_contain_text("outside the data")


def test_a_model_that_holds_code_says_that_it_needs_a_kernel(page, results, goals, tmp_path):
    md.explore(goals[0].model, md.fit(results, "cost", Ridge())).save(
        path := tmp_path / "page.html"
    )
    opened(page, path)
    expect(page.get_by_role("status", name="cost")).to_contain_text("needs Python")
    expect(page.get_by_text(re.compile("model of cost .* running kernel"))).to_be_visible()
    assert np.isfinite(shown(page, "gain")).all()


def test_without_scripts_the_page_shows_a_picture(browser, saved):
    page = browser.new_page(java_script_enabled=False)
    page.goto(saved.as_uri())
    expect(page.get_by_role("img", name="Slices and contours")).to_be_visible()
    page.close()


def test_a_report_holds_a_live_profiler(page, results, goals, tmp_path):
    opened(page, md.report(results, goals[1].model, path=tmp_path / "report.html"))
    before = shown(page, "cost")[0]
    slider(page, "time").press("End")
    assert shown(page, "cost")[0] == pytest.approx(before + 8, abs=0.3)
