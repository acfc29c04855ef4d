"""Fast evaluation of a sum of terms, without forming every term."""

from collections.abc import Sequence

import numpy as np

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._types import Floats, Ints
from .basis import row_blocks
from .standardiser import Standardiser
from .tables import Tables

_BLOCK_ENTRIES = 2**17
_MIN_BLOCK_ROWS = 64
_MAX_HEAD_INPUTS = 4
# Multiply-adds of a matrix product that take as long as one elementwise pass over a row.
_PRODUCT_RATE = 8


class _Products:
    """The distinct rows of `positions`, shortest first, so that padding is never multiplied."""

    def __init__(self, positions: Ints) -> None:
        packed = np.sort(positions, axis=1)[:, ::-1]
        keyed = np.column_stack([np.count_nonzero(packed, axis=1), packed])
        distinct, inverse = np.unique(keyed, axis=0, return_inverse=True)
        self.of_term, self.size = inverse.ravel(), len(distinct)
        self._first = distinct[:, 1].copy()
        starts = np.searchsorted(distinct[:, 0], np.arange(2, distinct[-1, 0] + 1)).tolist()
        self._further = [(start, distinct[start:, 2 + k].copy()) for k, start in enumerate(starts)]
        self.passes = self.size + 2 * sum(len(rows) for _, rows in self._further)

    def __call__(self, table: Floats) -> Floats:
        products = table.take(self._first, axis=0)
        for start, rows in self._further:
            products[start:] *= table.take(rows, axis=0)
        return products


class Series:
    """Sums over terms as ``heads(x) @ matrix @ tails(x)``.

    A term's head is its part in the few inputs of highest degree and its tail is the rest. There
    are far fewer distinct heads and tails than terms, and the matrix product runs in BLAS.
    """

    def __init__(
        self, marginals: Sequence[Marginal], names: Sequence[str], terms: IndexSet, coef: Floats
    ) -> None:
        self._tables = tables = Tables(marginals, terms.max_degrees())
        self._standardise = Standardiser(marginals, names, tables.inputs)
        self._n_targets = len(coef)
        positions, rank = tables.positions(terms), tables.rank[terms.inputs]
        splits = [
            (_Products(positions * (rank < n_heads)), _Products(positions * (rank >= n_heads)))
            for n_heads in range(_MAX_HEAD_INPUTS + 1)
        ]
        self._heads, self._tails = min(splits, key=lambda split: self._cost(*split))
        matrix = np.zeros((self._n_targets, self._heads.size, self._tails.size))
        monic_coef = coef / tables.norms[positions].prod(axis=1)
        matrix[:, self._heads.of_term, self._tails.of_term] = monic_coef
        self._matrix = matrix.reshape(-1, self._tails.size)

    def _cost(self, heads: _Products, tails: _Products) -> float:
        per_target = heads.size * (tails.size / _PRODUCT_RATE + 2)
        return heads.passes + tails.passes + self._n_targets * per_target

    def __call__(self, X: Floats) -> Floats:
        """Return shape (n_rows, n_targets)."""
        out = np.empty((len(X), self._n_targets))
        width = self._tables.size + self._heads.size + self._tails.size + len(self._matrix)
        for block in row_blocks(len(X), width, max(_BLOCK_ENTRIES, _MIN_BLOCK_ROWS * width)):
            table = self._tables.monic(self._standardise(X[block]))
            sums = (self._matrix @ self._tails(table)).reshape(
                self._n_targets, self._heads.size, -1
            )
            np.einsum("thr,hr->tr", sums, self._heads(table), out=out[block].T)
        return out
