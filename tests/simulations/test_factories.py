import numpy as np
import pytest

import metadoe as md
from metadoe.simulations import job_shop, queue, tandem_line


def seeded(simulation, *args, **kwargs):
    return simulation(*args, **kwargs, rng=np.random.default_rng(0))


@pytest.mark.parametrize("simulation", [queue, tandem_line, job_shop])
def test_defaults_work_alone_and_under_run(simulation):
    assert seeded(simulation) == seeded(simulation)
    runs = md.run(simulation, md.full_factorial({"service_cv": (0.2, 1)}), seed=0).runs
    assert list(runs)[1:] == list(simulation())


@pytest.mark.parametrize(
    ("stations", "buffer", "throughput"), [(2, 0, 2 / 3), (2, 3, 5 / 6), (3, 0, 22 / 39)]
)
def test_throughput_matches_the_markov_chain(stations, buffer, throughput):
    found = seeded(tandem_line, buffer, stations=stations, horizon=30_000)
    assert found["throughput"] == pytest.approx(throughput, rel=0.02)
    assert found["utilization"] == pytest.approx(throughput, rel=0.02)
    assert found["blocked"] == pytest.approx(found["starved"], abs=0.02)  # by symmetry


def test_a_line_equals_the_recursion_for_blocking_after_service():
    buffers, rates = [1, 0, 3], [1.3, 1, 0.9, 1.1]
    streams = np.random.default_rng(0).spawn(5)[1:]
    times = [-np.log1p(-rng.random(400)) / rate for rng, rate in zip(streams, rates, strict=True)]
    left = np.zeros((6, 410))  # with a margin of zeros on each side
    for job in range(400):
        for i, room in enumerate([*buffers, 0], 1):
            done = max(left[i - 1, job], left[i, job - 1]) + times[i - 1][job]
            left[i, job] = max(done, left[i + 1, job - room - 1])
    n = (left[4, :400] <= 300).sum()
    found = seeded(tandem_line, buffers, rates, horizon=300)
    assert found["finished"] == n == found["arrivals"] - found["unfinished"]
    assert found["time_in_system"] == pytest.approx((left[4, :n] - np.roll(left[1], 1)[:n]).mean())


def test_large_buffers_make_independent_queues():
    found = seeded(tandem_line, 10**6, [1, 2], arrival_rate=0.5, horizon=60_000, warmup=100)
    assert found["time_in_system"] == pytest.approx(1 / 0.5 + 1 / 1.5, rel=0.05)
    assert found["in_system"] == pytest.approx(1 + 1 / 3, rel=0.05)
    assert found["blocked"] == 0


def test_a_fifo_shop_with_exponential_times_has_product_form():
    found = seeded(job_shop, "FIFO", load=0.6, service_cv=1, machines=3, jobs=30_000)
    assert found["flow_time"] == pytest.approx(2 / (1 - 0.6), rel=0.06)


def test_shortest_first_on_one_machine_matches_phipps_formula():
    x = np.arange(0.0005, 30, 0.001)
    ahead = 0.7 * (1 - np.exp(-x) * (1 + x))
    wait = (0.7 / (1 - ahead) ** 2 * np.exp(-x)).sum() * 0.001
    found = seeded(job_shop, "SPT", load=0.7, service_cv=1, machines=1, jobs=50_000)
    assert found["flow_time"] == pytest.approx(1 + wait, rel=0.05)


def test_the_rules_do_what_they_are_known_for():
    shop = {
        rule: seeded(job_shop, rule, 4, 0.85, jobs=3000) for rule in ("FIFO", "ATC", "SPT", "EDD")
    }
    best = {name: min(shop, key=lambda rule: shop[rule][name]) for name in shop["ATC"]}
    assert best["weighted_tardiness"] == "ATC"
    assert best["flow_time"] == "SPT"
    assert shop["EDD"]["max_tardiness"] < shop["SPT"]["max_tardiness"]


def test_atc_looks_ahead():
    keen, blind = (seeded(job_shop, "ATC", "loose", lookahead=k) for k in (2, 1e9))
    assert keen["tardiness"] < blind["tardiness"] / 2


def test_due_dates_do_not_change_what_fifo_does():
    tight, loose, none = (seeded(job_shop, "FIFO", due) for due in ("tight", "loose", 1e-12))
    assert tight["flow_time"] == loose["flow_time"] == pytest.approx(none["tardiness"])
    assert tight["tardy"] > loose["tardy"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tandem_line([1, 2, 3], [1, 1, 1]), "list of 2"),
        (lambda: tandem_line(2.5), "integer=True"),
        (lambda: tandem_line(horizon=1e9), "limit"),
        (lambda: job_shop("LIFO"), "'FIFO', 'ATC', 'SPT' or 'EDD'"),
        (lambda: job_shop(due_dates="soon"), "'tight' or 'loose'"),
        (lambda: job_shop(load=80), "80% is 0.8"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(md.ArgumentError, match=message):
        call()
