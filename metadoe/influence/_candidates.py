"""Likely factors, from a random two-level design that may have fewer runs than factors."""

import numpy as np
import scipy

from metadoe.factors import Array
from metadoe.influence._effects import Effects

BLOCK = 8  # runs that share random numbers; more cancel more noise, and see fewer scenarios
PATIENCE = 4  # picks to try before one is clear, since several large effects hide each other
FALSE_CANDIDATES = 0.1  # expected in a study; more find weaker effects, and waste runs


def candidates(effects: Effects, factors: list[int], runs: int) -> dict[int, float]:
    """The factors that forward selection picks, each with its effect in standard deviations."""
    blocks, k = runs // BLOCK, len(effects.inputs)
    balanced = np.broadcast_to(np.arange(BLOCK)[:, None] % 2, (blocks, BLOCK, k))
    high = effects.runs.study.rng(3).permuted(balanced, axis=1)
    settings = np.where(high, effects.grid[-1], effects.grid[0])
    y = effects.runs.at(settings, 4 * np.arange(blocks)[:, None] + 3)
    worked = np.isfinite(y)

    def within_blocks(values: Array) -> Array:
        values = np.where(worked[..., None], values, 0.0)
        means = values.sum(axis=1) / np.maximum(worked.sum(axis=1, keepdims=True), 1)
        return np.asarray((values - means[:, None])[worked])

    x, residuals = within_blocks(high[..., factors]), within_blocks(y[..., None])[:, 0]
    df, least = len(x) - blocks, 1e-12 * (residuals @ residuals)
    gains: dict[int, float] = {}
    kept, variance = 0, 1.0
    for _ in range(min(len(factors), df // 4, 100)):
        if residuals @ residuals <= least:
            break
        squares = np.sum(x**2, axis=0)
        gain = (residuals @ x) ** 2 / np.where(squares > 1e-6, squares, np.inf)
        best = int(gain.argmax())
        if not gain[best]:
            break
        direction = x[:, best] / np.sqrt(squares[best])
        residuals = residuals - direction * (direction @ residuals)
        x -= np.outer(direction, direction @ x)
        gains[factors[best]], df = gain[best], df - 1
        left = float(max(residuals @ residuals, least)) / df
        if gain[best] > scipy.special.stdtrit(df, FALSE_CANDIDATES / 2 / len(factors)) ** 2 * left:
            kept, variance = len(gains), left
        elif kept or len(gains) == PATIENCE:
            break
    return {i: 2 * float(np.sqrt(gains[i] / variance / len(x))) for i in list(gains)[:kept]}
