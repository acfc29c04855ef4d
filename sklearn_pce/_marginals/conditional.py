"""The normal scores of some inputs, once those of others are known."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from .._types import Floats, Ints
from .copula import Pairs, matrix_of
from .marginal import Marginal, blaming, parts
from .quadrature import measure_of, quick_law


def cells(marginal: Marginal, x: Floats) -> tuple[Floats, Floats]:
    """Return the probabilities below and up to each x, or the nearest value of a discrete input."""
    law, (low, high) = quick_law(parts(marginal).law), marginal.support()
    slack, below = 1e-9 * np.abs(x).max(initial=0), law.cdf(x)
    is_far = ((below < 1e-15) & np.isinf(low)) | ((below > 1 - 1e-15) & np.isinf(high))
    for value in x[is_far | (x < low - slack) | (x > high + slack)]:
        raise ValueError(f"{value:.6g} lies outside its marginal, where its partners have no law")
    if not law.discrete:
        return below, below
    atoms = measure_of(law)
    nearest = np.searchsorted((atoms.nodes[1:] + atoms.nodes[:-1]) / 2, x)
    ends = np.r_[0, np.cumsum(atoms.masses)] / atoms.masses.sum()
    return ends[nearest], ends[nearest + 1]


def _score(marginal: Marginal, x: float) -> tuple[float, float]:
    """Return the mean and variance of the score. A discrete value only confines it to a cell."""
    (below,), (upto,) = cells(marginal, np.array([x]))
    a, b = ndtri(np.clip([below, upto], 1e-15, 1 - 1e-15))
    if upto - below < 1e-9:
        return float(a), 0.0
    at_a, at_b = np.exp(-np.square([a, b]) / 2) / np.sqrt(2 * np.pi) / (upto - below)
    return at_a - at_b, max(1 + a * at_a - b * at_b - (at_a - at_b) ** 2, 0)


def conditional_scores(
    marginals: Sequence[Marginal],
    names: Sequence[str],
    pairs: Pairs,
    held: Mapping[int, float],
    others: Ints,
) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of the scores of the `others`."""
    known = sorted({k for pair in pairs for k in pair[:2]} & set(held))
    matrix, n_known = matrix_of(pairs, np.array([*known, *others], dtype=int)), len(known)
    cross, scores = matrix[:n_known, n_known:], np.zeros((2, n_known))
    slopes = np.linalg.solve(matrix[:n_known, :n_known], cross).T
    for k in np.flatnonzero(slopes.any(axis=0)).tolist():
        with blaming(names[known[k]]):
            scores[:, k] = _score(marginals[known[k]], held[known[k]])
    covariance = matrix[n_known:, n_known:] - slopes @ cross + slopes * scores[1] @ slopes.T
    return slopes @ scores[0], covariance
