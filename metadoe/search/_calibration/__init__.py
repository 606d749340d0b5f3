"""Finding the setting at which a simulation matches observations."""

from metadoe.search._calibration._calibrate import calibrate

__all__ = ["calibrate"]
