"""An expansion under a Gaussian copula.

Write y = sum of g_a(correlated inputs) * (term a in the independent inputs). Those terms are still
orthonormal, so only the factors g_a need sampling, and only over the correlated inputs. The
correlated inputs are called linked here, and the terms in the independent ones are called free.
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
# The points in each replicate. A variance then has three digits as a rule.
MOMENT_POINTS = 2**13
# The sweeps of the Gibbs sampler that redraws the normal scores of discrete inputs.
_GIBBS_SWEEPS = 3
# With more outputs than this, `WholeJoint` takes fewer points in proportion.
_USUAL_OUTPUTS = 256
# It always takes at least this share of the usual number of points.
_LEAST_SHARE = 1 / 32


class Joint:
    """Samples the factors. Their arrays have a row per output, and a column per term in `free`."""

    point_share = 1.0  # of the usual number of points

    def __init__(self, contents: Contents) -> None:
        self._factorise(contents)
        self.matrix = matrix_of(contents.copula, self.inputs)
        self._rows = np.searchsorted(self.inputs, self._basis.inputs)
        self._distribution = JointDistribution(
            self._marginals(contents), contents.copula, self.inputs
        )
        self._from_scores = self._distribution.from_scores
        self._n_rows = len(self._constants) * len(self._varying)
        # The numbers that each point takes in memory, which set the size of a block.
        self.width = max(self._n_rows, len(self._basis.terms), len(self.inputs))
        rng = np.random.default_rng(0)
        moments = [self._moments(rng) for _ in range(N_REPLICATES)]
        self.means, self.variances = zip(*moments, strict=True)

    def _marginals(self, contents: Contents) -> Sequence[Marginal]:
        """Return the marginals in the variables that `_at` takes."""
        return contents.marginals

    def _factorise(self, contents: Contents) -> None:
        """Split each term into its linked and its free part, and gather the factors."""
        terms = contents.terms
        coef = contents.polynomials
        self.inputs = linked(contents.copula, contents.inputs_in_use)
        is_linked = np.isin(terms.inputs, self.inputs)
        linked_parts = terms.keeping(is_linked)
        free_parts = terms.keeping(~is_linked)
        self.free = free_parts.union()
        linked_terms = linked_parts.union()
        factor = self.free.find(free_parts.keys)
        linked_term = linked_terms.find(linked_parts.keys)
        varies = linked_term > 0
        is_constant = linked_term == 0
        self._constants = np.zeros((len(coef), len(self.free)))
        self._constants[:, factor[is_constant]] = coef[:, is_constant]
        self._varying, place = np.unique(factor[varies], return_inverse=True)
        rows = (np.arange(len(coef))[:, None] * len(self._varying) + place).ravel()
        columns = np.tile(linked_term[varies], len(coef))
        shape = len(coef) * len(self._varying), len(linked_terms)
        self._coef = sparse.csr_array((coef[:, varies].ravel(), (rows, columns)), shape=shape)
        self._basis = Basis(contents.marginals, linked_terms)

    def _at(self, z: Floats) -> Floats:
        return self._coef @ self._basis.values(z[self._rows])

    def values(self, scores: Floats) -> Floats:
        """Return the factors that vary, less their constants. Each input has a row of scores."""
        return self._at(self._from_scores(scores))

    def in_full(self, of_varying: Floats) -> Floats:
        """Spread one number for each row of `values` over all factors, with zero for the rest."""
        full = np.zeros(self._constants.shape)
        full[:, self._varying] = of_varying.reshape(len(full), -1)
        return full

    def offsets(self, replicate: int) -> Floats:
        """Return the mean of each row of `values`."""
        return (self.means[replicate] - self._constants)[:, self._varying].reshape(-1, 1)

    def _moments(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the mean and the variance of each factor, from one replicate."""
        n_points = int(self.point_share * MOMENT_POINTS)
        scores, weights = self._distribution.weighted_scores(n_points, rng)
        mean = np.zeros(self._n_rows)
        mean_square = np.zeros(self._n_rows)
        for block in row_blocks(len(weights), self.width):
            values = self.values(scores[:, block])
            mean += values @ weights[block]
            mean_square += np.square(values) @ weights[block]
        return self._constants + self.in_full(mean), self.in_full(mean_square - mean**2)

    def variance_parts(self, replicate: int) -> Floats:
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
        cholesky = np.linalg.cholesky(self.matrix[np.ix_(order, order)])[np.argsort(order)]
        normals, weights = normal_points(MOMENT_POINTS // 2, len(order), np.random.default_rng(0))
        uniform = ndtr(normals[:, 0])
        means = []
        for low, high, held in zip(*ends, parts(marginal).variable(x), strict=True):
            normals[:, 0] = ndtri(np.clip(low + (high - low) * uniform, 1e-15, 1 - 1e-15))
            total = np.zeros(self._n_rows)
            for block in row_blocks(len(weights), self.width):
                z = self._from_scores(cholesky @ normals[block].T)
                z[row] = held
                total += self._at(z) @ weights[block]
            means.append((self._constants + self.in_full(total))[:, 0])
        return np.array(means)

    def redrawn(
        self, orders: Ints, normals: Floats, counts: Sequence[int], rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Yield `values` for each of the falling `counts`.

        That many leading inputs of each order keep their first draw, and the rest are drawn again.

        `normals` has shape (n_orders, 2 * n_inputs, n_points): a first draw and a second.
        """
        n_linked = len(self.inputs)
        matrices = self.matrix[orders[:, :, None], orders[:, None, :]]
        choleskys = np.linalg.cholesky(matrices)
        unsorted = np.take_along_axis(choleskys, np.argsort(orders, axis=1)[:, :, None], axis=1)
        scores = unsorted @ normals[:, :n_linked]
        previous = normals[:, :n_linked]
        n_kept = n_linked
        for count in counts:  # these fall, so only the normals that change need be multiplied
            mixed = np.concatenate([normals[:, :count], normals[:, n_linked + count :]], axis=1)
            if self._from_scores.edges and 0 < count < n_linked:
                kept = choleskys[:, :count, :count]
                kept_scores = self._within_cells(
                    orders[:, :count], matrices[:, :count, :count], kept @ mixed[:, :count], rng
                )
                mixed[:, :count] = np.linalg.solve(kept, kept_scores)
            changed = slice(0 if self._from_scores.edges else count, n_kept)
            scores += unsorted[:, :, changed] @ (mixed[:, changed] - previous[:, changed])
            previous = mixed
            n_kept = count
            yield self.values(scores.transpose(1, 0, 2).reshape(n_linked, -1))

    def _within_cells(
        self, rows: Ints, matrices: Floats, scores: Floats, rng: np.random.Generator
    ) -> Floats:
        """Redraw each discrete input's score within the cell of its value, by Gibbs sampling."""
        precisions = np.linalg.inv(matrices)
        for _ in range(_GIBBS_SWEEPS if rows.shape[1] > 1 else 1):
            for row, edges in self._from_scores.edges.items():
                orders, slots = np.nonzero(rows == row)
                current = scores[orders, slots]
                precision = precisions[orders, slots]
                spread = precisions[orders, slots, slots][:, None] ** -0.5
                centre = current - np.einsum("ok,okn->on", precision, scores[orders]) * spread**2
                cell = np.searchsorted(edges, current)
                low = ndtr((edges[cell - 1] - centre) / spread)
                high = ndtr((edges[cell] - centre) / spread)
                drawn = centre + spread * ndtri(low + (high - low) * rng.random(current.shape))
                inside = (edges[cell - 1] < drawn) & (drawn < edges[cell])
                scores[orders, slots] = np.where(inside, drawn, current)
        return scores


class WholeJoint(Joint):
    """Clipped or mixed outputs do not split up, so each is a single factor in all inputs in use."""

    def _factorise(self, contents: Contents) -> None:
        self._contents = contents
        used = contents.inputs_in_use
        self.inputs = np.union1d(linked(contents.copula, used), used if len(used) else [0])
        self.free = IndexSet.constant(len(contents.names))
        self._varying = np.zeros(1, dtype=int)
        self._constants = contents.clipped_outputs(contents.polynomials[:, :1].T).T
        self._basis = Basis(contents.marginals, contents.terms)
        self.point_share = float(np.clip(_USUAL_OUTPUTS / contents.n_outputs, _LEAST_SHARE, 1))

    def _at(self, z: Floats) -> Floats:
        values = self._contents.polynomials @ self._basis.values(z[self._rows])
        return self._contents.clipped_outputs(values.T).T - self._constants


class LevelledJoint(WholeJoint):
    """Evaluates the function itself, which takes the inputs in the user's units."""

    def _marginals(self, contents: Contents) -> Sequence[Marginal]:
        return [unstandardised(marginal) for marginal in contents.marginals]

    def _factorise(self, contents: Contents) -> None:
        super()._factorise(contents)
        # The constant of a polynomial that goes astray is no guide to the function's mean.
        self._medians = np.array(
            [quantiles(marginal, np.array(0.5)) for marginal in contents.marginals]
        )
        self._constants = contents.evaluate(self._medians[None]).reshape(-1, 1)

    def _at(self, z: Floats) -> Floats:
        X = np.tile(self._medians, (z.shape[1], 1))
        X[:, self.inputs] = z.T
        return self._contents.evaluate(X).reshape(len(X), -1).T - self._constants
