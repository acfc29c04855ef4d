"""Notice inputs that are clearly not independent."""

import numpy as np
from scipy import stats

from .._types import Floats

_WEAKEST = 0.2  # a weaker correlation moves an index by a few percent at most
_FALSE_ALARM_RATE = 1e-3  # for a whole table of independent columns
_MAX_ROWS, _MAX_PAIRS = 5000, 3  # enough to see the weakest; few enough to list
_INPUTS_AT_ONCE = 500  # bounds the memory for thousands of inputs


def correlated_pairs(X: Floats, in_use: np.ndarray) -> tuple[tuple[int, int, float], ...]:
    """Return the strongest rank correlations that touch an input in use and are not chance."""
    X = X[:: -(-len(X) // _MAX_ROWS)]
    n_rows, n_inputs = X.shape
    if n_rows < 8 or n_inputs < 2 or not len(in_use):
        return ()
    ranks = stats.rankdata(X, axis=0) - (n_rows + 1) / 2
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    n_pairs = n_inputs * (n_inputs - 1) / 2
    chance = np.tanh(stats.norm.isf(_FALSE_ALARM_RATE / n_pairs / 2) * np.sqrt(1.06 / (n_rows - 3)))
    found = {}
    for block in np.split(in_use, np.arange(_INPUTS_AT_ONCE, len(in_use), _INPUTS_AT_ONCE)):
        correlations = ranks[:, block].T @ ranks
        for row, j in np.argwhere(np.abs(correlations) > max(chance, _WEAKEST)).tolist():
            if (i := int(block[row])) != j:
                found[min(i, j), max(i, j)] = round(float(correlations[row, j]), 4)
    strongest = sorted(found, key=lambda pair: -abs(found[pair]))[:_MAX_PAIRS]
    return tuple((i, j, found[i, j]) for i, j in strongest)
