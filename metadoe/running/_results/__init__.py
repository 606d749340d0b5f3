"""The runs of an experiment, in memory and as a file."""

from metadoe.running._results._failures import bias_of
from metadoe.running._results._results import (
    Results,
    caveats_of,
    doubts_of,
    load,
    random_numbers_of,
)
from metadoe.running._results._saving import DocumentFormat, write_document
from metadoe.running._results._series import comparable, steps_of
