"""Spending runs of a simulation to find its best setting."""

from metadoe.search._calibration import calibrate
from metadoe.search._optimize import TextbookSearch, optimize
from metadoe.search._trade_off import trade_off

__all__ = ["TextbookSearch", "calibrate", "optimize", "trade_off"]
