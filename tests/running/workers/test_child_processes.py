"""Children end with their parent, are timed fairly, and see the same thread settings."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import metadoe as md
from metadoe.running import Runner
from metadoe.running._calling import OUTSIDE_KILLS, describe_exit

TWO = md.full_factorial({"x": [0, 1]})

BUSY = """
    import os, pathlib, sys
    import metadoe as md

    HERE = os.getcwd()
    SLEEPER = "import os, time; open(f'{os.getpid()}.pid', 'w'); time.sleep(600)"

    def holds_the_gil(x):
        pathlib.Path(f"{os.getpid()}.pid").touch()
        return sum(range(10**13))

    # The program waits for a child of its own.
    pathlib.Path("program.py").write_text(
        f"import subprocess, sys; subprocess.run([sys.executable, '-c', {SLEEPER!r}], cwd={HERE!r})"
    )
    program = md.command([sys.executable, "program.py", "{x}"])
    simulation = holds_the_gil if sys.argv[1] == "function" else program
    md.run(simulation, {"x": 1}, workers=int(sys.argv[2]))
"""


@pytest.mark.parametrize(
    ("simulation", "workers", "name"),
    [("function", 2, "SIGKILL"), ("program", 1, "SIGHUP"), ("program", 2, "SIGKILL")],
)
def test_no_child_outlives_its_parent(simulation, workers, name, script, tmp_path, until, gone):
    process = script(BUSY, simulation, workers)
    until(lambda: list(tmp_path.glob("*.pid")))
    process.send_signal(getattr(signal, name, signal.SIGTERM))
    until(lambda: gone(next(tmp_path.glob("*.pid")).stem))


def test_a_timeout_counts_the_run_and_not_its_imports(tmp_path, monkeypatch):
    (tmp_path / "slow_to_load.py").write_text("import time; time.sleep(1.5)")
    monkeypatch.syspath_prepend(tmp_path)

    def model(x):
        import slow_to_load  # noqa: F401

        time.sleep(600 * (x == 0))
        return x

    results = md.run(model, TWO, timeout=1, on_error="record", progress=False)
    assert results.runs["y"].tolist() == [1]
    assert results.failures[["x", "kind"]].to_numpy().tolist() == [[0, "timeout"]]


def test_a_program_sees_the_same_thread_settings_everywhere(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    code = "from os import environ as e; print(e['OMP_NUM_THREADS'] + e['MKL_NUM_THREADS'])"
    words = [sys.executable, "-c", code, "{x}"]
    with ThreadPoolExecutor(2) as threads:
        for where in ({}, {"workers": 2}, {"executor": threads}):
            assert md.run(md.command(words), TWO, **where).runs["y"].tolist() == [11, 11]
    own = md.command(words, env={"OMP_NUM_THREADS": "4"})
    assert md.run(own, TWO).runs["y"].tolist() == [41, 41]
    assert (os.environ["OMP_NUM_THREADS"], os.environ.get("MKL_NUM_THREADS")) == ("3", None)


@pytest.mark.skipif(os.cpu_count() < 2, reason="OpenBLAS takes no more threads than cores")
def test_a_library_that_a_run_loads_has_one_thread_and_is_freed_afterwards(script, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    process = script("""
        import metadoe as md

        def threads(x):
            import scipy.linalg, threadpoolctl

            pools = threadpoolctl.threadpool_info()
            return [p["num_threads"] for p in pools if p["internal_api"] == "openblas"]

        inside = md.run(lambda x: max(threads(x), default=1), {"x": 1}).runs["y"].item()
        print(inside, min(threads(0), default=2))
    """)
    assert process.communicate()[0].split() == ["1", "2"]


@pytest.mark.parametrize(
    ("code", "from_outside"), [(0xC000013A, True), (1, True), (0xC0000005, False), (3, False)]
)
def test_windows_exit_codes_tell_a_kill_from_a_crash(code, from_outside, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        cause = describe_exit(code, worker=True)
    assert any(words in cause for words in OUTSIDE_KILLS) == from_outside


def test_a_worker_that_dies_between_batches_is_replaced(until, gone):
    with Runner(lambda x: os.getpid(), {"x": (0, 1)}, timeout=60) as runner:
        (first,) = runner.evaluate([{"x": 0.0}], [0], common=False)
        os.kill(first["y"], signal.SIGTERM)
        until(lambda: gone(first["y"]))
        time.sleep(0.1)
        (second,) = runner.evaluate([{"x": 1.0}], [0], common=False)
    assert second["y"] != first["y"]
