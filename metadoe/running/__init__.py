"""Running a simulation: streams, workers, stored results and external programs."""

from metadoe.running._results import Results
from metadoe.running._run import run
from metadoe.running._runner import SimulationError

__all__ = ["Results", "SimulationError", "run"]
