"""Derivative-based sensitivity measures, by one-dimensional quadrature on the coefficients."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from .._basis.tables import Tables
from .._indices.index_set import input_keys
from .._marginals.inferred import without_ceilings
from .._marginals.marginal import Marginal, parts
from .._marginals.quadrature import measure_of
from .._marginals.variables import AffineVariable
from .._types import Floats
from .contents import Contents
from .joint import N_REPLICATES, with_error
from .tabular import Columns, Index, Tabular, grid, output_labels

_POINTS = 2**12  # for each replicate under correlation


@dataclass(frozen=True, eq=False)
class DerivativeMeasures(Tabular):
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
        That bound needs independent inputs.
    standard_error : dict of ndarray
        Of `mean` and `mean_square`, which are sampled for correlated inputs, and else exact.
    """

    input_names: tuple[str, ...]
    mean: Floats
    mean_square: Floats
    normalised: Floats
    output_names: tuple[str, ...] = field(default=(), repr=False)
    _errors: Floats | None = field(default=None, repr=False)

    @property
    def standard_error(self) -> dict[str, Floats]:
        errors = np.zeros((2, *self.mean.shape)) if self._errors is None else self._errors
        return {"mean": errors[0], "mean_square": errors[1]}

    def _tabulated(self) -> tuple[Index, Columns]:
        columns = {name: getattr(self, name) for name in ("mean", "mean_square", "normalised")}
        return grid(
            output=output_labels(self.output_names, self.mean, 1), input=self.input_names
        ), columns


@lru_cache(maxsize=64)
def _slopes_at_nodes(marginal: Marginal, degree: int) -> tuple[Floats, Floats]:
    """Return d/dx of the polynomials up to `degree` at quadrature nodes, and the weights."""
    law, variable, polynomials, _, _ = parts(marginal)
    if isinstance(variable, AffineVariable):  # the slopes are polynomials, so Gauss is exact
        (z, weights), dz_dx = polynomials.gauss_rule(degree), np.array(1 / variable.scale)
    else:
        measure = measure_of(law)
        inside = measure.nodes > law.support()[0] - law.discrete  # a logarithm has its pole there
        x, weights = measure.nodes[inside], measure.masses[inside]
        z, dz_dx = variable(x), variable.slope(x)
    # Like the other moments, these are of the polynomial itself, without its ceilings.
    plain = without_ceilings(marginal)
    return Tables([plain], np.array([degree])).derivatives(z[None]) * dz_dx, weights


def _sampled_measures(contents: Contents) -> DerivativeMeasures:
    rng, replicates = np.random.default_rng(0), []
    for _ in range(N_REPLICATES):
        sums = np.zeros((2, *contents.coefficients.shape[:-1], len(contents.names)))
        for X, weights in contents.weighted_inputs(_POINTS, rng):
            slopes = contents.differentiate(X)
            sums += np.tensordot(weights, slopes, 1), np.tensordot(weights, slopes**2, 1)
        replicates.append(sums)
    (mean, mean_square), errors = with_error(replicates)
    spreads = np.array([0 if m.levels else m.std() ** 2 for m in contents.marginals])
    normalised = mean_square * spreads / (np.asarray(contents.moments[1].value)[..., None] + 1e-300)
    return DerivativeMeasures(
        contents.names, mean, mean_square, normalised, contents.outputs, errors
    )


def derivative_measures(contents: Contents) -> DerivativeMeasures:
    if contents.joint:
        return _sampled_measures(contents)
    marginals, terms, coefficients = contents.marginals, contents.terms, contents.coefficients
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
    mean, mean_square, normalised = (a.reshape(shape) for a in (mean, mean_square, normalised))
    return DerivativeMeasures(contents.names, mean, mean_square, normalised, contents.outputs)
