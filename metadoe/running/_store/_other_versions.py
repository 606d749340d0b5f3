"""Comparing a study with a store that another version of metadoe wrote."""

import functools
import json
import time
from typing import Any

import numpy as np

from metadoe.running._calling import (
    Command,
    Failure,
    Job,
    Point,
    global_state_kept,
    meter_of,
    one_thread,
    unwrapped,
)
from metadoe.running._store._database import Database, outcome_of
from metadoe.running._store._first_release import first_release_parts
from metadoe.running._store._own_objects import is_own
from metadoe.running._store._values import INTERNAL

# Longer lets more stores be checked in full, and keeps the user waiting.
_REPLAY_SECONDS = 2.0


def translate(
    study: dict[str, Any], parts: dict[str, str], job: Job
) -> tuple[dict[str, str], set[str]]:
    """The stored digests in today's terms, and the names of the parts that cannot be compared.

    Those parts hold metadoe's internals, so a digest that differs may or may not mean a change.
    They are given today's digests.
    """
    stored, comparable, doubtful = dict(study["parts"]), parts, set()
    if "parts_version" not in study:  # the first release wrote it
        comparable = first_release_parts(job, stored)
        # It may have stored these as the runs of an earlier call had left them.
        doubtful = set(study.get("unsteady", ()))
        # It also digested metadoe's own code, wherever that was the simulation.
        if "the class MetadoeError" in stored and is_own(_owner(job)):
            arguments = {name for name in stored if name.startswith(("fixed[", "the argument "))}
            stored = {name: stored[name] for name in stored.keys() & {*parts, *arguments}}
    translated, unknown = dict(parts), set()
    for name in {*stored, *comparable}:
        then, now = stored.get(name), comparable.get(name)
        if then and now and then.removeprefix(INTERNAL) == now.removeprefix(INTERNAL):
            continue
        if name in doubtful or (then and now and now.startswith(INTERNAL)):
            unknown |= {name} & parts.keys()
        elif then is not None:
            translated[name] = then
        else:
            translated.pop(name, None)
    return translated, unknown


def replays(database: Database, job: Job, seed: int) -> bool | None:
    """Whether one of metadoe's own simulations gives the stored runs again; None if not known."""
    simulation = job.simulation
    if not type(_owner(job)).__module__.startswith("metadoe.") or isinstance(simulation, Command):
        return None
    if job.uncertain:
        return None
    if meter := meter_of(unwrapped(simulation)):
        simulation = functools.partial(meter.uncharged, **getattr(simulation, "keywords", {}))
    job, deadline = Job(simulation, job.factors, job.fixed), time.monotonic() + _REPLAY_SECONDS
    rows = database.execute(
        "SELECT setting, label, repeat, common, replication, outcome"
        " FROM runs JOIN points ON point = id WHERE outcome LIKE '{%'"
    )
    with one_thread(), global_state_kept():
        for text, label, repeat, common, replication, outcome in rows:
            setting = json.loads(text)
            if time.monotonic() > deadline or setting.keys() != job.factors:
                return None
            point = Point.of(seed, 0, setting, label, repeat, bool(common))
            ((_, again),) = job.outcomes([(point, replication)])
            if not _agree(outcome_of(json.loads(outcome)), again):
                return False
    return True


def _owner(job: Job) -> Any:
    """The function or object that is called, or the object whose method is."""
    simulation = unwrapped(job.simulation)
    return getattr(simulation, "__self__", simulation)


def _agree(stored: Any, again: Any) -> bool:
    if isinstance(again, Failure) or stored.keys() != again.keys():
        return False
    return all(np.allclose(stored[name], again[name], rtol=1e-9, atol=1e-14) for name in stored)
