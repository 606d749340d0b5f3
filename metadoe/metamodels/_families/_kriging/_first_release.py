"""Kriging as the first release pickled it: one of scikit-learn's Gaussian processes."""

from typing import Any

import numpy as np

from metadoe.display import number
from metadoe.metamodels._families._kriging._average import Average, Member, Scale
from metadoe.metamodels._families._kriging._process import Kernel, Process
from metadoe.metamodels._inference import CorrelatedNoise


def converted_kriging(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of today's `KrigingFit`, with the same predictions and bands."""
    sample, noise, fitted, unit = old["sample"], old["noise"], old["process"], float(old["scale"])
    x, signal = fitted.X_train_, fitted.kernel_.k1
    lengths = np.broadcast_to(signal.k2.length_scale, x.shape[1])
    kernel = Kernel(old["kind"], lengths, float(signal.k1.constant_value))
    variances, root, df = np.zeros(len(x)), None, max(len(sample.cell) - 2.0, 1.0)
    if isinstance(noise, CorrelatedNoise):
        variances, df = noise.variances / sample.total / unit**2, noise.df
        root = noise.root / np.sqrt(sample.total)[:, None] / unit
    member = Member(
        Process(kernel, x, fitted.L_, fitted.alpha_),
        Scale("raw", float(old["centre"]), unit),
        old["shifts"] / unit,
        variances,
        root,
    )
    if sample.pure_df:
        label = "none" if sample.deterministic else noise.label.partition(",")[0]
    elif old["nugget"]:
        label = f"estimated at sd {number(unit * float(np.sqrt(old['nugget'])), 3)}"
    else:
        label = "none found, so it interpolates"
    kept = {name: old[name] for name in ("family", "sample", "title")}
    return kept | {"average": Average([member], 0.0, 1.0, df, df), "noise_label": label}
