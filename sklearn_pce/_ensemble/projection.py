"""Turn surrogates that are cheap to evaluate into expansions on one set of terms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from .._basis.basis import Basis, row_blocks
from .._indices.contrasts import folded
from .._indices.growth import expand_promising, promising_ancestors, top
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation, degree_nearest
from .._runs.runs import Runs
from .._types import Floats
from .designs import POINTS_PER_TERM
from .member import Member, Points, Polynomials

# The numbers of terms in the first rounds. Each round corrects the last, so what few terms can say
# is not spread over many.
_FIRST_SIZES = (32, 600)
# Polynomials of high degree can be large where no point fell. A penalty of this share of a column's
# norm holds their coefficients down.
_DAMPING = 0.12
# A direct solution is used where points lie that far out, and so needs less.
_DIRECT_DAMPING = 0.02
# Steps of conjugate gradients in a round. The next round carries on from there.
_ITERATIONS = 12
# With more targets than this, a Gram matrix costs less than the passes over the points.
_FEW_TARGETS = 6
# The terms of the next round are picked among this many times as many.
_CANDIDATES_PER_TERM = 2
# A loss of this many tolerances is worth another round at the full size.
_WORTH_ANOTHER_ROUND = 4
# About this many terms of low degree are candidates where nothing better is known.
_FIRST_TERMS = 200

# Gives a row of targets for each point from one position up to another.
Targets = Callable[[int, int], Floats]


@dataclass(frozen=True, eq=False)
class Projector:
    """A way to write a member as polynomials in the variables of some runs."""

    runs: Runs

    def project(self, member: Member) -> Polynomials:
        raise NotImplementedError

    def outputs_at(self, result: Polynomials, points: Points) -> Floats:
        """Evaluate the result of `project`, in the columns of the member."""
        return result.at(self.runs, points.z)


@dataclass(frozen=True, eq=False)
class LeastSquaresProjector(Projector):
    """Corrects the polynomials `start`, until the root mean square loss is within `tolerance`."""

    points: Points
    start: Polynomials
    tolerance: float
    grow: bool = True  # whether it may add terms that `start` lacks

    def project(self, member: Member) -> Polynomials:
        def targets(first: int, last: int) -> Floats:
            return member.predict(self.points[first:last])

        return self.fit(targets)

    def fit(self, targets: Targets) -> Polynomials:
        """Fit in rounds of more and more terms, on the leading points, while that gains enough.

        Only the difference from `start` is fitted, so single precision suffices.
        """
        most = len(self.points) // POINTS_PER_TERM
        sizes = sorted({min(size, most // 2 + 1) for size in _FIRST_SIZES} - {most}) + [most] * 2
        terms = self._leading_terms(sizes[0])
        coef = np.zeros((len(self.start.coef), len(terms)))
        residuals = np.empty((0, len(coef)))
        loss = np.inf
        for size, next_size in pairwise([*sizes, 0]):
            # The points for the next round's terms are used now too, as they pick those terms.
            first = len(residuals)
            last = POINTS_PER_TERM * max(size, next_size)
            z = self.points.z[:, :last]
            if first < last:
                so_far = (self.start + Polynomials(terms, coef)).at(self.runs, z[:, first:])
                residuals = np.vstack([residuals, targets(first, last) - so_far])
            matrix = _matrix(self.runs, terms, z)
            if self.runs.lie_in_the_tails:
                change = _direct_least_squares(matrix, residuals, coef)
            else:
                change = _least_squares(matrix, residuals)
            coef = coef + change
            residuals = residuals - _product(change, matrix)
            last_loss = loss
            loss = np.vdot(residuals, residuals) / len(residuals)
            has_stalled = last_loss - loss < self.tolerance**2
            enough = self.tolerance * (_WORTH_ANOTHER_ROUND if size == most else 1)
            if loss < enough**2 or has_stalled or not next_size:
                break
            new = self._candidates(terms, coef, _CANDIDATES_PER_TERM * next_size)
            if len(new):
                estimates = _estimated_sizes(self.runs, new, z, residuals)
                ranks = np.r_[np.inf, np.linalg.norm(coef[:, 1:], axis=0), estimates]
                kept = top(np.log(ranks + 1e-300), next_size)
                residuals = residuals + _product(coef * ~kept[: len(terms)], matrix)
                terms = terms.followed_by(new)[kept]
                coef = np.pad(coef, ((0, 0), (0, len(new))))[:, kept]
        return self.start + Polynomials(terms, coef)

    def _leading_terms(self, count: int) -> IndexSet:
        """Return the largest terms of `start`. Among those that are zero, low degrees go first."""
        terms = self.start.terms
        ranks = np.linalg.norm(self.start.coef, axis=0)
        ranks += 1e-9 * self.tolerance / (1 + terms.total_degrees)
        return terms[top(np.r_[np.inf, np.log(ranks[1:] + 1e-300)], count)]

    def _candidates(self, terms: IndexSet, coef: Floats, limit: int) -> IndexSet:
        """Return terms that are not yet fitted: those of `start`, and neighbours of large ones."""
        candidates = self.start.terms
        if self.grow:
            places = candidates.find(terms.keys)
            whole = coef + np.where(places < 0, 0, self.start.coef[:, places])
            sizes = np.linalg.norm(whole, axis=0)
            candidates = candidates.union(_neighbours(self.runs, terms, sizes, limit))
        else:
            candidates = candidates.union(terms)
        return candidates[terms.find(candidates.keys) < 0]


def low_degrees(runs: Runs) -> IndexSet:
    limit = 10 * _FIRST_TERMS + len(runs.caps)
    first = Truncation(runs.caps, degree_nearest(runs.caps, _FIRST_TERMS, limit)).build(limit)
    return runs.admit(first, limit).union()


def _matrix(runs: Runs, terms: IndexSet, z: Floats) -> Floats:
    basis = Basis(runs.marginals, terms)
    matrix = np.empty((len(terms), z.shape[1]), np.float32)
    return basis.values(z[basis.inputs], out=matrix)


def _product(coef: Floats, matrix: Floats) -> Floats:
    """Multiply in single precision, scaled so that nothing underflows."""
    unit = np.abs(coef).max() + 1e-300
    return unit * ((coef / unit).astype(np.float32) @ matrix).T.astype(float)


def _least_squares(matrix: Floats, targets: Floats) -> Floats:
    """Run conjugate gradients on the normal equations for all targets at once, unlike SciPy."""
    scale = np.abs(targets).max(axis=0)[:, None] + 1e-300
    norms = np.sqrt(np.maximum(np.vecdot(matrix, matrix), len(targets)))
    gradient = (targets.T / scale).astype(np.float32) @ matrix.T / norms
    coef = np.zeros_like(gradient)
    direction = gradient
    square = np.vecdot(gradient, gradient)[:, None]
    factors = [matrix @ matrix.T] if len(gradient) > _FEW_TARGETS else [matrix, matrix.T]
    for _ in range(_ITERATIONS):
        curved = reduce(np.matmul, factors, direction / norms) / norms + _DAMPING**2 * direction
        step = square / (np.vecdot(direction, curved)[:, None] + 1e-30)
        coef = coef + step * direction
        gradient = gradient - step * curved
        last_square = square
        square = np.vecdot(gradient, gradient)[:, None]
        direction = gradient + square / (last_square + 1e-30) * direction
    return scale * coef / norms


def _direct_least_squares(matrix: Floats, residuals: Floats, coef: Floats) -> Floats:
    """Return the change to `coef`, where points far in the tails would stall conjugate gradients.

    The penalty is on the changed coefficients. A round with too few terms can make them huge to
    reach the far points, and later rounds must undo that also where no point lies.
    """
    columns = matrix.astype(float)
    norms = np.sqrt(np.maximum(np.vecdot(columns, columns), len(residuals)))
    columns /= norms[:, None]
    gram = columns @ columns.T
    # The penalty is that of a column without its far points, which would otherwise dominate it.
    penalties = np.square(_DIRECT_DAMPING) * len(residuals) / norms**2 + 1e-13
    gram.flat[:: len(gram) + 1] += penalties
    gradient = columns @ residuals - (penalties * norms * coef).T
    return np.linalg.solve(gram, gradient).T / norms


def _neighbours(runs: Runs, terms: IndexSet, sizes: Floats, limit: int) -> IndexSet:
    seeds = folded(terms, np.log(sizes + 1e-300), runs.n_contrasts)
    grown, promise = promising_ancestors(*seeds, limit)
    for _ in range(3):  # in few inputs, one layer of children is thin
        grown, promise = expand_promising(grown, promise, runs.caps_with_prior, limit)
        if len(grown) > limit / 2:
            break
    return runs.admit(grown, 2 * limit)


def _estimated_sizes(runs: Runs, terms: IndexSet, z: Floats, residuals: Floats) -> Floats:
    """Return how much of the residuals each term would explain by itself."""
    unit = np.abs(residuals).max() + 1e-300
    scaled = (residuals / unit).astype(np.float32)
    sizes = np.empty(len(terms))
    for block in row_blocks(len(terms), len(residuals), 2**23):
        values = _matrix(runs, terms[block], z)
        squares = np.maximum(np.vecdot(values, values), len(residuals)).astype(float)
        sizes[block] = np.linalg.norm(values @ scaled, axis=1) / np.sqrt(squares * len(residuals))
    return unit * sizes
