import subprocess
import sys
import textwrap
import time

import psutil
import pytest


@pytest.fixture
def script(tmp_path):
    """Start Python on a text, as a user's script in an empty folder."""
    started = []

    def start(text, *arguments):
        path = tmp_path / "study.py"
        path.write_text(textwrap.dedent(text))
        words = [sys.executable, path, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(words, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def until():
    """Wait for a condition, with more patience than any loaded machine needs."""

    def wait(condition):
        deadline = time.monotonic() + 90
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.02)

    return wait


@pytest.fixture
def gone():
    """Whether the process with this id has ended."""

    def check(pid):
        try:
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return check


@pytest.fixture
def no_children_left():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before
