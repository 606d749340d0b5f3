"""`trade_off`: the settings that best balance two or three responses, within a budget of runs."""

from collections.abc import Callable, Mapping
from typing import Any

from metadoe.designs import Region, Rule
from metadoe.errors import ArgumentError, shown
from metadoe.factors import FactorsLike, warn_of_ranges_as_lists
from metadoe.running import Runner, one_thread
from metadoe.search._limits import parse_limits
from metadoe.search._multi_response import ParetoSearch, TradeOff
from metadoe.search._objective import Objective
from metadoe.search._previous import Previous
from metadoe.surfaces import parse_goal


def trade_off(
    simulation: Callable[..., Any],
    factors: FactorsLike,
    goals: Mapping[str, str | float],
    *,
    budget: int,
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    allowed: Rule | None = None,
    previous: Any = None,
    seed: int | None = None,
    fixed: Mapping[str, Any] | None = None,
    uncertain: Any = None,
    responses: Any = None,
    workers: int = 1,
    executor: Any = None,
    store: Any = None,
    on_error: str | None = None,
    timeout: float | None = None,
    progress: bool | None = None,
) -> TradeOff:
    """Search for the Pareto front: the settings where no mean can improve unless another worsens.

    `goals` maps two or three responses to "max", "min" or a target value. `budget` counts every
    call of the simulation. Half of it goes to fresh runs at the settings of `.front`, from which
    their intervals come; a deterministic simulation needs none. The other options are those of
    `md.optimize`.

    >>> def shop(staff, rng):
    ...     return {"cost": 20 * staff, "wait": rng.gamma(50, 0.2 / staff)}
    >>> goals = {"cost": "min", "wait": "min"}
    >>> found = trade_off(shop, {"staff": [1, 2, 4]}, goals, budget=60, seed=1)
    >>> found.front["cost"].tolist()
    [20.0, 40.0, 80.0]
    """
    aims = _parse_goals(goals)
    warn_of_ranges_as_lists(factors, "the front can hold only corners")
    with Runner(
        simulation,
        factors,
        seed=seed,
        fixed=fixed,
        uncertain=uncertain,
        responses=responses,
        workers=workers,
        executor=executor,
        store=store,
        on_error="record" if on_error is None else on_error,
        timeout=timeout,
        progress=progress,
    ) as runner:
        bounds, first = parse_limits(limits, runner.factors), next(iter(aims))
        region = Region(runner.factors, allowed, fixed)
        known = (
            None
            if previous is None
            else Previous(previous, simulation, region, fixed, first, runner.uncertain)
        )
        objective = Objective(
            runner,
            first,
            aims[first],
            budget,
            warns=on_error is None,
            region=region,
            previous=known,
        )
        with one_thread():
            return ParetoSearch(objective, objective.start(None), aims, bounds).finish()


def _parse_goals(goals: Any) -> dict[str, str | float]:
    if not isinstance(goals, Mapping) or not all(name and isinstance(name, str) for name in goals):
        raise ArgumentError(
            f"goals must be a dict such as {{'cost': 'min', 'wait': 'min'}}, not {shown(goals)}."
        )
    if len(goals) not in (2, 3):
        remedy = "Put the others in limits=." if len(goals) > 3 else "For one, use md.optimize."
        raise ArgumentError(f"A trade-off takes two or three goals, not {len(goals)}. {remedy}")
    return {name: parse_goal(goal) for name, goal in goals.items()}
