"""How the first release laid out metadoe's own objects, whose state its stores digested.

That state included whichever caches had been filled. So each likely set of caches is tried, and a
digest that none of them reproduces says nothing.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

from metadoe.running._store._own_objects import has_internals
from metadoe.running._store._values import members

_RENAMED = {
    "CorrelatedNoise": "Shared",
    "FourierBasis": "_Waves",
    "NamedPolynomial": "Named",
    "PooledNoise": "Pooled",
    "Provenance": "Record",
    "Reduced": "_Reduced",
    "ThroughOrigin": "_ThroughOrigin",
    "UnequalNoise": "Separate",
}
_LINEAR = (
    "_all_names _basis _closed_form _costs _family _intercept _kept _names _offered _owners "
    "_penalty _sample _solution _title _without | _fitted _noise _region _root"
)
# Each class's attributes, and after the bar its caches. Other classes are taken as they are.
_LAYOUTS = {
    "PolynomialModel": f"{_LINEAR} _natural _terms",
    "SplineModel": _LINEAR,
    "FourierModel": _LINEAR,
    "NonlinearModel": _LINEAR,
    "RadialModel": "_centres _family _heights _kernel _sample _slopes _smoothing | _fitted _region",
    "RegressorModel": "_centre _estimators _extra _family _sample _scale _shifts _title "
    "_unweighted | _fitted _region",
    "Sample": "block block_labels block_name cell classical coded factors notes observed power "
    "replication response settings weight weighting | _levels count deviation distinct mean point "
    "probes raw reach rounding squares total total_squares y",
    "Solution": "aliases inverse kept penalised q z | estimates explained leverage residuals used",
    "Pooled": "df label variances |",
    "Separate": "dfs label variances |",
    "Shared": "df label root variances |",
    "Results": "_design _failures _record _responses |",
    "Record": "common fixed notes repeats seed versions |",
    "Design": "_points _recipe _structure |",
    "Fraction": "columns signs | resolution",
    "Structure": "blocks coded core factors "
    "| centres complete corners cube fraction resolution two_ended",
}
# The caches that fitting filled, by family of model, and those that each later use added.
_FITTING = [
    "point distinct _levels",
    "point distinct _levels rounding probes reach",
    "point distinct _levels rounding",
    "point distinct rounding",
    "point distinct deviation squares",
    "point distinct",
    "",
]
_R2 = "_fitted deviation estimates rounding squares total_squares"
_INTERVALS = "_noise _root count deviation estimates squares"
_USES = [
    "_levels _region _terms estimates",  # predict
    f"{_R2} _levels _noise count distinct explained leverage point used",  # print
    _R2,
    _INTERVALS,
    f"{_INTERVALS} _natural",  # natural coefficients
    f"{_INTERVALS} _region raw",  # plot
    "estimates leverage raw residuals",  # cross-validate
    "centres complete corners cube fraction resolution two_ended",  # print a design
]
# These have no caches and the same private attributes today.
_UNCHANGED = {"_Interpolated", "PoissonProcess", "ARMA", "CorrelatedNormals", "MarkovianArrivals"}
_INTERPOLATED_DOC = (
    "Equal probability between each pair of neighbours. Unlike `rv_histogram`, it allows ties."
)


def likely_caches() -> list[frozenset[str]]:
    """Sets of caches that may have been filled, those of the fewest uses first."""
    found = {
        frozenset(" ".join(["y total mean", fitting, *uses]).split()): None
        for size in range(len(_USES) + 1)
        for uses in itertools.combinations(_USES, size)
        for fitting in _FITTING
    }
    return list(found)


def first_name(kind: type) -> str:
    return _RENAMED.get(kind.__qualname__, kind.__qualname__)


def is_unchanged(value: Any) -> bool:
    """Whether another digest of one of metadoe's objects means another value."""
    name = first_name(type(value))
    return name in _UNCHANGED or not (name in _LAYOUTS or has_internals(value))


def first_members(value: Any, filled: Callable[[str], bool]) -> list[Any]:
    """`members` as they were in the first release, with the caches that were `filled`."""
    name, predictor = first_name(type(value)), getattr(value, "__dict__", {}).get("_predictor")
    if predictor is not None:  # a model held its predictor's attributes itself
        name = type(predictor).__name__.removesuffix("Fit") + "Model"
    if name not in _LAYOUTS:
        found = list(members(value))
        if name == "_Interpolated":  # scipy copies the docstring into the object
            found[2] = found[2] | {"__doc__": _INTERPOLATED_DOC}
        return found
    always, cached = (part.split() for part in _LAYOUTS[name].split("|"))
    state = {}
    for word in [*always, *filter(filled, cached)]:
        if predictor is None:
            state[word] = getattr(value, word)
        else:
            state[word] = getattr(predictor.sample if word == "_region" else predictor, word[1:])
    return [_stand_in(name), (_stand_in(name),), state, [], []]


@functools.cache
def _stand_in(name: str) -> type:
    return type(name, (), {"__module__": "metadoe"})
