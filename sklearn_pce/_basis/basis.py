"""The values and derivatives of a set of terms, one term per row."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._types import Floats, Ints
from .tables import Tables

# Working arrays of this many numbers stay in the processor's cache.
CACHE_ENTRIES = 2**15
LARGE_BLOCK = 2**24  # 130 MB
# From this length on, a NumPy call per row costs less than gathering rows.
_LONG_ROW = 1024


def row_blocks(n_rows: int, width: int, entries: int = 2**20) -> Iterator[slice]:
    """Cut rows into blocks of about `entries` numbers, given `width` numbers a row."""
    size = max(1, entries // max(1, width))
    return (slice(start, start + size) for start in range(0, n_rows, size))


def multiply_rows(table: Floats, positions: Ints, out: Floats | None = None) -> Floats:
    """Return, for each row of `positions`, the product of those rows of `table`."""
    if out is None:
        out = np.empty((len(positions), table.shape[1]))
    if table.shape[1] >= _LONG_ROW:
        return _multiply_long_rows(table.astype(out.dtype, copy=False), positions, out)
    for block in row_blocks(len(positions), table.shape[1], CACHE_ENTRIES):
        first, *others = positions[block].T
        product = table.take(first, axis=0)
        for slot in others:
            if np.count_nonzero(slot):
                product *= table.take(slot, axis=0)
        out[block] = product
    return out


def _multiply_long_rows(table: Floats, positions: Ints, out: Floats) -> Floats:
    """Make each row one product of an earlier row and a row of the table, where that exists."""
    done = {(position,): row for position, row in enumerate(table)} | {(): table[0]}
    for term, row in zip(positions.tolist(), out, strict=True):
        factors = tuple(filter(None, term))
        if (stem := done.get(factors[:-1])) is None:
            stem = table[list(factors[:-1])].prod(axis=0)
        done[factors] = np.multiply(stem, table[factors[-1] if factors else 0], out=row)
    return out


class Basis:
    """Terms evaluated at standardised points z, whose rows follow `inputs`."""

    def __init__(self, marginals: Sequence[Marginal], terms: IndexSet) -> None:
        self.terms = terms
        self._tables = Tables(marginals, terms.max_degrees())
        self._positions = self._tables.positions(terms)
        self.inputs = self._tables.inputs

    def values(self, z: Floats, out: Floats | None = None) -> Floats:
        return multiply_rows(self._tables.values(z), self._positions, out)

    def derivatives(self, z: Floats) -> Iterator[tuple[int, Ints, Floats]]:
        """Yield each input in use, the terms that involve it, and their derivatives along its z."""
        table = np.vstack([self._tables.values(z), self._tables.derivatives(z)])
        terms, slots = np.nonzero(self.terms.factors)
        inputs = self.terms.inputs[terms, slots]
        order = np.argsort(inputs, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(inputs[order])) + 1):
            if len(group):
                positions = self._positions[terms[group]]
                positions[np.arange(len(group)), slots[group]] += self._tables.size
                yield int(inputs[group[0]]), terms[group], multiply_rows(table, positions)
