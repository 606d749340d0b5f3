"""The profiler, reports, course assignments and the command line."""

__all__: list[str] = []
