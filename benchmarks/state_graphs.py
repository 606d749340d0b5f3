"""State graphs: the cost of solving, the gain from reducing, and the coverage of intervals.

    python benchmarks/state_graphs.py [solve] [reduce] [coverage]

Needs no other package. Times are CPU seconds on one thread; the memory figure needs Linux.
"""

import multiprocessing
import random
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from metadoe.simulations import StateGraph

EXAMPLE = [(0, 1, "e 1"), (1, 2, "e 2"), (1, 3, "e 3"), (2, 0, "e 1.25"), (3, 0, "e 1.25")]
LARGE = (
    "random, six kinds",
    "random, rates 1e-6 to 1e6",
    "random, weakly linked halves",
    "torus, rates 1e-6 to 1e6",
)


def timed(function, *arguments):
    start = time.process_time()
    value = function(*arguments)
    return time.process_time() - start, value


def large_graph(name):
    """16,384 states and 81,920 edges, and two more where they link halves."""
    graph = StateGraph.random(16_384, connectivity=5, seed=1)
    if name == "random, six kinds":
        return graph
    rng, pairs = np.random.default_rng(1), graph.edges[["source", "target"]].to_numpy()
    if name.startswith("torus"):
        grid = np.arange(16_384).reshape(128, 128)
        steps = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1)]
        targets = np.ravel([np.roll(grid, step, (0, 1)) for step in steps])
        pairs = np.column_stack([np.tile(grid.ravel(), 5), targets])
    rates = 10 ** rng.uniform(-6, 6, len(pairs))
    if name == "random, weakly linked halves":  # Iteration cannot settle this one.
        half = StateGraph.random(8192, connectivity=5).edges[["source", "target"]].to_numpy()
        pairs = np.vstack([half, half + 8192, [[0, 8192], [8192, 0]]])
        rates = np.r_[np.ones(81_920), 1e-12, 3e-12]
    edges = [(*pair, f"e {rate}") for pair, rate in zip(pairs, rates, strict=True)]
    return StateGraph(edges, graph.observed)


def solve_and_reduce(path):
    """In a fresh process, so that its peak memory is its own."""
    threadpool_limits(1)
    seconds, solved = timed(lambda: StateGraph.read(path).solve())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    reducing, small = timed(StateGraph.read(path).reduce)
    return seconds, peak, reducing, abs(small.solve() / solved - 1).max().max()


def solve():
    print(f"{'16,384 states':32} read+solve s  peak MB  reduce s  change")
    for name in LARGE:
        context = multiprocessing.get_context("spawn")
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
            large_graph(name).write(path := Path(folder, "graph.txt"))
            seconds, peak, reducing, change = pool.submit(solve_and_reduce, path).result()
        print(f"{name:32} {seconds:12.1f} {peak:8.0f} {reducing:9.1f} {change:7.0e}")


def plain_loop(graph, horizon):
    """The races as a first script would draw them, one number at a time."""
    rng = random.Random(0)

    def normal(edge):
        while (delay := rng.gauss(edge.mean, edge.sd)) < 0:
            pass
        return delay

    draws = {
        "exponential": lambda e: rng.expovariate(e.rate),
        "normal": normal,
        "Weibull": lambda e: rng.weibullvariate(e.scale, e.shape),
        "Erlang": lambda e: rng.gammavariate(e.k, 1 / e.rate),
        "hypoexponential": lambda e: rng.expovariate(e.rate1) + rng.expovariate(e.rate2),
        "hyperexponential": lambda e: rng.expovariate(e.rate1 if rng.random() < 0.5 else e.rate2),
    }
    leaving = {state: [] for state in graph.states}
    for edge in graph.edges.itertuples():
        leaving[edge.source].append((draws[edge.kind], edge))
    spent, state, clock = dict.fromkeys(leaving, 0.0), graph.start, 0.0
    while clock < horizon:
        hold, following = min([(draw(edge), edge.target) for draw, edge in leaving[state]])
        spent[state] += hold
        state, clock = following, clock + hold
    return spent


def reduce():
    def graph(observed=0.05):
        return StateGraph.random(1024, connectivity=20, observed=observed, seed=1)

    def best(graph, horizon):
        return min(timed(graph.simulate, horizon, seed)[0] for seed in range(3))

    original, branching = graph(), graph(observed=1).reduce()
    small, pace = original.reduce(), branching.solve().visit_rate.sum()
    reducing = min(timed(graph().reduce)[0] for _ in range(3))
    print(f"1,024 states and 20,480 edges reduce to {len(small.states)} and {len(small.edges):,}")
    print(f"in {reducing:.2f} s. The original makes {pace:.1f} visits per unit of time.")
    print("   horizon  reduced s  every race s  ratio  branches only s  ratio")
    horizons, gains = 10.0 ** np.arange(2, 7), []
    for horizon in horizons:
        fast, slow, fair = (best(each, horizon) for each in (small, original, branching))
        gains.append(slow - fast)
        row = f"{fast:10.4f} {slow:13.3f} {slow / fast:6.1f} {fair:16.3f} {fair / fast:6.1f}"
        print(f"{horizon:10,.0f} {row}")
    print(f"Reducing pays from a horizon of {np.interp(reducing, gains, horizons):,.0f}.")
    print(f"A plain Python loop takes {timed(plain_loop, original, 1e4)[0]:.1f} s for 10,000.")
    values = abs(small.solve() / original.solve() - 1).max().max()
    passages = max(
        abs(small.passage_times(goal) / original.passage_times(goal) - 1).max().max()
        for goal in original.observed
    )
    print(f"Largest relative change: long-run values {values:.0e}, passage times {passages:.0e}.")


def coverage(runs=2000):
    graph = StateGraph([*EXAMPLE, (1, 4, "e 0.05"), (4, 0, "w 0.8 1")], [0, 4])
    truth = graph.solve()
    print("95% intervals  horizon  state  visits  given  occupancy  visit rate")
    for name, each in (("original", graph), ("reduced", graph.reduce())):
        for horizon in (4000, 40_000):
            tables = [each.simulate(horizon, seed) for seed in range(runs)]
            for state in graph.observed:
                rows = np.array([table.loc[state] for table in tables])
                given = rows[~np.isnan(rows[:, 2])]
                shares = [
                    ((given[:, i] <= value) & (value <= given[:, i + 1])).mean()
                    for i, value in zip((2, 4), truth.loc[state], strict=True)
                ]
                print(
                    f"{name:13} {horizon:8,} {state:6} {rows[:, 6].mean():7,.0f} "
                    f"{len(given) / runs:6.0%} {shares[0]:10.1%} {shares[1]:11.1%}"
                )


if __name__ == "__main__":
    threadpool_limits(1)
    for part in (solve, reduce, coverage):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
