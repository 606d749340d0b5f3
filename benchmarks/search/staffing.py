"""Staffing problems whose true means are known exactly, although their runs come from queues.

Each department's queue is simulated in advance for `DAYS` days at each number of staff. A run then
draws one of those days for each department, so the true mean is the mean over the stored days.
"""

import functools
import itertools

import numpy as np

import metadoe as md

DAYS = 1500
NAMES = ("a", "b", "c")


def _days(rng, load, staff, customers, cv, patience):
    """By staff and day: the mean wait, and the share served within `patience`. Service takes 1."""
    free = np.where(np.arange(staff.max()) < staff[:, None, None], np.zeros((DAYS, 1)), np.inf)
    free = free.reshape(-1, staff.max()).astype(np.float32)
    rows, clock = np.arange(len(free)), np.zeros(DAYS)
    waited, prompt = np.zeros((2, len(free)))
    for _ in range(customers):
        clock += rng.exponential(1 / load, DAYS)
        arrival, first = np.tile(clock, len(staff)), free.argmin(axis=1)
        wait = np.maximum(free[rows, first] - arrival, 0)
        free[rows, first] = arrival + wait + np.tile(rng.gamma(cv**-2, cv**2, DAYS), len(staff))
        waited += wait
        prompt += wait <= patience
    return waited.reshape(-1, DAYS) / customers, prompt.reshape(-1, DAYS) / customers


class Staffing:
    """Three departments with loads, wages, ranges and a length of day drawn from `seed`."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.loads = rng.uniform(2, 11, 3)
        self.wages = rng.integers(10, 30, 3)
        self.shares = self.loads / self.loads.sum()
        self.lows = np.maximum(self.loads * rng.uniform(0, 0.7), 1).astype(int)
        self.highs = (self.loads * rng.uniform(1.4, 2) + 5).astype(int)
        self.length, self.cv, self.seed = rng.uniform(8, 25), rng.uniform(0.6, 1.4), seed
        self.factors = {
            name: md.Factor(int(low), int(high), integer=True)
            for name, low, high in zip(NAMES, self.lows, self.highs, strict=True)
        }

    @functools.cached_property
    def _stored(self):
        rng = np.random.default_rng([self.seed, 1])
        return [
            _days(rng, load, np.arange(low, high + 1), int(load * self.length), self.cv, 0.2)
            for load, low, high in zip(self.loads, self.lows, self.highs, strict=True)
        ]

    def _responses(self, staff, days):
        waits, prompt = (
            np.array([self._stored[j][i][staff[j] - self.lows[j], days[j]] for j in range(3)])
            for i in range(2)
        )
        wait = self.shares @ waits
        cost = float(self.wages @ staff)
        return {
            "cost": cost,
            "wait": wait,
            "service": self.shares @ prompt,
            "good_day": 1.0 * (waits < 0.3).prod(axis=0),
            "total_cost": cost + 0.2 * self.wages.mean() * self.loads.sum() * wait,
            **{f"wait_{name}": each for name, each in zip(NAMES, waits, strict=True)},
        }

    def simulation(self, a, b, c, rng):
        return self._responses((a, b, c), rng.integers(DAYS, size=3))

    @functools.cache  # noqa: B019
    def mean(self, a, b, c):
        days = self._responses((a, b, c), [slice(None)] * 3)
        good = np.prod([np.mean(days[f"wait_{name}"] < 0.3) for name in NAMES])
        return {name: float(np.mean(each)) for name, each in days.items()} | {"good_day": good}

    def settings(self):
        ranges = (range(low, high + 1) for low, high in zip(self.lows, self.highs, strict=True))
        return [dict(zip(NAMES, staff, strict=True)) for staff in itertools.product(*ranges)]
