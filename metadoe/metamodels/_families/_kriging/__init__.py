"""Kriging: an average of Gaussian processes through the points' means.

`_family` reads a `Sample`. From `_fitting` down, everything works on plain arrays.
"""

from metadoe.metamodels._families._kriging._average import Average, Member, Scale
from metadoe.metamodels._families._kriging._family import Kriging, KrigingFit, KrigingModel
from metadoe.metamodels._families._kriging._first_release import converted_kriging
from metadoe.metamodels._families._kriging._process import (
    Kernel,
    Process,
    correlation,
    factorise,
    shares,
)
