"""The runner's overhead, speed-up and memory.

    python benchmarks/running.py [overhead] [parallel] [cluster] [memory]

Peers: joblib and ema_workbench. One that is not installed is left out. `memory` needs Linux or
macOS.
"""

import importlib.util
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import metadoe as md


def trivial(x, rng):
    return x + rng.random()


def three_responses(x, rng):
    u = rng.random()
    return {"a": x + u, "b": x * u, "c": x - u}


def busy(x, rng):
    end = time.process_time() + 0.02
    while time.process_time() < end:
        pass
    return x + rng.random()


def settings(points):
    return pd.DataFrame({"x": np.linspace(0, 1, points)})


def one_run(model, point, replication, x):
    rng = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(point, replication)))
    return {"point": point, "replication": replication, "x": x, "y": model(x, rng)}


def tasks(points, replications):
    xs = settings(points)["x"].tolist()
    return ((point, r, x) for point, x in enumerate(xs) for r in range(replications))


def by_hand(points, replications):
    return pd.DataFrame([one_run(trivial, *task) for task in tasks(points, replications)])


def by_joblib(points, replications, model=trivial, workers=1):
    from joblib import Parallel, delayed
    from joblib.externals.loky import get_reusable_executor

    calls = (delayed(one_run)(model, *task) for task in tasks(points, replications))
    table = pd.DataFrame(Parallel(workers)(calls))
    if workers > 1:  # every call pays for starting its workers, as metadoe's do
        get_reusable_executor().shutdown()
    return table


def by_ema(points, replications):
    import ema_workbench as ema

    def function(x, point, replication):
        return {"y": one_run(trivial, point, replication, x)["y"]}

    model = ema.Model("trivial", function=function)
    model.uncertainties = [
        ema.RealParameter("x", 0, 1),
        ema.IntegerParameter("point", 0, points),
        ema.IntegerParameter("replication", 0, replications),
    ]
    model.outcomes = [ema.ScalarOutcome("y")]
    scenario = getattr(ema, "Sample", None) or ema.Scenario
    cases = [scenario(x=x, point=p, replication=r) for p, r, x in tasks(points, replications)]
    return ema.perform_experiments(model, cases, log_progress=True)


def by_metadoe(points, replications, model=trivial, **options):
    options |= {"replications": replications, "seed": 1, "progress": False}
    return md.run(model, settings(points), **options).runs


def with_store(points, replications, model=trivial):
    with tempfile.TemporaryDirectory() as folder:
        return by_metadoe(points, replications, model, store=Path(folder, "runs.db"))


def best_times(ways, rounds):
    """Each way's least wall-clock and CPU seconds, taking turns so that all meet the same noise."""
    times = {name: [] for name in ways}
    for _ in range(rounds):
        for name, way in ways.items():
            wall, cpu = time.perf_counter(), time.process_time()
            way()
            times[name].append((time.perf_counter() - wall, time.process_time() - cpu))
    return pd.DataFrame({name: np.min(t, axis=0) for name, t in times.items()}, ["wall", "cpu"]).T


def overhead():
    ways = {"hand loop": by_hand, "metadoe": by_metadoe, "metadoe, store": with_store}
    for module, way in [("joblib", by_joblib), ("ema_workbench", by_ema)]:
        if importlib.util.find_spec(module):
            ways[module] = way
    for shape in [(100, 1000), (100_000, 1)]:
        table = best_times({name: lambda w=w, s=shape: w(*s) for name, w in ways.items()}, 3)
        table = table.join((table / table.loc["hand loop"]).add_suffix(" ratio"))
        print(f"\n{shape[0]:,} points x {shape[1]:,} replications, trivial\n{table.round(2)}")


def parallel():
    for runs in (200, 1000):
        ways = {
            "metadoe, 1 worker": lambda n=runs: by_metadoe(10, n // 10, busy),
            "metadoe, 2 workers": lambda n=runs: by_metadoe(10, n // 10, busy, workers=2),
        }
        if importlib.util.find_spec("joblib"):
            ways["joblib, 2 workers"] = lambda n=runs: by_joblib(10, n // 10, busy, 2)
        table = best_times(ways, 2)[["wall"]]
        table["speed-up"] = table["wall"].iloc[0] / table["wall"]
        print(f"\n{runs:,} runs of 20 ms\n{table.round(2)}")


def with_data(x, rng, data):
    end = time.thread_time() + 0.02
    while time.thread_time() < end:
        pass
    return x + rng.choice(data)


def cpu_of_all_processes():
    parent = psutil.Process()
    return sum(sum(each.cpu_times()[:4]) for each in [parent, *parent.children(recursive=True)])


def cluster():
    from distributed import Client, LocalCluster

    data, runs = np.random.default_rng(0).random(2_500_000), 500

    def by_hand():
        generators = np.random.default_rng(1).spawn(runs)
        sent = client.scatter(data, hash=False)
        client.gather(client.map(with_data, range(runs), generators, data=sent, pure=False))

    def by_run():
        by_metadoe(10, runs // 10, with_data, fixed={"data": data}, executor=client)

    options = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as local,
        Client(local) as client,
    ):
        client.run(lambda: md.__version__)  # a worker imports metadoe only once in its life
        print(f"\n{runs} runs of 20 ms with 20 MB of data, on 2 Dask workers of 2 threads")
        for name, way in {"Client.map": by_hand, "metadoe": by_run}.items():
            start = cpu_of_all_processes()
            way()
            print(f"{name:<10} {cpu_of_all_processes() - start:5.1f} s of CPU")


def measure_memory(points, replications, stored):
    import resource

    start = time.process_time()
    (with_store if stored else by_metadoe)(points, replications, three_responses)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 2**20 if sys.platform == "darwin" else 2**10
    print(f"{points:>9,} {replications:>12,} {stored!s:>6} {seconds:6.1f} {peak:8.0f}")


def memory():
    print(f"\nThree responses\n{'points':>9} replications  store  cpu s  peak MB", flush=True)
    cases = [
        (100, 1000, False),
        (100, 10_000, False),
        (100, 10_000, True),
        (10**6, 1, False),
        (10**6, 1, True),
    ]
    for case in cases:
        code = f"from running import measure_memory; measure_memory{case}"
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="ema_workbench")
    # Memory comes first, since a child process starts with the peak of its parent.
    parts = {part.__name__: part for part in (memory, overhead, parallel, cluster)}
    for name in sorted(sys.argv[1:] or parts, key=list(parts).index):
        parts[name]()
