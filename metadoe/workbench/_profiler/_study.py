"""The factors, models and goals of a profiler, as the types in js/space.js have them."""

from typing import Any

import numpy as np

from metadoe.display import digits_for, number
from metadoe.factors import Array, Factors, stored_level
from metadoe.metamodels import CodedModel, Metamodel
from metadoe.surfaces import FactorDomain, Goal, Space

_OFF_THE_AXIS = 2  # the percentage of predictions beyond each end at first; more makes axes jump


def describe_study(space: Space, goals: list[Any]) -> dict[str, Any]:
    """`goals` has a described goal, or None, for each response."""
    predictions = space.predict(
        space.snap(np.random.default_rng(0).random((600, len(space.sides))))
    )
    limits = map(_axis, predictions.T, goals)
    models = [CodedModel(model) for model in space.models]
    responses = zip(space.models, models, space.labels, limits, strict=True)
    return {
        "factors": [_factor(side, space.factors) for side in space.sides],
        "responses": [
            {"label": label, "limits": ends, "codings": _codings(space, model)} | coded.portable()
            for model, coded, label, ends in responses
        ],
        "caveats": list(dict.fromkeys(each for model in models for each in model.caveats())),
    }


def _axis(predictions: Array, goal: Any) -> list[float]:
    """The first ends of a response's axis, which has room for its goal's handles."""
    known = predictions[np.isfinite(predictions)]
    values = [*np.percentile(known, [_OFF_THE_AXIS, 100 - _OFF_THE_AXIS])] if len(known) else [0, 1]
    values += [goal[name] for name in ("low", "target", "high") if goal and goal[name] is not None]
    low, high = float(min(values)), float(max(values))
    margin = 0.1 * (high - low if high - low > 1e-11 * abs(high) else abs(high) or 1)
    return [low - margin, high + margin]


def _factor(side: FactorDomain, factors: Factors) -> dict[str, Any]:
    levels = [stored_level(level) for level in side.levels]
    return {
        "name": side.name,
        "label": factors.label(side.name),
        "levels": [number(level, 12) for level in levels],
        "numbers": list(range(len(levels))) if side.text else levels,
        "digits": digits_for(side.low, side.high),
    } | {name: getattr(side, name) for name in ("low", "high", "log", "integer")}


def _codings(space: Space, model: Metamodel) -> list[dict[str, Any]]:
    names, found = [side.name for side in space.sides], []
    for name, factor in model.factors.items():
        levels = list(space.sides[j := names.index(name)].levels)
        centre, half = (0, 1) if levels else model.factors.scale(name)
        codes = model.factors.code_column(name, levels).tolist() if levels else None
        log = getattr(factor, "log", False)
        found.append({"factor": j, "codes": codes, "centre": centre, "half": half, "log": log})
    return found


def describe_goal(goal: Goal) -> dict[str, Any]:
    """The goal's arguments apart from its model, with a power for each side of the target."""
    values = {name: getattr(goal, name) for name in ("low", "target", "high", "importance")}
    powers = goal.power if isinstance(goal.power, tuple | list) else [goal.power] * 2
    numbers = {name: None if value is None else float(value) for name, value in values.items()}
    return numbers | {"power": [float(power) for power in powers]}
