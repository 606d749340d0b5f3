"""The profiler, reports and the command line."""

from metadoe.workbench._cli import main
from metadoe.workbench._profiler import explore
from metadoe.workbench._report import report

__all__ = ["explore", "main", "report"]
