import os
import threading
import time

import numpy as np
import pytest

import metadoe as md

X = {"x": (0, 1)}


def failed(simulation, factors=X, **options):
    check = md.check_simulation(simulation, factors, seed=1, **options)
    names = check.table.index[~check.table["ok"]].tolist()
    assert check.ok == (not names)
    assert all(name in check.finding for name in names)
    return names


def test_a_sound_simulation():
    calls = []

    def model(x, rule, days, streams):
        calls.append(x)
        start = time.perf_counter()
        time.sleep(0.01)
        y = 3 * streams["shared"].normal() + streams[rule].normal()
        return {"y": y, "rare": False, "seconds": time.perf_counter() - start}

    factors = {**X, "rule": ["a", "b"]}
    check = md.check_simulation(model, factors, fixed={"days": 2}, replications=60, seed=1)
    assert check.ok
    assert len(calls) == 2 * 60 + 4
    assert "128 runs" in str(check)
    # Apart, the difference has the variance 2 (9 + 1); with common random numbers, 2.
    assert check.table["value"]["common random numbers"] == pytest.approx(10, rel=0.4)
    assert check.table["value"]["time of a run"] >= 0.01


def test_an_ignored_seed_that_rarely_shows():
    model = lambda x, seed: np.random.default_rng().random() < 1e-9  # noqa: E731
    assert failed(model) == ["same seed repeats", "same on a worker"]


def test_a_constant_seed():
    assert failed(lambda x: np.random.default_rng(1).random()) == ["replications differ"]


def test_what_runs_leave_behind():
    waiting = []

    def model(x, rng):
        waiting.append(rng.random())
        return np.mean(waiting)

    assert failed(model) == ["same seed repeats", "same on a worker"]


def test_what_differs_on_a_worker_or_cannot_go_there():
    lock = threading.Lock()
    assert failed(lambda rng: rng.random() + os.getpid(), {}) == ["same on a worker"]
    assert failed(lambda x, rng: rng.random() + lock.locked()) == ["same on a worker"]


def test_no_alarm_for_rare_events_or_a_deterministic_function():
    assert failed(lambda x, rng: rng.random() < 1e-9, {"x": 3}) == []
    assert failed(lambda x, k: x**0.5, {"x": md.Factor(1, 3, integer=True), "k": 2}) == []


def test_a_design_gives_its_first_and_last_point():
    design = md.full_factorial({"x": [1, 2, 3]})
    check = md.check_simulation(lambda x, rng: x + rng.random(), design)
    assert check.results.design.points["x"].tolist() == [1, 3]
    assert check.table["value"]["common random numbers"] == np.inf
