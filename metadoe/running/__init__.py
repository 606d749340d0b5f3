"""Running a simulation: streams, workers, stored results and external programs."""

from metadoe.running._calling import (
    CommandError,
    Meter,
    command,
    free_name,
    label_of,
    meter_of,
    one_thread,
    steps_in,
)
from metadoe.running._check import check_simulation
from metadoe.running._paths import as_path
from metadoe.running._precision import Precision
from metadoe.running._provenance import current_versions
from metadoe.running._results import (
    Results,
    caveats_of,
    comparable,
    doubts_of,
    load,
    random_numbers_of,
    steps_of,
)
from metadoe.running._run import run
from metadoe.running._runner import Runner, SimulationError, whole_number_hint
from metadoe.running._store import Store, StoreError

__all__ = [
    "CommandError",
    "Meter",
    "Precision",
    "Results",
    "Runner",
    "SimulationError",
    "Store",
    "StoreError",
    "as_path",
    "caveats_of",
    "check_simulation",
    "command",
    "comparable",
    "current_versions",
    "doubts_of",
    "free_name",
    "label_of",
    "load",
    "meter_of",
    "one_thread",
    "random_numbers_of",
    "run",
    "steps_in",
    "steps_of",
    "whole_number_hint",
]
