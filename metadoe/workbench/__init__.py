"""The profiler, reports, course assignments and the command line."""

from metadoe.workbench import course
from metadoe.workbench._profiler import explore
from metadoe.workbench._report import report

__all__ = ["course", "explore", "report"]
