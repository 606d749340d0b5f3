"""`metadoe lab` in a real browser."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="chromium is not on the PATH")

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
CELL = """
import metadoe as md

runs = md.full_factorial({"<script>": (0, 10), "time": (0, 10)}, levels=3).points
runs["y"] = 700 + 3 * runs["<script>"] - (runs["time"] - 4) ** 2
md.explore(md.fit(runs, "y", "quadratic"))
"""


@pytest.fixture
def lab(tmp_path):
    """The address and token of a server that `metadoe lab` started."""
    folder = tmp_path / "course"
    folder.mkdir()
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL.strip())])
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


def test_a_slider_changes_the_prediction(lab):
    address, token = lab
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.set_default_timeout(120_000)
        assert page.request.get(f"{address}/api/contents").status == 403

        page.goto(f"{address}/lab/tree/try.ipynb?token={token}")
        expect(page.locator(".jp-FileBrowser")).to_contain_text("01-first-study")
        expect(page.get_by_text("| Idle")).to_be_visible()
        prompt = page.locator(".jp-InputPrompt").first
        for _ in range(60):  # A click does nothing until the notebook has finished loading.
            if "[ ]" in prompt.inner_text():
                prompt.click()
                page.get_by_role("button", name=re.compile("Run this cell and advance")).click()
                page.wait_for_timeout(2000)
        predictions = page.locator(".metadoe-predictions")
        expect(predictions).to_contain_text("714")
        expect(page.locator(".widget-slider .widget-label").first).to_have_text("<script>")
        still = page.locator("[class^=metadoe-still] img")
        expect(still).to_have_count(1)
        expect(still).to_be_hidden()

        handle = page.locator(".noUi-handle").first
        handle.hover()
        page.mouse.down()
        page.mouse.move(1300, handle.bounding_box()["y"], steps=5)
        page.mouse.up()
        expect(predictions).to_contain_text("729")
        page.get_by_role("button", name=re.compile("best setting")).click()
        expect(predictions).to_contain_text("730")
        browser.close()
