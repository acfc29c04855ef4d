"""Derivative-based sensitivity measures, by one-dimensional quadrature on the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._basis.tables import Tables
from .._indices.index_set import IndexSet, input_keys
from .._marginals.inferred import without_ceilings
from .._marginals.marginal import Marginal, parts
from .._marginals.quadrature import measure_of
from .._marginals.variables import AffineVariable
from .._types import Floats


@dataclass(frozen=True, eq=False)
class DerivativeMeasures:
    """Moments of the partial derivatives. Returned by ``derivative_measures()``.

    Arrays have shape (n_features,) or (n_targets, n_features).

    Attributes
    ----------
    input_names : tuple of str
    mean
        E[dy/dx], in the units of the data.
    mean_square
        E[(dy/dx)**2], in the units of the data.
    normalised
        ``mean_square * Var(x) / Var(y)``. For a normal input it bounds the total Sobol' index
        from above, and for a uniform one it does when multiplied by 12 / pi**2.
    """

    input_names: tuple[str, ...]
    mean: Floats
    mean_square: Floats
    normalised: Floats


@lru_cache(maxsize=64)
def _slopes_at_nodes(marginal: Marginal, degree: int) -> tuple[Floats, Floats]:
    """Return d/dx of the polynomials up to `degree` at quadrature nodes, and the weights."""
    law, variable, polynomials, _, _ = parts(marginal)
    if isinstance(variable, AffineVariable):  # the slopes are polynomials, so Gauss is exact
        a, b = polynomials.recurrence(degree)
        z, dz_dx = eigh_tridiagonal(a, b[:-1], eigvals_only=True), np.array(1 / variable.scale)
        # Unlike the eigenvectors, this formula keeps the tiny outer weights accurate.
        weights = 1 / np.square(polynomials.values(z, degree - 1)).sum(axis=0)
    else:
        measure = measure_of(law)
        inside = measure.nodes > law.support()[0] - law.discrete  # a logarithm has its pole there
        x, weights = measure.nodes[inside], measure.masses[inside]
        z, dz_dx = variable(x), variable.slope(x)
    # Like the other moments, these are of the polynomial itself, without its ceilings.
    plain = without_ceilings(marginal)
    return Tables([plain], np.array([degree])).derivatives(z[None]) * dz_dx, weights


def derivative_measures(
    marginals: Sequence[Marginal], names: Sequence[str], terms: IndexSet, coefficients: Floats
) -> DerivativeMeasures:
    coef = np.atleast_2d(coefficients)
    mean, mean_square, normalised = np.zeros((3, len(coef), terms.n_inputs))
    variance = np.square(coef[:, 1:]).sum(axis=1)
    rows, inputs, degrees = terms.entries()
    other_keys = terms.keys[rows] - input_keys(terms.n_inputs)[inputs] * degrees.astype(np.uint64)
    for position in np.unique(inputs).tolist():
        if marginals[position].levels:
            continue
        here = inputs == position
        slopes, weights = _slopes_at_nodes(marginals[position], int(degrees[here].max()))
        # Terms that differ in the other inputs are orthogonal, and stay so when differentiated.
        others, fibre = np.unique(other_keys[here], return_inverse=True)
        fibres = np.zeros((len(coef), len(others), len(slopes)))
        fibres[:, fibre, degrees[here]] = coef[:, rows[here]]
        at_nodes = fibres @ slopes
        mean[:, position] = at_nodes[:, others == 0].sum(axis=1) @ weights
        mean_square[:, position] = np.square(at_nodes).sum(axis=1) @ weights
        moves = mean_square[:, position] > 0
        ratio = marginals[position].std() ** 2 / variance[moves]
        normalised[moves, position] = mean_square[moves, position] * ratio
    shape = (*coefficients.shape[:-1], terms.n_inputs)
    measures = (array.reshape(shape) for array in (mean, mean_square, normalised))
    return DerivativeMeasures(tuple(names), *measures)
