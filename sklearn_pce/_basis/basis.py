"""The values and derivatives of a set of terms, one term per row."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._types import Floats, Ints
from .tables import Tables

# Working arrays of this many numbers stay in the processor's cache.
CACHE_ENTRIES = 2**15
# The number of entries in a large working array, which then takes 130 MB.
LARGE_BLOCK = 2**24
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
        first_factors, *later_factors = positions[block].T
        product = table.take(first_factors, axis=0)
        for factors in later_factors:
            if np.count_nonzero(factors):  # row 0 of the table is all ones
                product *= table.take(factors, axis=0)
        out[block] = product
    return out


def _multiply_long_rows(table: Floats, positions: Ints, out: Floats) -> Floats:
    """Build each row by one multiplication, if the product of its other factors is at hand."""
    products = {(position,): row for position, row in enumerate(table)} | {(): table[0]}
    for term, row in zip(positions.tolist(), out, strict=True):
        factors = tuple(filter(None, term))
        stem = products.get(factors[:-1])
        if stem is None:
            stem = table[list(factors[:-1])].prod(axis=0)
        last_factor = factors[-1] if factors else 0
        products[factors] = np.multiply(stem, table[last_factor], out=row)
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
        starts = np.flatnonzero(np.diff(inputs[order])) + 1
        for group in np.split(order, starts):
            if len(group):
                positions = self._positions[terms[group]]
                # Point this input's factor at its derivative, in the lower half of the table.
                positions[np.arange(len(group)), slots[group]] += self._tables.size
                yield int(inputs[group[0]]), terms[group], multiply_rows(table, positions)
