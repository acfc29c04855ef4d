"""Fast evaluation of a sum of terms, block by block."""

from collections.abc import Sequence

import numpy as np

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._types import Bools, Floats
from .basis import Basis, multiply_rows, row_blocks
from .standardiser import Standardiser
from .tables import Tables

# The most points in a block: enough to hide the cost of a NumPy call, and few enough for the cache.
_MAX_BLOCK_ROWS = 8192
# With fewer points than this, a NumPy call for each term would cost more than its work.
_MIN_BLOCK_ROWS = 256
# Blocks get fewer points if the working array would exceed this many numbers.
_BLOCK_ENTRIES = 2**21
# This many leaves are built before they are summed, so that their rows stay in the cache.
_LEAVES_AT_ONCE = 16


def _aligned(height: int, width: int) -> Floats:
    """Return empty rows that start on cache lines, and not all on the same cache set."""
    # A cache line holds 64 bytes, or 8 numbers. Each row takes whole lines, and one more.
    stride = (width + 7) // 8 * 8 + 8
    flat = np.empty(height * stride + 8)
    start = -flat.ctypes.data % 64 // 8
    return flat[start : start + height * stride].reshape(height, stride)[:, :width]


class Series:
    """Sums of terms, with one row of coefficients for each output.

    Each term is one product of an earlier term and a row of the tables. Only the stems, which are
    the terms that others build on, are stored. The rest, the leaves, pass through a small scratch
    array and are summed while they are still in the cache.
    """

    def __init__(
        self, marginals: Sequence[Marginal], names: Sequence[str], terms: IndexSet, coef: Floats
    ) -> None:
        self.marginals = marginals
        self.names = names
        self.terms = terms
        self.coefficients = coef
        tables = Tables(marginals, terms.max_degrees())
        self._tables = tables
        self._standardise = Standardiser(marginals, names, tables.inputs)
        positions = tables.positions(terms)
        monic_coef = coef / tables.norms[positions].prod(axis=1)
        self._positions = positions
        self._monic_coef = monic_coef

        # Write each term as the sorted table rows of its factors. The constant is row 0.
        factored = [tuple(sorted(filter(None, term))) or (0,) for term in positions.tolist()]
        prefixes = {term[:length] for term in factored for length in range(2, len(term))}
        stems = sorted(prefixes, key=lambda stem: (len(stem), stem))
        # A slot is a row of the working array, which holds the tables and then the stems.
        stored = [(row,) for row in range(tables.size)] + stems
        slots = {term: slot for slot, term in enumerate(stored)}
        # Each stem has the slots of its two operands, and the slot of their product.
        self._stems = [(slots[stem[:-1]], stem[-1], slots[stem]) for stem in stems]
        is_leaf = np.array([term not in slots for term in factored])
        used_slots = [slots[term] for term in factored if term in slots]
        self._stored_coef = np.zeros((len(coef), len(stored)))
        self._stored_coef[:, used_slots] = monic_coef[:, ~is_leaf]

        # Each leaf has only the slots of its two operands.
        leaves = [(slots[term[:-1]], term[-1]) for term in factored if term not in slots]
        leaf_coef = monic_coef[:, is_leaf]
        self._batch_size = max(_LEAVES_AT_ONCE, 2 * len(coef))
        self._batches = []
        for start in range(0, len(leaves), self._batch_size):
            batch = slice(start, start + self._batch_size)
            self._batches.append((leaves[batch], leaf_coef[:, batch].copy()))

    def __call__(self, X: Floats) -> Floats:
        """Return the sums at the rows of X, with shape (n_rows, n_targets)."""
        if len(X) < _MIN_BLOCK_ROWS:
            table = self._tables.monic(self._standardise(X))
            return multiply_rows(table, self._positions).T @ self._monic_coef.T
        n_targets, n_stored = self._stored_coef.shape
        height = n_stored + self._batch_size
        size = min(len(X), int(np.clip(_BLOCK_ENTRIES // height, _MIN_BLOCK_ROWS, _MAX_BLOCK_ROWS)))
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
        """Return the gradients in x, with shape (n_rows, n_targets, n_inputs)."""
        basis = Basis(self.marginals, self.terms)
        coef = self.coefficients
        gradient = np.zeros((len(X), len(coef), X.shape[1]))
        for block in row_blocks(len(X), len(basis.terms)):
            for position, rows, derivatives in basis.derivatives(self._standardise(X[block])):
                gradient[block, :, position] = (coef[:, rows] @ derivatives).T
            gradient[block, :, basis.inputs] *= self._standardise.slopes(X[block]).T[:, None]
        return gradient

    def only(self, kept: Bools) -> "Series":
        """Return the sums with only the coefficients that `kept` marks."""
        used = np.flatnonzero(kept.any(axis=0))
        coef = (self.coefficients * kept)[:, used]
        return Series(self.marginals, self.names, self.terms[used], coef)
