"""Turn a surrogate that is cheap to evaluate into an expansion."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..._basis.basis import LARGE_BLOCK, Basis, row_blocks
from ..._basis.joint_law import JointLaw, sobol_points
from ..._indices.contrasts import folded
from ..._indices.growth import expand_promising, promising_ancestors, top
from ..._indices.index_set import IndexSet
from ..._marginals.marginal import parts
from ..._runs.runs import Runs
from ..._search.base import Fit
from ..._types import Floats
from ..linear import RESTATED_TO

MOST_PROJECTED = 2048  # with their points, a matrix of 64 MB
_POINTS_PER_TERM = 4  # keeps least squares well conditioned
_ROUNDS = 4  # these two bound the time to about that of one member
_ITERATIONS = 25
# Polynomials of high degree can be large where no point fell. A penalty of this share of a column's
# norm holds their coefficients down.
_DAMPING = 0.12


def project(
    function: Callable[[Floats], Floats],
    runs: Runs,
    near: Fit,
    size: int,
    error: float,
    grow: bool,
) -> tuple[IndexSet, Floats]:
    """Fit at most `size` terms to `function` of z by least squares on Sobol' points.

    Only its difference from the expansion `near` is fitted, so single precision and a few
    iterations suffice. Without `grow`, terms come from the basis of `near`.
    """
    tolerance = RESTATED_TO * error
    z = _points(runs, near, _POINTS_PER_TERM * size)
    known = near.solution.coef
    sizes = np.abs(known) + 1e-9 * tolerance / (1 + near.terms.total_degrees)
    sizes[0] = np.inf
    kept = top(np.log(sizes), size // 2 + 1)
    terms, coef = near.terms[kept], known[kept]
    residual = function(z) - runs.evaluate(terms, coef, z)
    for remaining in reversed(range(_ROUNDS)):
        change = _least_squares(runs, terms, z, residual)
        coef, residual = coef + change[0], change[1]
        if not remaining or np.sqrt(np.mean(np.square(residual))) < tolerance:
            break
        candidates = near.terms.union(_neighbours(runs, terms, coef, 3 * size) if grow else terms)
        new = candidates[terms.find(candidates.keys) < 0]
        if not len(new):
            break
        sizes = np.r_[np.inf, np.abs(coef[1:]), _estimated_sizes(runs, new, z, residual)]
        kept = top(np.log(sizes + 1e-300), size)
        dropped = ~kept[: len(terms)]
        residual = residual + runs.evaluate(terms, coef * dropped, z)
        terms, coef = terms.followed_by(new)[kept], np.r_[coef, np.zeros(len(new))][kept]
    return terms, coef


def _points(runs: Runs, near: Fit, n_points: int) -> Floats:
    ranked = near.terms.inputs_by_influence(near.solution.coef)
    # The most uniform coordinates go to the most influential inputs, whatever their columns.
    unit = sobol_points(max(n_points, 512), len(ranked), seed=0).clip(2.0**-31, 1 - 2.0**-31)
    X = JointLaw(runs.marginals, runs.copula, ranked).rows_at(unit)
    return np.array([parts(m).variable(x) for m, x in zip(runs.marginals, X.T, strict=True)])


def _matrix(runs: Runs, terms: IndexSet, z: Floats) -> Floats:
    basis, matrix = Basis(runs.marginals, terms), np.empty((len(terms), z.shape[1]), np.float32)
    return basis.values(z[basis.inputs], out=matrix)


def _least_squares(runs: Runs, terms: IndexSet, z: Floats, target: Floats) -> tuple[Floats, Floats]:
    matrix, scale = _matrix(runs, terms, z), np.abs(target).max() or 1.0
    norms = np.sqrt(np.maximum(np.vecdot(matrix, matrix) / len(target), 1))
    operator = LinearOperator(
        matrix.T.shape,
        matvec=lambda coef: ((coef / norms).astype(np.float32) @ matrix).astype(float),
        rmatvec=lambda rows: matrix @ rows.astype(np.float32) / norms,
        dtype=float,
    )
    limits = {"atol": 1e-5, "btol": 1e-5, "iter_lim": _ITERATIONS}
    scaled = lsqr(operator, target / scale, damp=_DAMPING * len(target) ** 0.5, **limits)[0]
    return scale * scaled / norms, target - scale * (operator @ scaled)


def _neighbours(runs: Runs, terms: IndexSet, coef: Floats, limit: int) -> IndexSet:
    seeds = folded(terms, np.log(np.abs(coef) + 1e-300), runs.n_contrasts)
    closed, promise = promising_ancestors(*seeds, limit)
    return runs.admit(expand_promising(closed, promise, runs.caps_with_prior, limit)[0], 2 * limit)


def _estimated_sizes(runs: Runs, terms: IndexSet, z: Floats, residual: Floats) -> Floats:
    sums = np.empty((2, len(terms)))
    for block in row_blocks(len(terms), len(residual), LARGE_BLOCK):
        values = _matrix(runs, terms[block], z)
        sums[:, block] = values @ residual.astype(np.float32), np.vecdot(values, values)
    return np.abs(sums[0]) / np.sqrt(np.maximum(sums[1], len(residual)) * len(residual))
