"""Running a simulation: streams, workers, stored results and external programs."""

from metadoe.running._command import CommandError, command
from metadoe.running._database import StoreError
from metadoe.running._precision import Precision
from metadoe.running._results import Results, load
from metadoe.running._run import run
from metadoe.running._runner import SimulationError
from metadoe.running._store import Store

__all__ = [
    "CommandError",
    "Precision",
    "Results",
    "SimulationError",
    "Store",
    "StoreError",
    "command",
    "load",
    "run",
]
