"""Main effects, and the moments that describe the shape of the output's distribution."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from .._basis.basis import Basis, row_blocks
from .._marginals.inferred import without_ceilings
from .._marginals.marginal import Marginal, blaming, parts
from .._marginals.quadrature import measure_of, quick_law
from .._types import Floats
from .contents import Contents

# A tensor rule of up to this many nodes takes about a second. Beyond it, so many Sobol' points do.
_MOST_NODES, _SOBOL_POINTS = 2**20, 2**18


def main_effect(contents: Contents, position: int, x: Floats) -> Floats:
    """Return E[y | the input = x], of shape (len(x), n_outputs)."""
    marginal, joint = contents.marginals[position], contents.joint
    terms, coef = contents.terms, np.atleast_2d(contents.coefficients)
    if joint and position in joint.inputs:
        law = quick_law(parts(marginal).law)
        upper, lower = law.cdf(x), law.cdf(x - 1e-9 * (1 + np.abs(x)) if law.discrete else x)
        return joint.conditional_means(
            joint.inputs.tolist().index(position), np.array([lower, upper])
        )
    if joint:
        terms, coef = joint.free, np.mean(joint.means, axis=0)
    own = ((terms.inputs == position) | (terms.factors == 0)).all(axis=1)
    basis = Basis(contents.marginals, terms[np.flatnonzero(own)])
    with blaming(contents.names[position]):
        z = parts(marginal).variable(x)
    return (coef[:, own] @ basis.values(np.tile(z, (len(basis.inputs), 1)))).T


def standardised_moment(contents: Contents, order: int) -> Floats:
    """Return E[(y - mean)**order] / deviation**order for each output; NaN for a constant."""
    mean, variance = (np.atleast_1d(estimate.value) for estimate in contents.moments)
    deviation, sums = np.sqrt(np.where(variance > 0, variance, np.nan)), np.zeros((2, len(mean)))
    for values, weights in _weighted_outputs(contents, order):
        scores = (values.reshape(len(weights), -1) - mean) / deviation
        sums += weights @ scores**order, weights @ scores**2
    return sums[0] / sums[1] ** (order / 2)


def _weighted_outputs(contents: Contents, order: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield the output on a rule that is exact for its power, or else on Sobol' points."""
    basis = Basis([without_ceilings(m) for m in contents.marginals], contents.terms)
    degrees = contents.terms.max_degrees()
    rules = [_rule(contents.marginals[j], order * int(degrees[j]) // 2 + 1) for j in basis.inputs]
    shape = [len(nodes) for nodes, _ in rules]
    if contents.joint or not rules or np.prod(shape, dtype=float) > _MOST_NODES:
        for X, weights in contents.weighted_inputs(_SOBOL_POINTS, np.random.default_rng(0)):
            yield contents.evaluate(X), weights
        return
    for block in row_blocks(size := int(np.prod(shape)), len(basis.terms)):
        places = list(zip(rules, np.unravel_index(np.arange(size)[block], shape), strict=True))
        z = np.array([nodes[k] for (nodes, _), k in places])
        weights = reduce(np.multiply, [masses[k] for (_, masses), k in places])
        yield (contents.coefficients @ basis.values(z)).T, weights


def _rule(marginal: Marginal, n_nodes: int) -> tuple[Floats, Floats]:
    if n_nodes <= marginal.max_degree:
        return parts(marginal).polynomials.gauss_rule(n_nodes)
    measure = measure_of(parts(marginal).law)
    return parts(marginal).variable(measure.nodes), measure.masses / measure.masses.sum()
