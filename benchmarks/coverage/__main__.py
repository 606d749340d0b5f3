"""How often intervals, tests and guarantees hold: python benchmarks/coverage [TRIALS] [PART...]

Each file part_NAME.py here is the part NAME. Its `main(trials)` prints its tables as Markdown.
"""

import importlib
import sys
from pathlib import Path

TRIALS = 1000
PARTS = sorted(path.stem.removeprefix("part_") for path in Path(__file__).parent.glob("part_*.py"))

if __name__ == "__main__":
    trials = next((int(word) for word in sys.argv[1:] if word.isdigit()), TRIALS)
    parts = [word for word in sys.argv[1:] if not word.isdigit()] or PARTS
    if unknown := [part for part in parts if part not in PARTS]:
        sys.exit(f"There is no part {unknown[0]!r}. Choose from {', '.join(PARTS)}.")
    print("A cell reads: holds / flagged as unreliable / wrong without a flag, in per cent.")
    for part in parts:
        importlib.import_module(f"part_{part}").main(trials)
