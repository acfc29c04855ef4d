"""Fast evaluation of a sum of terms, block by block."""

from collections.abc import Sequence

import numpy as np

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._types import Bools, Floats
from .basis import Basis, multiply_rows, row_blocks
from .standardiser import Standardiser
from .tables import Tables

# Rows are long enough to hide the cost of a NumPy call, and blocks small enough for the cache.
_BLOCK_ROWS = 8192
_LEAST_BLOCK_ROWS = 256
_BLOCK_ENTRIES = 2**21
_LEAVES_AT_ONCE = 16  # their rows stay in the cache


def _aligned(height: int, width: int) -> Floats:
    """Return empty rows that start on cache lines, and not all on the same cache set."""
    stride = (width + 7) // 8 * 8 + 8
    flat = np.empty(height * stride + 8)
    start = -flat.ctypes.data % 64 // 8
    return flat[start : start + height * stride].reshape(height, stride)[:, :width]


class Series:
    """Each term is one product of an earlier term and a row of the tables.

    Only the terms that others build on are stored. The rest, the leaves, pass through a small
    scratch array and are summed while they are still in the cache.
    """

    def __init__(
        self, marginals: Sequence[Marginal], names: Sequence[str], terms: IndexSet, coef: Floats
    ) -> None:
        self.marginals = marginals
        self.names = names
        self.terms = terms
        self.coefficients = coef
        self._tables = tables = Tables(marginals, terms.max_degrees())
        self._standardise = Standardiser(marginals, names, tables.inputs)
        positions = tables.positions(terms)
        monic_coef = coef / tables.norms[positions].prod(axis=1)
        self._positions = positions
        self._monic_coef = monic_coef
        factors = [tuple(sorted(filter(None, term))) or (0,) for term in positions.tolist()]
        stems = {term[:length] for term in factors for length in range(2, len(term))}
        stored = [(row,) for row in range(tables.size)] + sorted(stems, key=lambda s: (len(s), s))
        slots = {term: slot for slot, term in enumerate(stored)}
        self._stems = [(slots[stem[:-1]], stem[-1], slots[stem]) for stem in stored[tables.size :]]
        is_leaf = np.array([term not in slots for term in factors])
        self._stored_coef = np.zeros((len(coef), len(stored)))
        self._stored_coef[:, [slots[t] for t in factors if t in slots]] = monic_coef[:, ~is_leaf]
        leaves = [(slots[term[:-1]], term[-1]) for term in factors if term not in slots]
        self._at_once = size = max(_LEAVES_AT_ONCE, 2 * len(coef))
        leaf_coef = monic_coef[:, is_leaf]
        batches = [slice(start, start + size) for start in range(0, len(leaves), size)]
        self._batches = [(leaves[batch], leaf_coef[:, batch].copy()) for batch in batches]

    def __call__(self, X: Floats) -> Floats:
        """Return shape (n_rows, n_targets)."""
        if len(X) < _LEAST_BLOCK_ROWS:  # a call for each term would cost more than its work
            table = self._tables.monic(self._standardise(X))
            return multiply_rows(table, self._positions).T @ self._monic_coef.T
        n_targets, n_stored = self._stored_coef.shape
        height = n_stored + self._at_once
        size = min(len(X), int(np.clip(_BLOCK_ENTRIES // height, _LEAST_BLOCK_ROWS, _BLOCK_ROWS)))
        work = _aligned(height, size)
        rows = list(work)
        multiply = np.multiply
        stored = work[:n_stored]
        scratch = work[n_stored:]
        scratch_rows = rows[n_stored:]
        out = np.empty((len(X), n_targets))
        # The last block overlaps the one before, so that all have the same length.
        for start in [*range(0, len(X) - size, size), len(X) - size]:
            self._tables.monic(self._standardise(X[start : start + size]), out=stored)
            for left, right, slot in self._stems:
                multiply(rows[left], rows[right], rows[slot])
            total = self._stored_coef @ stored
            for leaves, coef in self._batches:
                for (left, right), row in zip(leaves, scratch_rows, strict=False):
                    multiply(rows[left], rows[right], row)
                total += coef @ scratch[: len(leaves)]
            out[start : start + size] = total.T
        return out

    def gradients(self, X: Floats) -> Floats:
        """Return shape (n_rows, n_targets, n_inputs)."""
        basis = Basis(self.marginals, self.terms)
        coef = self.coefficients
        gradient = np.zeros((len(X), len(coef), X.shape[1]))
        for block in row_blocks(len(X), len(basis.terms)):
            for position, rows, derivatives in basis.derivatives(self._standardise(X[block])):
                gradient[block, :, position] = (coef[:, rows] @ derivatives).T
            gradient[block, :, basis.inputs] *= self._standardise.slopes(X[block]).T[:, None]
        return gradient

    def only(self, kept: Bools) -> "Series":
        """Return the sums with some of their coefficients."""
        used = np.flatnonzero(kept.any(axis=0))
        coef = (self.coefficients * kept)[:, used]
        return Series(self.marginals, self.names, self.terms[used], coef)
