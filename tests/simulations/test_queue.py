import heapq
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import metadoe as md
from metadoe.simulations import queue, queue_waits, replay_queue

ARRIVALS = [0.4, 1.6, 2.1, 3.8, 4.0, 5.6, 5.8, 7.2]
SERVICES = [2.0, 0.7, 0.2, 1.1, 3.7, 1.5, 0.4, 1.1]


def long_run(**arguments):
    return queue(**arguments, horizon=80_000, warmup=200, rng=np.random.default_rng(0))


def test_erlang_c():
    offered, servers = 2, 3
    full = offered**servers / math.factorial(servers) / (1 - offered / servers)
    delayed = full / (full + sum(offered**k / math.factorial(k) for k in range(servers)))
    found = long_run(arrival_rate=1, service_rate=0.5, servers=servers)
    assert found["delayed"] == pytest.approx(delayed, rel=0.03)
    assert found["wait"] == pytest.approx(delayed / 0.5, rel=0.08)
    assert found["utilization"] == pytest.approx(2 / 3, rel=0.02)
    assert found["in_system"] == pytest.approx(found["time_in_system"], rel=0.02)  # Little's law


@pytest.mark.parametrize(
    ("service", "cv"),
    [({"service_cv": cv}, cv) for cv in (0, 0.5, 1.5)]
    + [({"service_distribution": stats.uniform(0, 2)}, 3**-0.5)],
)
def test_pollaczek_khinchine(service, cv):
    found = long_run(arrival_rate=0.5, **service)
    assert found["wait"] == pytest.approx((1 + cv**2) / 2, rel=0.08)
    assert found["queue_length"] == pytest.approx((1 + cv**2) / 4, rel=0.08)


def test_regular_arrivals():
    root = 0.2031879  # of x = exp(-2 (1 - x))
    found = long_run(arrival_rate=0.5, arrival_cv=0)
    assert found["wait"] == pytest.approx(root / (1 - root), rel=0.08)


@pytest.mark.parametrize("warmup", [0, 50])
def test_arrivals_are_finished_or_unfinished(warmup):
    found = queue(1, 0.5, arrival_cv=0, service_cv=0, horizon=120.5, warmup=warmup)
    counts = found["arrivals"], found["finished"], found["unfinished"]
    assert counts == ((71, 10, 61) if warmup else (120, 59, 61))
    assert found["wait"] == (53.5 if warmup else 29)


def test_common_numbers_keep_the_customers_the_same():
    results = md.run(
        queue,
        md.full_factorial({"servers": [1, 2], "service_cv": [0.5, 1]}),
        fixed={"horizon": 200},
        replications=2,
        seed=0,
        common_random_numbers=True,
    )
    assert results.runs["arrivals"].groupby("replication").nunique().tolist() == [1, 1]
    slow, fast = (queue_waits(0.8, rate, rng=np.random.default_rng(1)) for rate in (1, 1.2))
    assert len(slow) == 5000
    assert (fast <= slow + 1e-9).all()


def test_the_textbook_trace():
    replay = replay_queue(ARRIVALS, SERVICES, until=10)
    found = replay.responses
    assert (found["queue_length"], found["time_in_system"]) == pytest.approx((1.27, 2.08))
    assert (found["arrivals"], found["finished"], found["unfinished"]) == (8, 5, 3)
    assert replay.customers["departure"].dropna().tolist() == [2.4, 3.1, 3.3, 4.9, 8.6]
    assert replay.events.iloc[1].tolist() == [1.6, "arrival", 2, 1, 1, "A3 2.1, D1 2.4"]
    assert replay.events.iloc[-1].tolist() == [8.6, "departure", 5, 2, 1, "D6 10.1"]


def test_a_departure_goes_before_an_arrival_at_the_same_time():
    replay = replay_queue([0.1, 0.3], [0.2, 1], until=0.3)
    assert replay.events["event"].tolist() == ["arrival", "departure", "arrival"]
    assert replay.customers["wait"].tolist() == [0, 0]


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 6)), min_size=1, max_size=20),
    st.integers(1, 3),
    st.integers(1, 40),
)
def test_replay_equals_the_recursion_on_free_times(customers, servers, until):
    gaps, services = np.transpose(customers)
    arrivals, free, departures = np.cumsum(gaps), [0] * servers, []
    for arrival, service in zip(arrivals, services, strict=True):
        departures.append(max(arrival, free[0]) + service)
        heapq.heapreplace(free, departures[-1])
    replay = replay_queue(arrivals, services, servers=servers, until=until)
    expected = {i + 1: time for i, time in enumerate(departures) if time <= until}
    assert replay.customers["departure"].dropna().to_dict() == expected
    events = replay.events
    assert events.query("event == 'departure'").set_index("customer")["time"].to_dict() == expected
    waiting = md.outputs.time_average([0, *events["time"]], [0, *events["waiting"]], until=until)
    assert waiting == pytest.approx(replay.responses["queue_length"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: queue(servers=1.5), "integer=True"),
        (lambda: queue(service_rate=0), "service_rate"),
        (lambda: queue(horizon=1e12), "limit"),
        (lambda: queue(warmup=5000), "leaves nothing"),
        (lambda: queue(0.5, arrival_distribution=stats.expon()), "one or the other"),
        (lambda: queue(service_distribution=stats.norm(1, 5)), "negative"),
        (lambda: replay_queue([2, 1], [1, 1]), "cumsum"),
        (lambda: replay_queue([1, 2], [1]), "2 arrivals and 1 services"),
        (lambda: replay_queue([1, 2], [1, -1]), "position 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(md.ArgumentError, match=message):
        call()
