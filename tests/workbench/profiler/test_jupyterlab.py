"""`metadoe lab` and the profiler's widget in a real browser."""

import os
import re
import secrets
import socket
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
from playwright.sync_api import expect

CELLS = [
    """
import metadoe as md

runs = md.full_factorial({"<script>": (0, 10), "time": (0, 10)}, levels=3).points
runs["y"] = 700 + 3 * runs["<script>"] - (runs["time"] - 4) ** 2
runs["own"] = 2 * runs["time"]
polynomial = md.fit(runs.drop(columns="own"), "y", "quadratic")
function = md.fit(runs, "own", md.Nonlinear(lambda time, c: c * time, [1]), factors=["time"])
profiler = md.explore(polynomial, function)
profiler
""",
    """
print("Python sees", round(profiler.setting["<script>"]), profiler.locked)
profiler.move({"time": 1})
""",
]


@pytest.fixture
def lab(tmp_path):
    """The address and token of a server that `metadoe lab` started."""
    folder = tmp_path / "course"
    folder.mkdir()
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c.strip()) for c in CELLS])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "try.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    homes = ("CONFIG", "DATA", "RUNTIME")
    environment = os.environ | {f"JUPYTER_{home}_DIR": str(tmp_path / home) for home in homes}
    options = [  # The last three keep the server from looking anything up on the internet.
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.news_url=None",
    ]
    command = [sys.executable, "-m", "metadoe", "lab", folder, "--port", str(port), *options]
    with (log := tmp_path / "server.log").open("w") as file:
        server = subprocess.Popen(command, env=environment | {"JUPYTER_TOKEN": token}, stderr=file)
    try:
        while "is running at" not in log.read_text():
            assert server.poll() is None, log.read_text()
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}", token
    finally:
        kernels = psutil.Process(server.pid).children(True) if server.poll() is None else []
        server.terminate()
        server.wait(60)
        for kernel in psutil.wait_procs(kernels, 10)[1]:
            kernel.kill()


def run_cell(page, number):
    prompt = page.locator(".jp-InputPrompt").nth(number)
    for _ in range(60):  # A click does nothing until the notebook has finished loading.
        if "[ ]" in prompt.inner_text():
            prompt.click()
            page.get_by_role("button", name=re.compile("Run this cell and advance")).click()
            page.wait_for_timeout(1000)


def test_the_widget_and_python_stay_in_step(lab, page):
    address, token = lab
    assert page.request.get(f"{address}/api/contents").status == 403
    page.goto(f"{address}/lab/tree/try.ipynb?token={token}")
    expect(page.locator(".jp-FileBrowser")).to_contain_text("01-first-study")
    expect(page.get_by_text("| Idle")).to_be_visible()
    run_cell(page, 0)
    y, own = (page.get_by_role("status", name=name, exact=True) for name in ("y", "own"))
    expect(own).to_have_text(re.compile("^10 "))  # which only the kernel can tell
    expect(y).to_have_text(re.compile("^714 "))
    expect(page.locator("[class^=metadoe-still]")).to_be_hidden()

    plot = page.locator(".mdp-slice").first
    plot.hover()
    page.mouse.down()
    page.mouse.move(1400, plot.bounding_box()["y"], steps=5)
    page.mouse.up()
    expect(y).to_have_text(re.compile("^729 "))
    time_slider = page.get_by_role("slider", name="time")
    time_slider.press("ArrowDown")  # JupyterLab must not take the key to go to the next cell.
    expect(time_slider).to_have_attribute("aria-valuenow", "4.9")
    page.get_by_role("button", name="best setting").click()
    expect(y).to_have_text(re.compile("^730 "))
    page.get_by_role("combobox", name="aim").select_option("highest own")
    page.get_by_role("button", name="best setting").click()
    expect(own).to_have_text(re.compile("^20 "))
    page.get_by_role("button", name="lock <script>").click()
    expect(page.get_by_role("group", name="profiler")).to_have_attribute("aria-busy", "false")

    run_cell(page, 1)
    expect(page.get_by_text("Python sees 10 ['<script>']")).to_be_visible()
    expect(time_slider).to_have_attribute("aria-valuenow", "1")
    expect(own).to_have_text(re.compile("^2 "))

    paper = "profiler => getComputedStyle(profiler).backgroundColor"
    profiler = page.get_by_role("group", name="profiler")
    assert profiler.evaluate(paper) == "rgb(255, 255, 255)"
    page.get_by_role("menuitem", name="Settings").click()
    for item in ("Theme", "JupyterLab Dark"):
        page.locator(".lm-Menu").get_by_text(item, exact=True).click()
    expect(profiler).to_have_css("background-color", "rgb(17, 17, 17)")
