"""Derivative-based sensitivity measures, by one-dimensional quadrature on the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr

from .._basis.tables import Tables
from .._indices.index_set import IndexSet, input_keys
from .._marginals.laws import MAX_SCORE
from .._marginals.marginal import Marginal
from .._marginals.quadrature import measure_of
from .._marginals.variables import AffineVariable, LogVariable, ScoreVariable, Variable
from .._types import Floats

_NODES_FOR_NONLINEAR_MAPS = 60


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
    variable = marginal._variable
    if marginal._chosen:
        measure = measure_of(marginal._law)
        z, dz_dx, weights = variable(measure.nodes), variable.slope(measure.nodes), measure.masses
    else:
        extra = 0 if isinstance(variable, AffineVariable) else _NODES_FOR_NONLINEAR_MAPS
        n_nodes = min(degree + extra, marginal.max_degree)
        a, b = marginal._polynomials.recurrence(n_nodes)
        z = eigh_tridiagonal(a, b[:-1], eigvals_only=True)
        # Unlike the eigenvectors, this formula keeps the tiny outer weights accurate.
        weights = 1 / np.square(marginal._polynomials.values(z, n_nodes - 1)).sum(axis=0)
        dz_dx = variable.slope(_inverse(variable, z))
    # Like the other moments, these are of the polynomial itself, without its ceilings.
    plain = replace(marginal, _polynomials=replace(marginal._polynomials, ceilings=()))
    return Tables([plain], np.array([degree])).derivatives(z[None]) * dz_dx, weights


def _inverse(variable: Variable, z: Floats) -> Floats:
    """Return x, for the classical variable of a law."""
    t = variable.loc + variable.scale * z
    if isinstance(variable, LogVariable):
        return np.maximum(variable.shift + np.exp(t), np.nextafter(variable.shift, np.inf))
    if isinstance(variable, ScoreVariable):
        return variable.law.ppf(ndtr(np.clip(t, -MAX_SCORE, MAX_SCORE)))
    return t


def derivative_measures(
    marginals: Sequence[Marginal], names: Sequence[str], terms: IndexSet, coefficients: Floats
) -> DerivativeMeasures:
    coef = np.atleast_2d(coefficients)
    mean, mean_square, normalised = np.zeros((3, len(coef), terms.n_inputs))
    variance = np.square(coef[:, 1:]).sum(axis=1)
    rows, inputs, degrees = terms.entries()
    other_keys = terms.keys[rows] - input_keys(terms.n_inputs)[inputs] * degrees.astype(np.uint64)
    for position in np.unique(inputs).tolist():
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
    return DerivativeMeasures(
        tuple(names), *(a.reshape(shape) for a in (mean, mean_square, normalised))
    )
