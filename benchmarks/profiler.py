"""The time that the profiler needs for a frame of a drag in Chromium.

    python benchmarks/profiler.py

The mouse drags the third factor across its range, so that every contour plot changes too. The
figure is the CPU time of the page's main thread, for scripts, layout and painting, over the number
of frames. The peer is matplotlib, which redraws only the curves of the same still picture.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import expect, sync_playwright

import metadoe as md

MOVES = 150
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
COUNT_FRAMES = """status => {
    window.drawn = 0;
    const watcher = new MutationObserver(() => window.drawn++);
    watcher.observe(status, {attributeFilter: ["data-estimate"]});
}"""


def simulation(rng, **factors):
    x = np.array(list(factors.values()))
    means = {
        "u": 10 - x @ x + x[0] * x[2],
        "v": 5 + x.sum() + np.sin(2 * x[2]),
        "w": 4 + x[1] + x[2],
    }
    return {name: mean + rng.normal(0, 0.2) for name, mean in means.items()}


def profiler_of(factors, points, family, responses):
    design = md.latin_hypercube(factors, points, seed=1)
    results = md.run(simulation, design, replications=3, seed=1, common_random_numbers=False)
    models = [md.fit(results, name, family) for name in responses]
    return md.explore([md.Goal(model, low=2, target=8) for model in models])


def in_browser(browser, profiler):
    with tempfile.TemporaryDirectory() as folder:
        profiler.save(path := Path(folder) / "profiler.html")
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(path.as_uri())
    expect(page.get_by_role("group")).to_have_attribute("aria-busy", "false", timeout=60_000)
    page.get_by_role("status").first.evaluate(COUNT_FRAMES)
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def so_far():
        metrics = {m["name"]: m["value"] for m in session.send("Performance.getMetrics")["metrics"]}
        return np.array([metrics["TaskDuration"], page.evaluate("window.drawn")])

    box = page.locator(".mdp-slice").nth(2).bounding_box()
    page.mouse.move(box["x"] + 2, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 2, box["y"] + 20, steps=30)  # This warms it up.
    before = so_far()
    page.mouse.move(box["x"] + 2, box["y"] + 20, steps=MOVES)
    seconds, frames = so_far() - before
    page.close()
    return 1000 * seconds / frames


def in_matplotlib(profiler):
    times = []
    for value in np.linspace(-0.9, 0.9, 7):
        begun = time.process_time()
        profiler.move({"C": value})
        profiler.png()
        times.append(time.process_time() - begun)
    return 1000 * np.median(times)


CASES = {
    "3 quadratics, 8 factors": (8, 100, "quadratic", "uvw"),
    "kriging on 200 points, 8 factors": (8, 200, md.Kriging(), "v"),
    "3 kriging models on 200 points, 8 factors": (8, 200, md.Kriging(), "uvw"),
}

if __name__ == "__main__":
    print("| Models | A frame (ms) | matplotlib (ms) | Ratio |\n|---|---|---|---|")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for name, case in CASES.items():
            profiler = profiler_of(*case)
            own, peer = in_browser(browser, profiler), in_matplotlib(profiler)
            print(f"| {name} | {own:.1f} | {peer:.0f} | {own / peer:.2f} |", flush=True)
