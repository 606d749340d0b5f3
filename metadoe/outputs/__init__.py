"""Statistics of simulation output: intervals, comparisons of systems, and steady state."""

from metadoe.outputs._compare import Comparison, Comparisons, compare, compare_all
from metadoe.outputs._cyclic import CyclicSteadyState, cyclic_steady_state
from metadoe.outputs._intervals import (
    Interval,
    Intervals,
    joint_intervals,
    mean_interval,
    proportion_interval,
    quantile_interval,
    replications_needed,
)
from metadoe.outputs._intervals import doubts_about as doubts_about
from metadoe.outputs._intervals import interval_among as interval_among
from metadoe.outputs._means import MIN_EVENTS as MIN_EVENTS
from metadoe.outputs._means import MIN_IDENTICAL_RUNS as MIN_IDENTICAL_RUNS
from metadoe.outputs._means import Doubt as Doubt
from metadoe.outputs._means import Means as Means
from metadoe.outputs._means import chance_ends as chance_ends
from metadoe.outputs._means import means_by_point as means_by_point
from metadoe.outputs._means import means_of as means_of
from metadoe.outputs._means import multiples as multiples
from metadoe.outputs._select import Selection, select_best
from metadoe.outputs._statistics import Statistic as Statistic
from metadoe.outputs._steady_state import (
    SteadyState,
    replication_deletion,
    run_to_precision,
    steady_response,
    steady_state,
)
from metadoe.outputs._time_averages import time_average, window_averages
from metadoe.outputs._warmup import Warmup, warmup

__all__ = [
    "Comparison",
    "Comparisons",
    "CyclicSteadyState",
    "Interval",
    "Intervals",
    "Selection",
    "SteadyState",
    "Warmup",
    "compare",
    "compare_all",
    "cyclic_steady_state",
    "joint_intervals",
    "mean_interval",
    "proportion_interval",
    "quantile_interval",
    "replication_deletion",
    "replications_needed",
    "run_to_precision",
    "select_best",
    "steady_response",
    "steady_state",
    "time_average",
    "warmup",
    "window_averages",
]
