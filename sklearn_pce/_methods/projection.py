"""Turn surrogates that are cheap to evaluate into expansions on one set of terms."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import numpy as np

from .._basis.basis import Basis, row_blocks
from .._basis.joint_distribution import JointDistribution, sobol_points
from .._indices.contrasts import folded
from .._indices.growth import expand_promising, promising_ancestors, top
from .._indices.index_set import IndexSet
from .._marginals.marginal import parts
from .._runs.runs import Runs
from .._types import Floats, Ints

MOST_PROJECTED = 2048  # with their points, a matrix of 64 MB
POINTS_PER_TERM = 4  # keeps least squares well conditioned
# Each round corrects the last, so what few terms can say is not spread over many.
_SIZES = (32, 600)
# Polynomials of high degree can be large where no point fell. A penalty of this share of a column's
# norm holds their coefficients down.
_DAMPING = 0.12
_ITERATIONS = 12  # of conjugate gradients; the next round carries on from there
_FEW_TARGETS = 6  # for more, a Gram matrix costs less than the passes over the points
_CANDIDATES_PER_TERM = 2
_AGAIN = 4  # so many tolerances of loss are worth another round at the full size


def project(
    function: Callable[[int, int], Floats],
    runs: Runs,
    z: Floats,
    near: tuple[IndexSet, Floats],
    tolerance: float,
    grow: bool = True,
) -> tuple[IndexSet, Floats]:
    """Fit a column for each output, with more terms while they gain `tolerance`.

    `function` gives the values from one position among the points z up to another.
    Terms take the leading points of `z`, which so limits them. Only the difference from the
    expansions `near` is fitted, so single precision suffices. Without `grow`, they give the terms.
    """
    basis, known = near
    most = z.shape[1] // POINTS_PER_TERM
    sizes = sorted({min(size, most // 2 + 1) for size in _SIZES} - {most}) + [most] * 2
    ranks = np.linalg.norm(known, axis=0) + 1e-9 * tolerance / (1 + basis.total_degrees)
    terms = basis[top(np.r_[np.inf, np.log(ranks[1:] + 1e-300)], sizes[0])]
    coef = np.zeros((len(known), len(terms)))
    left = np.empty((0, len(known)))
    loss = np.inf
    for size, further in pairwise([*sizes, 0]):
        # The points for the next round's terms are used now too, as they pick those terms.
        start = len(left)
        stop = POINTS_PER_TERM * max(size, further)
        if start < stop:
            so_far = summed((basis, known), (terms, coef))
            left = np.vstack(
                [left, function(start, stop) - values_at(runs, *so_far, z[:, start:stop])]
            )
        points = z[:, :stop]
        matrix = _matrix(runs, terms, points)
        change = _least_squares(matrix, left)
        coef = coef + change
        left = left - _product(change, matrix)
        before = loss
        loss = np.vdot(left, left) / len(left)
        has_stalled = before - loss < tolerance**2
        enough = tolerance * (_AGAIN if size == most else 1)
        if loss < enough**2 or has_stalled or not further:
            break
        whole = coef + np.where((place := basis.find(terms.keys)) < 0, 0, known[:, place])
        seeds = np.linalg.norm(whole, axis=0)
        room = _CANDIDATES_PER_TERM * further
        candidates = basis.union(_neighbours(runs, terms, seeds, room) if grow else terms)
        if len(new := candidates[terms.find(candidates.keys) < 0]):
            estimates = _estimated_sizes(runs, new, points, left)
            ranks = np.r_[np.inf, np.linalg.norm(coef[:, 1:], axis=0), estimates]
            kept = top(np.log(ranks + 1e-300), further)
            left = left + _product(coef * ~kept[: len(terms)], matrix)
            terms = terms.followed_by(new)[kept]
            coef = np.pad(coef, ((0, 0), (0, len(new))))[:, kept]
    return summed((basis, known), (terms, coef))


def summed(*expansions: tuple[IndexSet, Floats]) -> tuple[IndexSet, Floats]:
    """Add up coefficients, which have the terms in their last axis, on the union of those terms."""
    joined = IndexSet.union(*(terms for terms, _ in expansions))
    total = np.zeros((*expansions[0][1].shape[:-1], len(joined)))
    for terms, coef in expansions:
        total[..., joined.find(terms.keys)] += coef
    return joined, total


def _product(coef: Floats, matrix: Floats) -> Floats:
    unit = np.abs(coef).max() + 1e-300
    return unit * ((coef / unit).astype(np.float32) @ matrix).T.astype(float)


def values_at(runs: Runs, terms: IndexSet, coef: Floats, z: Floats) -> Floats:
    used = np.union1d(np.flatnonzero(coef.any(axis=0)), 0)
    basis = Basis(runs.marginals, terms[used])
    blocks = row_blocks(z.shape[1], len(used), 2**22)
    return np.hstack([coef[:, used] @ basis.values(z[basis.inputs, b]) for b in blocks]).T


def sobol_design(runs: Runs, ranked: Ints, n_terms: int) -> tuple[Floats, Floats]:
    """Return X and z. The most uniform coordinates go to the inputs that are `ranked` first."""
    unit = sobol_points(POINTS_PER_TERM * n_terms, len(ranked), seed=0)
    unit = unit[: POINTS_PER_TERM * n_terms].clip(2.0**-31, 1 - 2.0**-31)
    X = JointDistribution(runs.marginals, runs.copula, ranked).rows_at(unit)
    return X, np.array([parts(m).variable(x) for m, x in zip(runs.marginals, X.T, strict=True)])


def _matrix(runs: Runs, terms: IndexSet, z: Floats) -> Floats:
    basis = Basis(runs.marginals, terms)
    matrix = np.empty((len(terms), z.shape[1]), np.float32)
    return basis.values(z[basis.inputs], out=matrix)


def _least_squares(matrix: Floats, targets: Floats) -> Floats:
    """Run conjugate gradients for all targets at once, which SciPy's solvers cannot."""
    scale = np.abs(targets).max(axis=0)[:, None] + 1e-300
    norms = np.sqrt(np.maximum(np.vecdot(matrix, matrix), len(targets)))
    slope = (targets.T / scale).astype(np.float32) @ matrix.T / norms
    coef = np.zeros_like(slope)
    direction = slope
    size = np.vecdot(slope, slope)[:, None]
    factors = [matrix @ matrix.T] if len(slope) > _FEW_TARGETS else [matrix, matrix.T]
    for _ in range(_ITERATIONS):
        curved = reduce(np.matmul, factors, direction / norms) / norms + _DAMPING**2 * direction
        step = size / (np.vecdot(direction, curved)[:, None] + 1e-30)
        coef = coef + step * direction
        slope = slope - step * curved
        before = size
        size = np.vecdot(slope, slope)[:, None]
        direction = slope + size / (before + 1e-30) * direction
    return scale * coef / norms


def _neighbours(runs: Runs, terms: IndexSet, sizes: Floats, limit: int) -> IndexSet:
    seeds = folded(terms, np.log(sizes + 1e-300), runs.n_contrasts)
    closed, promise = promising_ancestors(*seeds, limit)
    for _ in range(3):  # in few inputs, one layer of children is thin
        closed, promise = expand_promising(closed, promise, runs.caps_with_prior, limit)
        if len(closed) > limit / 2:
            break
    return runs.admit(closed, 2 * limit)


def _estimated_sizes(runs: Runs, terms: IndexSet, z: Floats, residual: Floats) -> Floats:
    unit = np.abs(residual).max() + 1e-300
    sizes = np.empty(len(terms))
    scaled = (residual / unit).astype(np.float32)
    for block in row_blocks(len(terms), len(residual), 2**23):
        values = _matrix(runs, terms[block], z)
        squares = np.maximum(np.vecdot(values, values), len(residual)).astype(float)
        sizes[block] = np.linalg.norm(values @ scaled, axis=1) / np.sqrt(squares * len(residual))
    return unit * sizes
