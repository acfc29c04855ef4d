"""An expansion under a Gaussian copula.

Write y = sum of g_a(correlated inputs) * (term a in the independent inputs). Those terms are still
orthonormal, so only the factors g_a need sampling, and only over the correlated inputs.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from .._basis.basis import Basis, row_blocks
from .._basis.joint_distribution import JointDistribution, normal_points
from .._indices.index_set import IndexSet
from .._marginals.alternatives import unstandardised
from .._marginals.conditional import cells
from .._marginals.copula import linked, matrix_of
from .._marginals.marginal import Marginal, parts, quantiles
from .._types import Floats, Ints
from .data import Contents

# Independent scramblings, whose scatter gives the standard errors.
N_REPLICATES = 8
MOMENT_POINTS = 2**13  # in each of them; a variance then has three digits as a rule
_GIBBS_SWEEPS = 3
# Past this many outputs a whole function gets fewer points, down to this share.
_USUAL_OUTPUTS = 256
_LEAST_SHARE = 1 / 32


class Joint:
    """Arrays of the factors have one row for each output, and one column for each term `free`."""

    share = 1.0  # of the usual number of points

    def __init__(self, contents: Contents) -> None:
        self._factorise(contents)
        self.matrix = matrix_of(contents.copula, self.inputs)
        self._rows = np.searchsorted(self.inputs, self._basis.inputs)
        self._distribution = JointDistribution(
            self._marginals(contents), contents.copula, self.inputs
        )
        self._from_scores = self._distribution.from_scores
        self._n_rows = len(self._constants) * len(self._varying)
        self.width = max(self._n_rows, len(self._basis.terms), len(self.inputs))  # for each point
        rng = np.random.default_rng(0)
        moments = [self._moments(rng) for _ in range(N_REPLICATES)]
        self.means, self.variances = zip(*moments, strict=True)

    def _marginals(self, contents: Contents) -> Sequence[Marginal]:
        """Return the marginals in the variables that `_at` takes."""
        return contents.marginals

    def _factorise(self, contents: Contents) -> None:
        terms = contents.terms
        coef = contents.polynomials
        self.inputs = linked(contents.copula, contents.inputs_in_use)
        is_linked = np.isin(terms.inputs, self.inputs)
        tied = terms.keeping(is_linked)
        free = terms.keeping(~is_linked)
        self.free = free.union()
        stems = tied.union()
        factor = self.free.find(free.keys)
        stem = stems.find(tied.keys)
        self._constants = np.zeros((len(coef), len(self.free)))
        self._constants[:, factor[stem == 0]] = coef[:, stem == 0]
        self._varying, place = np.unique(factor[stem > 0], return_inverse=True)
        rows = (np.arange(len(coef))[:, None] * len(self._varying) + place).ravel()
        entries = coef[:, stem > 0].ravel(), (rows, np.tile(stem[stem > 0], len(coef)))
        self._coef = sparse.csr_array(entries, shape=(len(coef) * len(self._varying), len(stems)))
        self._basis = Basis(contents.marginals, stems)

    def _at(self, z: Floats) -> Floats:
        return self._coef @ self._basis.values(z[self._rows])

    def values(self, scores: Floats) -> Floats:
        """Return the factors that vary, less their constants. Each input has a row of scores."""
        return self._at(self._from_scores(scores))

    def in_full(self, of_varying: Floats) -> Floats:
        """Give a number for each row of `values` its place among all factors."""
        full = np.zeros(self._constants.shape)
        full[:, self._varying] = of_varying.reshape(len(full), -1)
        return full

    def offsets(self, replicate: int) -> Floats:
        """Return the mean of each row of `values`."""
        return (self.means[replicate] - self._constants)[:, self._varying].reshape(-1, 1)

    def _moments(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        scores, weights = self._distribution.weighted_scores(int(self.share * MOMENT_POINTS), rng)
        sums = np.zeros((2, self._n_rows))
        for block in row_blocks(len(weights), self.width):
            values = self.values(scores[:, block])
            sums += values @ weights[block], np.square(values) @ weights[block]
        return self._constants + self.in_full(sums[0]), self.in_full(sums[1] - sums[0] ** 2)

    def squares(self, replicate: int) -> Floats:
        """Return each factor's part of the variance of y."""
        means = self.means[replicate]
        return self.variances[replicate] + np.square(means) * (self.free.n_active > 0)

    def conditional_means(self, position: int, x: Floats) -> Floats:
        """Return E[y] with one linked input held at each x."""
        marginal = self._distribution.marginals[position]
        row = self.inputs.tolist().index(position)
        has_partners = np.count_nonzero(self.matrix[row]) > 1
        ends = cells(marginal, x) if has_partners else np.full((2, len(x)), 0.5)
        order = np.r_[row, np.delete(np.arange(len(self.inputs)), row)]
        factor = np.linalg.cholesky(self.matrix[np.ix_(order, order)])[np.argsort(order)]
        normals, weights = normal_points(MOMENT_POINTS // 2, len(order), np.random.default_rng(0))
        share = ndtr(normals[:, 0])
        means = []
        for low, high, held in zip(*ends, parts(marginal).variable(x), strict=True):
            normals[:, 0] = ndtri(np.clip(low + (high - low) * share, 1e-15, 1 - 1e-15))
            total = np.zeros(self._n_rows)
            for block in row_blocks(len(weights), self.width):
                z = self._from_scores(factor @ normals[block].T)
                z[row] = held
                total += self._at(z) @ weights[block]
            means.append((self._constants + self.in_full(total))[:, 0])
        return np.array(means)

    def redrawn(
        self, orders: Ints, normals: Floats, counts: Sequence[int], rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Yield `values` with so many leading inputs of each order kept, and the rest drawn again.

        `normals` has shape (n_orders, 2 * n_inputs, n_points): a first draw and a second.
        """
        size = len(self.inputs)
        matrices = self.matrix[orders[:, :, None], orders[:, None, :]]
        factors = np.linalg.cholesky(matrices)
        unsorted = np.take_along_axis(factors, np.argsort(orders, axis=1)[:, :, None], axis=1)
        scores = unsorted @ normals[:, :size]
        before = normals[:, :size]
        n_kept = size
        for count in counts:  # these fall, so only the normals that change need be multiplied
            mixed = np.concatenate([normals[:, :count], normals[:, size + count :]], axis=1)
            if self._from_scores.edges and 0 < count < size:
                kept = factors[:, :count, :count]
                drawn = orders[:, :count], matrices[:, :count, :count], kept @ mixed[:, :count]
                mixed[:, :count] = np.linalg.solve(kept, self._within_cells(*drawn, rng))
            new = slice(0 if self._from_scores.edges else count, n_kept)
            scores += unsorted[:, :, new] @ (mixed[:, new] - before[:, new])
            before = mixed
            n_kept = count
            yield self.values(scores.transpose(1, 0, 2).reshape(size, -1))

    def _within_cells(
        self, rows: Ints, matrices: Floats, scores: Floats, rng: np.random.Generator
    ) -> Floats:
        """Forget what a discrete input's score says beyond its value, by Gibbs sampling."""
        precisions = np.linalg.inv(matrices)
        for _ in range(_GIBBS_SWEEPS if rows.shape[1] > 1 else 1):
            for row, edges in self._from_scores.edges.items():
                orders, slots = np.nonzero(rows == row)
                own = scores[orders, slots]
                precision = precisions[orders, slots]
                spread = precisions[orders, slots, slots][:, None] ** -0.5
                centre = own - np.einsum("ok,okn->on", precision, scores[orders]) * spread**2
                cell = np.searchsorted(edges, own)
                low, high = (ndtr((edges[k] - centre) / spread) for k in (cell - 1, cell))
                drawn = centre + spread * ndtri(low + (high - low) * rng.random(own.shape))
                inside = (edges[cell - 1] < drawn) & (drawn < edges[cell])
                scores[orders, slots] = np.where(inside, drawn, own)
        return scores


class WholeJoint(Joint):
    """Clipped or mixed outputs do not split into factors: each is one, of all inputs in use."""

    def _factorise(self, contents: Contents) -> None:
        self._contents = contents
        used = contents.inputs_in_use
        self.inputs = np.union1d(linked(contents.copula, used), used if len(used) else [0])
        self.free = IndexSet.constant(len(contents.names))
        self._varying = np.zeros(1, dtype=int)
        self._constants = contents.finished(contents.polynomials[:, :1].T).T
        self._basis = Basis(contents.marginals, contents.terms)
        self.share = float(np.clip(_USUAL_OUTPUTS / contents.n_outputs, _LEAST_SHARE, 1))

    def _at(self, z: Floats) -> Floats:
        values = self._contents.polynomials @ self._basis.values(z[self._rows])
        return self._contents.finished(values.T).T - self._constants


class LevelledJoint(WholeJoint):
    """Evaluates the function itself, which takes the inputs in the user's units."""

    def _marginals(self, contents: Contents) -> Sequence[Marginal]:
        return [unstandardised(marginal) for marginal in contents.marginals]

    def _factorise(self, contents: Contents) -> None:
        super()._factorise(contents)
        # The constant of a polynomial that goes astray is no guide to the function's mean.
        self._medians = np.array([quantiles(m, np.array(0.5)) for m in contents.marginals])
        self._constants = contents.evaluate(self._medians[None]).reshape(-1, 1)

    def _at(self, z: Floats) -> Floats:
        X = np.tile(self._medians, (z.shape[1], 1))
        X[:, self.inputs] = z.T
        return self._contents.evaluate(X).reshape(len(X), -1).T - self._constants
