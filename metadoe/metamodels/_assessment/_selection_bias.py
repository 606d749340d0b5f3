"""How much the prediction at a best setting owes to its having been picked as the best."""

import numpy as np
import scipy

from metadoe.factors import Array
from metadoe.metamodels._inference import LinearFit, Predictor

_DRAWS = 2000  # More steady the level, and take longer.
_NOTICEABLE = 0.965  # A level below this is within the draws' own error of 95%.


def level_after_choice(predictor: Predictor, candidates: Array, sign: float) -> float:
    """The level whose interval has a 95% end on the worse side, at the best of the candidates.

    The best is that with the highest sign * prediction. The choice is repeated on surfaces drawn
    from the estimates' errors, to see by how many standard errors the winner is overrated.
    """
    fit = predictor
    if not isinstance(fit, LinearFit) or not fit.has_errors or len(candidates) < 2:
        return 0.95
    loadings = fit.matrix(candidates) @ fit.solution.inverse @ fit.root
    errors, mean = np.linalg.norm(loadings, axis=1), sign * fit.mean(candidates)
    if not (errors > fit.rounding).all() or not (spread := mean.var()):
        return 0.95
    # Noise makes the fitted surface more peaked than the true one, so that share is taken out.
    mean *= np.sqrt(max(1 - loadings.var(axis=0).sum() / spread, 0))
    noise = loadings @ np.random.default_rng(0).standard_normal((loadings.shape[1], _DRAWS))
    winners = np.argmax(mean[:, None] + noise, axis=0)
    overrated = np.quantile(noise[winners, np.arange(_DRAWS)] / errors[winners], 0.975)
    level = float(2 * scipy.special.ndtr(overrated) - 1)
    return level if level > _NOTICEABLE else 0.95
