"""A variable that rests on a distribution's CDF, as pieces of polynomials, since no target has SciPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import ndtr

from ..._marginals.distributions import MAX_SCORE, TabulatedDistribution
from ..._marginals.quadrature import quick_distribution
from ..._marginals.variables import CdfVariable, ScoreVariable
from ..._types import Floats

DEGREE = 9
# up to the second, a piece that halving does not mend is noise
_TOLERANCE = 5e-14
_NOISY = 1e-10
_SAME = 2e-14  # a workbook takes numbers for equal that are much closer than this
_MOST_PIECES = 20_000
_NODES = np.cos(np.pi * np.arange(3 * DEGREE + 1) / (3 * DEGREE))


@dataclass(frozen=True, eq=False)
class Pieces:
    """Between two `edges`, a polynomial in a position from -1 to 1. Beyond all, a constant."""

    edges: Floats
    coefficients: Floats  # a row for each piece, the highest power first

    @classmethod
    def of(cls, variable: CdfVariable | ScoreVariable) -> "Pieces":
        edges = _first_edges(variable)
        low = edges[:-1]
        high = edges[1:]
        before = np.full(len(edges) - 1, np.inf)
        powers = polynomial.polyvander(_NODES, DEGREE)
        starts = []
        rows = []
        while len(low):
            values = variable(np.outer(1 - _NODES, low) / 2 + np.outer(1 + _NODES, high) / 2)
            coef = np.linalg.lstsq(powers, values - values[0])[0]
            coef[0] += values[0]
            errors = np.abs(powers @ coef - values).max(axis=0)
            # Next to a bound that is not zero, x itself has few digits left.
            rounding = 4e-16 * np.maximum(np.abs(low), np.abs(high)).clip(1e-290) / (high - low)
            is_done = errors < _TOLERANCE + rounding * np.ptp(values, axis=0)
            is_done |= (rounding > 4e-16 / _SAME) | ((errors < _NOISY) & (errors > 0.7 * before))
            starts.append(low[is_done])
            rows.append(coef.T[is_done, ::-1])
            low = low[~is_done]
            high = high[~is_done]
            before = np.tile(errors[~is_done], 2)
            geometric = np.sqrt(np.abs(low)) * np.sqrt(np.abs(high))
            middle = np.where((low > 0) & (high > 4 * low), geometric, (low + high) / 2)
            low = np.r_[low, middle]
            high = np.r_[middle, high]
            if len(low) > _MOST_PIECES:
                raise ValueError(f"the CDF of {variable.distribution} is too rough to export")
        order = np.argsort(found := np.concatenate(starts))
        beyond = edges[[0, -1]] + (1 + np.abs(edges[[0, -1]])) * [-1, 1]
        below, above = np.pad(variable(beyond)[:, None], ((0, 0), (DEGREE, 0)))
        coefficients = np.vstack([below, np.vstack(rows)[order], above])
        return cls(np.r_[beyond[0], found[order], edges[-1], beyond[1]], coefficients)


def _first_edges(variable: CdfVariable | ScoreVariable) -> Floats:
    """Reach as far as the normal score changes."""
    distribution: Any = (
        quick_distribution(variable.distribution)
        if isinstance(variable, CdfVariable)
        else variable.distribution
    )
    if isinstance(distribution, TabulatedDistribution):
        return np.array(distribution.values)
    tails = ndtr(-np.r_[np.arange(0.25, MAX_SCORE, 0.5), MAX_SCORE, MAX_SCORE + 0.2])
    edges = np.r_[distribution.call("ppf", tails), distribution.call("isf", tails)]
    low, high = distribution.support()
    inside = low * (1 + _SAME * np.sign(low)), high * (1 - _SAME * np.sign(high))
    return np.unique(edges[np.isfinite(edges)].clip(*inside))
