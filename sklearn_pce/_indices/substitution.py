"""Replace one input's polynomials, in every term, by sums of others."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
from .index_set import RADIX, IndexSet

_MOST_TERMS = 5_000_000  # before like terms are added up


def substituted(
    terms: IndexSet, coef: Floats, position: int, rows: Floats
) -> tuple[IndexSet, Floats]:
    """`rows` gives the shares of the new degrees in each old one. `coef` has a row for each sum."""
    degrees = (terms.degrees * (terms.inputs == position)).sum(axis=1)
    shares = sparse.coo_array(sparse.csr_array(rows)[degrees])
    if shares.nnz > _MOST_TERMS:
        raise ValueError(f"The result would have over {_MOST_TERMS:,} terms.")
    rest = terms.keeping(terms.inputs != position).factors[shares.row]
    factors = np.c_[rest, (position * RADIX + shares.col) * (shares.col > 0)]
    spawned = _in_order(factors, terms.n_inputs)
    joined = IndexSet.constant(terms.n_inputs).union(spawned)
    places = shares.row, joined.find(spawned.keys)
    return joined, coef @ sparse.csr_array((shares.data, places), shape=(len(terms), len(joined)))


def renumbered(terms: IndexSet, places: Mapping[int, int], n_inputs: int) -> IndexSet:
    """Move each input to its place among so many. The terms have no inputs without a place."""
    new = np.zeros(terms.n_inputs, dtype=np.int32)
    new[list(places)] = list(places.values())
    factors = new[terms.inputs] * RADIX + terms.degrees
    return _in_order(factors * (terms.factors > 0), n_inputs)


def _in_order(factors: Ints, n_inputs: int) -> IndexSet:
    """Sort the factors of each term by input, with the padding last."""
    last = np.iinfo(np.int32).max
    factors = np.sort(np.where(factors, factors, last), axis=1)
    return IndexSet(np.where(factors == last, 0, factors), n_inputs)
