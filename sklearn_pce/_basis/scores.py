"""From normal scores to standardised variables, and points that integrate over such scores."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .._marginals.marginal import Marginal, parts, quantiles
from .._marginals.quadrature import measure_of
from .._types import Floats, Ints

_GRID = np.linspace(-8, 8, 4097)  # linear interpolation on it keeps six digits


def sobol_points(n_points: int, n_dimensions: int, seed: int | np.random.Generator) -> Floats:
    """Return scrambled Sobol' points in the unit cube: the next power of two, which balances."""
    return qmc.Sobol(n_dimensions, seed=seed).random_base2(int(np.ceil(np.log2(n_points))))


def normal_points(
    n_points: int, n_dimensions: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return at least so many scrambled Sobol' points of a standard normal law, with weights.

    They are spread wider than that law, as polynomials have much of their variance in its tails.
    The width falls with the dimension, so that the weights stay within a few times each other.
    """
    unit = sobol_points(n_points, n_dimensions, rng)
    normals, width = ndtri(unit + 2.0**-31), 1 + 0.7 / n_dimensions**0.7
    weights = np.exp((1 - width**2) / 2 * (np.vecdot(normals, normals) - n_dimensions))
    return width * normals, weights / weights.sum()


class FromScores:
    """Maps the normal scores of some inputs to their z, far faster than SciPy's quantiles do."""

    def __init__(self, marginals: Sequence[Marginal], inputs: Ints) -> None:
        # For a discrete input, the scores at which its values change.
        self.edges: dict[int, Floats] = {}
        self._tables: dict[int, Floats] = {}
        for row, position in enumerate(inputs.tolist()):
            law, variable, polynomials, _, _ = parts(marginals[position])
            if law.discrete:
                atoms = measure_of(law)
                below = np.cumsum(atoms.masses / atoms.masses.sum())[:-1].clip(0, 1)
                self.edges[row] = np.r_[-np.inf, ndtri(below), np.inf]
                self._tables[row] = variable(atoms.nodes)
            elif polynomials.family != "hermite":  # for which z is the score
                self._tables[row] = variable(quantiles(marginals[position], ndtr(_GRID)))

    def __call__(self, scores: Floats) -> Floats:
        """`scores` has one row for each input."""
        z = scores.copy()
        for row, table in self._tables.items():
            if row in self.edges:
                z[row] = table[np.searchsorted(self.edges[row], z[row]) - 1]
            else:
                place = ((z[row] - _GRID[0]) / (_GRID[1] - _GRID[0])).clip(0, len(_GRID) - 1.001)
                below = place.astype(np.intp)
                z[row] = table[below] + (place - below) * (table[below + 1] - table[below])
        return z
