"""An expansion under a Gaussian copula.

Write y = sum of g_a(correlated inputs) * (term a in the independent inputs). Those terms are still
orthonormal, so only the factors g_a need sampling, and only over the correlated inputs.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from .._basis.basis import Basis, row_blocks
from .._basis.scores import FromScores, normal_points
from .._indices.index_set import IndexSet
from .._marginals.copula import Pairs, linked, matrix_of
from .._marginals.marginal import Marginal
from .._types import Bools, Floats, Ints
from .monte_carlo import Estimate

# Independent scramblings, whose scatter gives the standard errors.
N_REPLICATES = 8
_MOMENT_POINTS = 2**13  # in each of them; a variance then has three digits as a rule
_GIBBS_SWEEPS = 3


def _restricted(terms: IndexSet, kept: Bools) -> IndexSet:
    order = np.argsort(~(kept & (terms.factors > 0)), axis=1, kind="stable")
    return IndexSet(np.take_along_axis(terms.factors * kept, order, axis=1), terms.n_inputs)


def with_error(replicates: list[Floats]) -> Estimate:
    values = np.array(replicates)
    return Estimate(values.mean(axis=0), values.std(axis=0, ddof=1) / len(values) ** 0.5)


class Joint:
    """Arrays of the factors have one row for each output, and one column for each term `free`."""

    def __init__(
        self, marginals: Sequence[Marginal], terms: IndexSet, coef: Floats, pairs: Pairs
    ) -> None:
        self.inputs = linked(pairs, np.flatnonzero(terms.max_degrees()))
        self.matrix = matrix_of(pairs, self.inputs)
        is_linked = np.isin(terms.inputs, self.inputs)
        tied, free = _restricted(terms, is_linked), _restricted(terms, ~is_linked)
        self.free, stems = free.union(), tied.union()
        factor, stem = self.free.find(free.keys), stems.find(tied.keys)
        self._constants = np.zeros((len(coef), len(self.free)))
        self._constants[:, factor[stem == 0]] = coef[:, stem == 0]
        self._varying, place = np.unique(factor[stem > 0], return_inverse=True)
        rows = (np.arange(len(coef))[:, None] * len(self._varying) + place).ravel()
        entries = coef[:, stem > 0].ravel(), (rows, np.tile(stem[stem > 0], len(coef)))
        self._coef = sparse.csr_array(entries, shape=(len(coef) * len(self._varying), len(stems)))
        self._basis = Basis(marginals, stems)
        self._rows = np.searchsorted(self.inputs, self._basis.inputs)
        self._from_scores = FromScores(marginals, self.inputs)
        self.width = max(*self._coef.shape, len(self.inputs))  # numbers held for each point
        rng = np.random.default_rng(0)
        self.means, self.variances = zip(
            *(self._moments(rng) for _ in range(N_REPLICATES)), strict=True
        )

    def values(self, scores: Floats) -> Floats:
        """Return the factors that vary, less their constants. Each input has a row of scores."""
        return self._coef @ self._basis.values(self._from_scores(scores)[self._rows])

    def in_full(self, of_varying: Floats) -> Floats:
        """Give a number for each row of `values` its place among all factors."""
        full = np.zeros(self._constants.shape)
        full[:, self._varying] = of_varying.reshape(len(full), -1)
        return full

    def offsets(self, replicate: int) -> Floats:
        """Return the mean of each row of `values`."""
        return (self.means[replicate] - self._constants)[:, self._varying].reshape(-1, 1)

    def _moments(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        normals, weights = normal_points(_MOMENT_POINTS, len(self.inputs), rng)
        scores, sums = (
            np.linalg.cholesky(self.matrix) @ normals.T,
            np.zeros((2, self._coef.shape[0])),
        )
        for block in row_blocks(len(weights), self.width):
            values = self.values(scores[:, block])
            sums += values @ weights[block], np.square(values) @ weights[block]
        return self._constants + self.in_full(sums[0]), self.in_full(sums[1] - sums[0] ** 2)

    def squares(self, replicate: int) -> Floats:
        """Return each factor's part of the variance of y."""
        means = self.means[replicate]
        return self.variances[replicate] + np.square(means) * (self.free.n_active > 0)

    def moments(self) -> tuple[Estimate, Estimate]:
        variances = [self.squares(k).sum(axis=1) for k in range(N_REPLICATES)]
        return with_error([means[:, 0] for means in self.means]), with_error(variances)

    def conditional_means(self, row: int, probabilities: Floats) -> Floats:
        """Return E[y] with one linked input in each interval of probability, of shape (2, n)."""
        order = np.r_[row, np.delete(np.arange(len(self.inputs)), row)]
        factor = np.linalg.cholesky(self.matrix[np.ix_(order, order)])[np.argsort(order)]
        normals, weights = normal_points(_MOMENT_POINTS // 2, len(order), np.random.default_rng(0))
        share, means = ndtr(normals[:, 0]), []
        for low, high in probabilities.T:
            normals[:, 0] = ndtri(np.clip(low + (high - low) * share, 1e-15, 1 - 1e-15))
            blocks = row_blocks(len(weights), self.width)
            total = np.sum(
                [self.values(factor @ normals[b].T) @ weights[b] for b in blocks], axis=0
            )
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
        for count in counts:
            mixed = np.concatenate([normals[:, :count], normals[:, size + count :]], axis=1)
            if self._from_scores.edges and 0 < count < size:
                kept = factors[:, :count, :count]
                scores = self._within_cells(
                    orders[:, :count], matrices[:, :count, :count], kept @ mixed[:, :count], rng
                )
                mixed[:, :count] = np.linalg.solve(kept, scores)
            yield self.values((unsorted @ mixed).transpose(1, 0, 2).reshape(size, -1))

    def _within_cells(
        self, rows: Ints, matrices: Floats, scores: Floats, rng: np.random.Generator
    ) -> Floats:
        """Forget what a discrete input's score says beyond its value, by Gibbs sampling."""
        precisions = np.linalg.inv(matrices)
        for _ in range(_GIBBS_SWEEPS if rows.shape[1] > 1 else 1):
            for row, edges in self._from_scores.edges.items():
                orders, slots = np.nonzero(rows == row)
                own, precision = scores[orders, slots], precisions[orders, slots]
                spread = precisions[orders, slots, slots][:, None] ** -0.5
                centre = own - np.einsum("ok,okn->on", precision, scores[orders]) * spread**2
                cell = np.searchsorted(edges, own)
                low, high = (ndtr((edges[k] - centre) / spread) for k in (cell - 1, cell))
                drawn = centre + spread * ndtri(low + (high - low) * rng.random(own.shape))
                inside = (edges[cell - 1] < drawn) & (drawn < edges[cell])
                scores[orders, slots] = np.where(inside, drawn, own)
        return scores
