"""The interactive profiler of fitted models."""

from metadoe.workbench._profiler._profiler import Profiler, explore, offline
