"""Replace one input's polynomials, in every term, by sums of others."""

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
    rest, last = terms.keeping(terms.inputs != position).factors[shares.row], np.iinfo(np.int32).max
    factors = np.c_[rest, (position * RADIX + shares.col) * (shares.col > 0)]
    factors = np.sort(np.where(factors, factors, last), axis=1)
    spawned = IndexSet(np.where(factors == last, 0, factors), terms.n_inputs)
    joined = IndexSet.constant(terms.n_inputs).union(spawned)
    places = shares.row, joined.find(spawned.keys)
    return joined, coef @ sparse.csr_array((shares.data, places), shape=(len(terms), len(joined)))


def renumbered(terms: IndexSet, kept: Ints) -> IndexSet:
    """Number the `kept` inputs from zero; the terms have no others."""
    factors = np.searchsorted(kept, terms.inputs) * RADIX + terms.degrees
    return IndexSet(factors * (terms.factors > 0), len(kept))
