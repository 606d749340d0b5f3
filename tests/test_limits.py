"""What is too large is refused by a process that has 2 GB of memory and little time."""

import subprocess
import sys

import pytest

PAST_THE_LIMITS = {
    "md.load(large('runs.json', 5 * 10**9))": "limit for a saved file",
    "md.load(large('runs.json', 10**9))": "memory, which is not available",
    "md.full_factorial({'a': range(10**9)})": "1,048,576",
    "md.full_factorial({'a': itertools.count()})": "1,048,576",
    "md.run(print, {'a': range(10**9)})": "more than 20,000,000 values",
    "md.fit(table(20_000, 45), 'y', 'cubic')": "limit for their product",
    "md.fit(table(20_000, 70), 'y')": "memory, which is not available",
    "md.fit(table(20, 1), 'y', md.Polynomial(15_000))": "degree is at most",
    "md.fit(table(20, 1), 'y', md.Spline(range(10**9)))": "more than 2,000 values",
    "md.NeuralNetwork(10**8)": "2,000,000 weights",
    "md.NeuralNetwork(networks=10**9)": "1,000 networks",
    "md.fit(table(10**5, 1), 'y', md.NeuralNetwork(5000))": "limit for their product",
    "md.outputs.mean_interval(range(10**9))": "more than 20,000,000 values",
    "md.outputs.window_averages([0, 9e7], [1, 2], 1)": "memory, which is not available",
    "md.inputs.fit(range(10**9))": "more than 10,000,000 values",
    "md.command(sys.executable, templates={'a': large('a', 10**10)})": "100,000,000 bytes",
    "md.read_table(written('1,' * 10**6))": "100,000 columns",
    "md.read_table(written('1\\n' * 11 * 10**6))": "more cells",
}
SCRIPT = """
import itertools, os, pathlib, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
import numpy as np, pandas as pd, metadoe as md

def large(name, size):
    with open(name, "wb") as file:
        file.truncate(size)
    return name

def written(text):
    pathlib.Path("table.csv").write_text(text)
    return "table.csv"

def table(rows, factors):
    values = np.random.default_rng(0).random((rows, factors + 1))
    return pd.DataFrame(values).add_prefix("x").rename(columns={"x0": "y"})

for call in sys.argv[1:]:
    try:
        eval(call)
        print("accepted")
    except md.MetadoeError as error:
        print(repr(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_each_limit_is_named_before_memory_runs_out(tmp_path):
    line = [sys.executable, "-c", SCRIPT, *PAST_THE_LIMITS]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    answers = dict(zip(PAST_THE_LIMITS, done.stdout.splitlines(), strict=True))
    assert {call: text for call, text in answers.items() if PAST_THE_LIMITS[call] not in text} == {}
