"""What is sent to a Dask cluster, and what happens when parts of it go away."""

import os
import threading
import time

import dask
import distributed
import numpy as np
import pandas as pd
import psutil
import pytest

import metadoe as md

FOUR = pd.DataFrame({"x": [0, 1, 2, 3]})
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}


@pytest.fixture
def client():
    """Two workers of two threads, in this process, which talk through sockets."""
    options = {"n_workers": 2, "threads_per_worker": 2, "processes": False, "protocol": "tcp"}
    with (
        distributed.LocalCluster(**options, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_large_data_are_sent_once(client, monkeypatch, no_children_left):
    from distributed.comm.tcp import TCP

    sent, write = [], TCP.write

    async def counted(self, *arguments, **options):
        sent.append(size := await write(self, *arguments, **options))
        return size

    def model(x, data, rng):
        time.sleep(0.03)
        return data[x] + rng.random()

    monkeypatch.setattr(TCP, "write", counted)
    data = np.random.default_rng(0).random(500_000)
    options = {"fixed": {"data": data}, "seed": 1, "progress": False}
    found = md.run(model, FOUR, replications=20, executor=client, **options).runs
    assert found.loc[(slice(None), 0), :].equals(md.run(model, FOUR, **options).runs)
    # It goes to the scheduler, and then to each of the two workers.
    assert 1 < sum(sent) / data.nbytes < 3.5


def test_an_empty_cluster_ends_in_a_message_with_the_finished_runs(client, tmp_path, until):
    def model(x):
        if x == 3:
            time.sleep(1)
            (tmp_path / "started").touch()
            time.sleep(2)
        return x

    def empty():
        until((tmp_path / "started").exists)
        client.cluster.scale(0)

    threading.Thread(target=empty, daemon=True).start()
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"}),
        pytest.raises(md.MetadoeError, match="has had no workers") as caught,
    ):
        md.run(model, FOUR, replications=3, executor=client, progress=False)
    assert len(caught.value.results) > 0


def test_a_closed_client_ends_in_a_message(client, tmp_path, until):
    def model(x):
        (tmp_path / "started").touch()
        time.sleep(1)
        return x

    threading.Thread(target=lambda: (until((tmp_path / "started").exists), client.close())).start()
    with pytest.raises(md.MetadoeError, match="executor stopped working"):
        md.run(model, FOUR, replications=20, executor=client, progress=False)


def test_an_error_stops_the_runs_that_have_started(client, tmp_path, until, gone):
    def model(x):
        if x == 0:
            (tmp_path / f"{os.getpid()}.pid").touch()
            time.sleep(600)
        while not list(tmp_path.glob("*.pid")):
            time.sleep(0.01)
        raise ValueError("no")

    with pytest.raises(md.SimulationError):
        md.run(model, FOUR[:2], executor=client.get_executor(), progress=False)
    until(lambda: gone(next(tmp_path.glob("*.pid")).stem))


@pytest.mark.slow
def test_a_result_that_is_lost_each_time_is_one_failure():
    class DiesHoldingTheResult(distributed.WorkerPlugin):
        """Ends a worker when it is asked for a result that holds the number 2."""

        def setup(self, worker):
            get_data = worker.handlers["get_data"]

            async def die_first(comm, keys=(), **options):
                for key in keys:
                    if {"y": 2} in getattr(worker.data.get(key), "outcomes", ()):
                        os._exit(1)
                return await get_data(comm, keys, **options)

            worker.handlers["get_data"] = die_first

    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(DiesHoldingTheResult())
        results = md.run(lambda x: x, FOUR, executor=client, on_error="record", progress=False)
    assert results.runs["y"].tolist() == [0, 1, 3]
    assert results.failures[["x", "kind"]].to_numpy().tolist() == [[2, "crash"]]


@pytest.mark.slow
def test_large_data_are_sent_again_when_every_worker_is_replaced(tmp_path):
    def model(x, data, workers):
        if x == 2 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            for pid in workers:
                psutil.Process(pid).kill()
        return data[x]

    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        fixed = {"data": np.arange(100_000), "workers": list(client.run(os.getpid).values())}
        results = md.run(model, FOUR, fixed=fixed, executor=client, progress=False)
    assert results.runs["y"].tolist() == [0, 1, 2, 3]
