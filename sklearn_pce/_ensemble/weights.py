"""Weights for members, from their held-out residuals."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from .._runs.cross_validation import error_of
from .._types import Floats
from .pipeline import Entry

# Before the residuals are seen, each weight is its prior share give or take this much. With noise
# they say little, and weights that followed them closely would overfit.
_WEIGHT_DEVIATION = 0.25
# Under Student's loss, a squared residual of this many times the usual one counts half.
_OUTLYING = 2.0
# Steps of iterative reweighting, which settle that loss.
_REWEIGHTINGS = 8
# That loss may raise the mean squared error to at most this many times the first member's.
_MOST_RISE = 1.1


def equal_prior(entries: Sequence[Entry], residuals: Floats) -> Floats:
    """Weigh members of which nothing is known beforehand."""
    return convex_weights(residuals, np.zeros(len(entries)), np.ones(len(entries)))


def convex_weights(
    residuals: Floats, charges: Floats, prior: Floats, is_robust: bool = False
) -> Floats:
    """Return weights that are not negative and sum to one, drawn towards the shares of `prior`.

    Each member has a row of `residuals`, and a charge that counts as one more residual. If it
    `is_robust`, the loss is Student's, so that a run which all members miss does not decide alone.
    """
    prior = prior / prior.sum()
    weights = least_squares_weights(np.c_[residuals, charges], prior)
    for _ in range(_REWEIGHTINGS if is_robust else 0):
        squares = np.square(weights @ residuals)
        trust = 1 / np.sqrt(1 + squares / (_OUTLYING * np.quantile(squares, 0.7) + 1e-300))
        reweighted = least_squares_weights(np.c_[trust * residuals, charges], prior)
        if error_of(reweighted @ residuals) > _MOST_RISE * error_of(residuals[0]):
            break
        weights = reweighted
    return weights


def least_squares_weights(residuals: Floats, prior: Floats) -> Floats:
    n_members, n_residuals = residuals.shape
    norms = np.linalg.norm(residuals, axis=1) + 1e-150
    to_prior = (np.eye(n_members) - prior[:, None]) / (_WEIGHT_DEVIATION * n_residuals**0.5)
    # A row that asks for a sum of one changes only the scale of the solution.
    matrix = np.vstack([residuals.T / norms.min(), to_prior, np.ones(n_members)])
    targets = np.r_[np.zeros(len(matrix) - 1), 1]
    weights = nnls(matrix * (norms.min() / norms), targets)[0] / norms
    return weights / weights.sum()
