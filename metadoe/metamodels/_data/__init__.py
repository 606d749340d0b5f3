"""From the user's data to a checked sample, one way: source, table, roles, sample."""

from metadoe.metamodels._data._checking import read_sample
from metadoe.metamodels._data._distributions import DISTRIBUTIONS
from metadoe.metamodels._data._roles import Variables
from metadoe.metamodels._data._sample import (
    ROUNDING,
    Index,
    Mask,
    Sample,
    beside,
    group,
    r_squared,
    replication_root,
)
from metadoe.metamodels._data._source import as_runs, numbers_in, read_file, read_source
from metadoe.metamodels._data._statistic import of_statistic
