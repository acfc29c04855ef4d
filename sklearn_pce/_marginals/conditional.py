"""The distribution of some inputs under a Gaussian copula, once the values of others are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .._types import Floats
from .copula import Pairs, linked, matrix_of
from .marginal import Marginal, blaming, parts
from .moved import with_mixed_scores
from .quadrature import measure_of, quick_distribution

_OPEN = 1e-15  # the ends of the unit interval map to infinity
_NARROW = 1e-9  # a value with less probability is treated as a continuous one
_ROUND_OFF = 1e-12
_N_NODES = 512  # for the scores of the discrete inputs that are held
_WIDTH = 1.7  # the outermost of those then lies beyond a score of five


def cells(marginal: Marginal, x: Floats) -> tuple[Floats, Floats]:
    """Return the probabilities below and up to each x, or the nearest value of a discrete input."""
    distribution = quick_distribution(parts(marginal).distribution)
    low, high = marginal.support()
    slack = 1e-9 * np.abs(x).max(initial=0)
    below = distribution.cdf(x)
    is_far = ((below < 1e-15) & np.isinf(low)) | ((below > 1 - 1e-15) & np.isinf(high))
    for value in x[is_far | (x < low - slack) | (x > high + slack)]:
        raise ValueError(f"{value:.6g} lies outside its marginal, where its partners have no law")
    if not distribution.discrete:
        return below, below
    atoms = measure_of(distribution)
    nearest = np.searchsorted((atoms.nodes[1:] + atoms.nodes[:-1]) / 2, x)
    ends = np.r_[0, np.cumsum(atoms.masses)] / atoms.masses.sum()
    return ends[nearest], ends[nearest + 1]


@dataclass(frozen=True, eq=False)
class ConditionalDistribution:
    """The other inputs have these marginals, whose normal scores have this mean and covariance."""

    marginals: list[Marginal]
    mean: Floats
    covariance: Floats
    is_approximate: bool = False  # in the dependence among them


def conditional_distribution(
    marginals: Sequence[Marginal], names: Sequence[str], pairs: Pairs, held: Mapping[int, float]
) -> ConditionalDistribution:
    """Return the distribution of the inputs that are not held."""
    others = [j for j in range(len(names)) if j not in held]
    known = [j for j in linked(pairs, np.array(others, dtype=int)).tolist() if j in held]
    n_known = len(known)
    matrix = matrix_of(pairs, np.array([*known, *others], dtype=int))
    cross = matrix[:n_known, n_known:]
    slopes = np.linalg.solve(matrix[:n_known, :n_known], cross)
    covariance = matrix[n_known:, n_known:] - slopes.T @ cross
    ends = np.zeros((n_known, 2))
    for k, j in enumerate(known):
        with blaming(names[j]):
            ends[k] = np.ravel(cells(marginals[j], np.array([held[j]])))
    scores, weights = _held_scores(ends, matrix[:n_known, :n_known])
    means = scores @ slopes
    mean = weights @ means
    found = [marginals[j] for j in others]
    if len(weights) == 1:
        return ConditionalDistribution(found, mean, covariance)
    # The scores of the partners are a mixture of normals, and so those get marginals of their own.
    total = covariance + (means - mean).T * weights @ (means - mean)
    partners = np.flatnonzero(np.ptp(means, axis=0) > _ROUND_OFF)
    units = np.ones(len(others))
    for k in partners.tolist():
        found[k] = with_mixed_scores(found[k], means[:, k], weights, covariance[k, k] ** 0.5)
        mean[k] = 0
        units[k] = total[k, k] ** 0.5
    is_approximate = np.count_nonzero(total[partners]) > len(partners)
    return ConditionalDistribution(
        found, mean, total / np.outer(units, units), bool(is_approximate)
    )


def _held_scores(ends: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """Return weighted rows of the held inputs' scores, given the probabilities at their ends.

    A continuous value fixes its score, but a discrete one only confines it to an interval. Those
    are drawn in turn, each given the ones before (Geweke, Hajivassiliou and Keane).
    """
    limits = ndtri(ends.clip(_OPEN, 1 - _OPEN))
    is_interval = ends[:, 1] - ends[:, 0] > _NARROW
    if not is_interval.any():
        return limits[None, :, 0], np.ones(1)
    order = np.argsort(is_interval, kind="stable")
    factor = np.linalg.cholesky(matrix[np.ix_(order, order)])
    # Points from a wider normal distribution, with weights, also reach the far end of an open interval.
    unit = qmc.Sobol(int(is_interval.sum()), scramble=False).random(_N_NODES) + 0.5 / _N_NODES
    wide = _WIDTH * ndtri(unit)
    weights = np.exp((_WIDTH**-2 - 1) * np.square(wide).sum(axis=1) / 2)
    shares = iter(ndtr(wide).T)
    normals = np.zeros((_N_NODES, len(order)))
    for place, k in enumerate(order.tolist()):
        centre = normals @ factor[place]
        low, high = (limits[k, :, None] - centre) / factor[place, place]
        if not is_interval[k]:
            normals[:, place] = low
            continue
        # An interval above the centre is mirrored, as the CDF has its digits in the lower tail.
        sign = np.where(low > 0, -1, 1)
        start = ndtr(sign * low)
        stop = ndtr(sign * high)
        weights = weights * (np.abs(stop - start) + 1e-300)
        drawn = start + (stop - start) * next(shares)
        normals[:, place] = sign * ndtri(drawn.clip(1e-300, 1 - _OPEN))
    return (normals @ factor.T)[:, np.argsort(order)], weights / weights.sum()
