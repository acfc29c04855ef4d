"""Replace one input's polynomials, in every term, by sums of others."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
from .index_set import RADIX, IndexSet

# The most terms that a substitution may produce, counted before like terms are added up.
_MOST_TERMS = 5_000_000


def substituted(
    terms: IndexSet, coef: Floats, position: int, conversion: Floats
) -> tuple[IndexSet, Floats]:
    """Return the terms and coefficients after replacing the polynomials of input `position`.

    Row k of `conversion` holds the coefficients of the old polynomial of degree k in the new ones.
    `coef` has one row for each sum of terms.
    """
    degrees = (terms.degrees * (terms.inputs == position)).sum(axis=1)
    # Each entry makes one new term. Its row is the old term, and its column is the new degree.
    weights = sparse.coo_array(sparse.csr_array(conversion)[degrees])
    if weights.nnz > _MOST_TERMS:
        raise ValueError(f"The result would have over {_MOST_TERMS:,} terms.")
    other_factors = terms.keeping(terms.inputs != position).factors[weights.row]
    new_factors = np.where(weights.col > 0, position * RADIX + weights.col, 0)
    new_terms = _in_order(np.c_[other_factors, new_factors], terms.n_inputs)
    distinct = IndexSet.constant(terms.n_inputs).union(new_terms)
    entries = weights.data, (weights.row, distinct.find(new_terms.keys))
    old_to_new = sparse.csr_array(entries, shape=(len(terms), len(distinct)))
    return distinct, coef @ old_to_new


def renumbered(terms: IndexSet, places: Mapping[int, int], n_inputs: int) -> IndexSet:
    """Move input j to position ``places[j]`` among `n_inputs` inputs.

    Every input that the terms involve must be in `places`.
    """
    new_positions = np.zeros(terms.n_inputs, dtype=np.int32)
    new_positions[list(places)] = list(places.values())
    factors = new_positions[terms.inputs] * RADIX + terms.degrees
    return _in_order(factors * (terms.factors > 0), n_inputs)


def _in_order(factors: Ints, n_inputs: int) -> IndexSet:
    """Sort the factors of each term by input, with the padding last."""
    last = np.iinfo(np.int32).max
    factors = np.sort(np.where(factors, factors, last), axis=1)
    return IndexSet(np.where(factors == last, 0, factors), n_inputs)
