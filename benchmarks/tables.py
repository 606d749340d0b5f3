"""Time and memory of md.read_table beside pandas.read_csv: python benchmarks/tables.py [WORD ...]

Each reader has a process of its own for each file. It needs Linux, for the peak memory.
Words choose the files whose names have one of them.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

ROWS = 1_000_000
CHILD = """
import pathlib, re, time, warnings, pandas as pd, metadoe as md
warnings.simplefilter("ignore")
def seconds():
    start = time.process_time()
    {call}
    return time.process_time() - start
first = seconds()
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(min(first, seconds(), seconds()), int(peak) / 1024)
"""


def files():
    """Each file's name, table, and options for writing and for reading with pandas."""
    rng = np.random.default_rng(1)
    runs = pd.DataFrame(
        {
            "run": np.arange(ROWS),
            "servers": rng.integers(1, 9, ROWS),
            "load": rng.uniform(0.5, 0.95, ROWS).round(3),
            "rule": rng.choice(["FIFO", "SPT", "ATC"], ROWS),
            "wait": rng.exponential(5, ROWS),
        }
    )
    german = {"sep": ";", "decimal": ","}
    yield "numbers and a text factor", runs, {}, {}
    yield (
        "four columns of 17 digits",
        pd.DataFrame(rng.normal(size=(ROWS, 4)), None, [*"abcy"]),
        {},
        {},
    )
    yield "one column", runs[["wait"]].round(4), {}, {}
    yield "semicolons, decimal commas", runs, german, german
    yield "spaces", runs, {"sep": " "}, {"sep": r"\s+"}
    gaps = runs.assign(wait=runs["wait"].mask(rng.random(ROWS) < 0.001))
    yield "quoted text, a few NA", gaps, {"quoting": 2, "na_rep": "NA"}, {}
    yield "a label for each row", runs.assign(run=[f"run-{i}" for i in range(ROWS)]), {}, {}
    wide = pd.DataFrame(rng.normal(size=(ROWS // 200, 1000)).round(4)).add_prefix("x")
    yield "1,000 columns", wide, {}, {}
    yield "a column of percentages", runs.assign(load=runs["load"].map("{:.1%}".format)), {}, {}
    note = pd.DataFrame([{"run": "Saved on the third of May"}])
    yield "a note below the table", pd.concat([runs.astype(object), note]), {}, {}


def measured(call):
    output = subprocess.check_output([sys.executable, "-c", CHILD.format(call=call)])
    return np.array(output.split(), float)


print("| File | MB | CPU, s | Times pandas | Peak, MB | Times pandas |\n|---|---|---|---|---|---|")
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "table.csv")
    for name, table, writing, reading in files():
        if not any(word in name for word in sys.argv[1:] or [""]):
            continue
        path.write_text(table.to_csv(index=False, **writing).replace('"NA"', "NA"))
        ours = measured(f"md.read_table({str(path)!r})")
        peer = measured(f"pd.read_csv({str(path)!r}, **{reading})")
        size, ratio = path.stat().st_size / 1e6, ours / peer
        print(
            f"| {name} | {size:.0f} | {ours[0]:.2f} | {ratio[0]:.1f} "
            f"| {ours[1]:.0f} | {ratio[1]:.1f} |",
            flush=True,
        )
