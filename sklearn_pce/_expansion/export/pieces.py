"""Approximate a variable that needs a CDF by piecewise polynomials, since exports lack SciPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import ndtr

from ..._marginals.distributions import MAX_SCORE, TabulatedDistribution
from ..._marginals.quadrature import quick_distribution
from ..._marginals.variables import CdfVariable, ScoreVariable
from ..._types import Floats

DEGREE = 9  # of each piece
# A piece is done once its largest error is below this.
_TOLERANCE = 5e-14
# An error below this is taken for noise in the CDF, if halving the piece did not reduce it.
_NOISY = 1e-10
# Halving has not reduced an error that stays above this share of the one before.
_STALLED = 0.7
# The relative rounding error that is allowed for in x.
_ROUNDING = 4e-16
# A workbook takes numbers for equal if their relative difference is well below this.
_SAME = 2e-14
# A CDF that leaves more unfinished pieces than this is refused.
_MOST_PIECES = 20_000
# The Chebyshev points at which each piece is fitted and checked.
_NODES = np.cos(np.pi * np.arange(3 * DEGREE + 1) / (3 * DEGREE))


@dataclass(frozen=True, eq=False)
class Pieces:
    """Between two `edges`, a polynomial in a position from -1 to 1. Beyond all, a constant."""

    edges: Floats
    coefficients: Floats  # a row for each piece, the highest power first

    @classmethod
    def of(cls, variable: CdfVariable | ScoreVariable) -> "Pieces":
        """Fit each interval, and split those that are not accurate enough until all are."""
        edges = _first_edges(variable)
        low = edges[:-1]
        high = edges[1:]
        previous_errors = np.full(len(edges) - 1, np.inf)
        powers = polynomial.polyvander(_NODES, DEGREE)
        starts = []
        rows = []
        while len(low):
            values = variable(np.outer(1 - _NODES, low) / 2 + np.outer(1 + _NODES, high) / 2)
            coef = np.linalg.lstsq(powers, values - values[0])[0]
            coef[0] += values[0]
            errors = np.abs(powers @ coef - values).max(axis=0)
            # Next to a bound that is not zero, x itself has few digits left.
            magnitudes = np.maximum(np.abs(low), np.abs(high)).clip(1e-290)
            rounding = _ROUNDING * magnitudes / (high - low)
            is_accurate = errors < _TOLERANCE + rounding * np.ptp(values, axis=0)
            is_too_narrow = rounding > _ROUNDING / _SAME
            is_noise = (errors < _NOISY) & (errors > _STALLED * previous_errors)
            is_done = is_accurate | is_too_narrow | is_noise
            starts.append(low[is_done])
            rows.append(coef.T[is_done, ::-1])
            low = low[~is_done]
            high = high[~is_done]
            previous_errors = np.tile(errors[~is_done], 2)
            geometric = np.sqrt(np.abs(low)) * np.sqrt(np.abs(high))
            middle = np.where((low > 0) & (high > 4 * low), geometric, (low + high) / 2)
            low = np.r_[low, middle]
            high = np.r_[middle, high]
            if len(low) > _MOST_PIECES:
                raise ValueError(f"the CDF of {variable.distribution} is too rough to export")
        all_starts = np.concatenate(starts)
        order = np.argsort(all_starts)
        beyond = edges[[0, -1]] + (1 + np.abs(edges[[0, -1]])) * [-1, 1]
        below, above = np.pad(variable(beyond)[:, None], ((0, 0), (DEGREE, 0)))
        coefficients = np.vstack([below, np.vstack(rows)[order], above])
        return cls(np.r_[beyond[0], all_starts[order], edges[-1], beyond[1]], coefficients)


def _first_edges(variable: CdfVariable | ScoreVariable) -> Floats:
    """Return the edges to start from, which extend as far as the normal score changes."""
    distribution: Any = variable.distribution
    if isinstance(variable, CdfVariable):
        distribution = quick_distribution(distribution)
    if isinstance(distribution, TabulatedDistribution):
        return np.array(distribution.values)
    tails = ndtr(-np.r_[np.arange(0.25, MAX_SCORE, 0.5), MAX_SCORE, MAX_SCORE + 0.2])
    edges = np.r_[distribution.call("ppf", tails), distribution.call("isf", tails)]
    low, high = distribution.support()
    inside = low * (1 + _SAME * np.sign(low)), high * (1 - _SAME * np.sign(high))
    return np.unique(edges[np.isfinite(edges)].clip(*inside))
