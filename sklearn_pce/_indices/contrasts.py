"""Categorical inputs in sets of terms.

No contrast between levels is simpler than another. So a search treats such an input as having
degree one at most, and each of its terms stands for one term with every contrast.
`n_contrasts` gives their number for each input, and zero for a numeric one.
"""

import numpy as np

from .._types import Floats, Ints
from .index_set import RADIX, IndexSet


def _with_degrees(terms: IndexSet, n_contrasts: Ints, degrees: Ints | int) -> IndexSet:
    is_contrast = (n_contrasts[terms.inputs] > 0) & (terms.factors > 0)
    factors = np.where(is_contrast, terms.inputs * RADIX + degrees, terms.factors)
    return IndexSet(factors, terms.n_inputs)


def with_first_contrasts(terms: IndexSet, n_contrasts: Ints) -> IndexSet:
    """Return the term that stands for each, in the same order and with repeats."""
    return _with_degrees(terms, n_contrasts, 1) if n_contrasts.any() else terms


def with_last_contrasts(terms: IndexSet, n_contrasts: Ints) -> IndexSet:
    return _with_degrees(terms, n_contrasts, n_contrasts[terms.inputs])


def folded(terms: IndexSet, sizes: Floats, n_contrasts: Ints) -> tuple[IndexSet, Floats]:
    """Return the distinct terms that stand for these, each with the largest of their sizes."""
    if not n_contrasts.any():
        return terms, sizes
    each = with_first_contrasts(terms, n_contrasts)
    largest = np.full(len(distinct := each.union()), -np.inf)
    np.maximum.at(largest, distinct.find(each.keys), sizes)
    return distinct, largest


def _counts(terms: IndexSet, n_contrasts: Ints) -> Ints:
    return np.maximum(n_contrasts[terms.inputs] * (terms.factors > 0), 1)


def unfolded_size(terms: IndexSet, n_contrasts: Ints) -> float:
    return float(_counts(terms, n_contrasts).prod(axis=1, dtype=float).sum())


def unfolded(terms: IndexSet, n_contrasts: Ints, room: float = np.inf) -> IndexSet:
    """Return every contrast of as many leading terms as fit into `room`, linear ones always."""
    if not n_contrasts.any():
        return terms
    fits = np.cumsum(_counts(terms, n_contrasts).prod(axis=1, dtype=float)) <= room
    terms = terms[fits | (terms.total_degrees <= 1)]
    for slot in range(terms.factors.shape[1]):
        counts = _counts(terms, n_contrasts)[:, slot]
        factors = np.repeat(terms.factors, counts, axis=0)
        factors[:, slot] += np.arange(len(factors)) - np.repeat(np.cumsum(counts) - counts, counts)
        terms = IndexSet(factors, terms.n_inputs)
    return terms


def check_unfolded_size(terms: IndexSet, n_contrasts: Ints, max_terms: int) -> None:
    if (size := unfolded_size(terms, n_contrasts)) > max_terms:
        raise ValueError(
            f"The levels of the categorical inputs make {size:,.0f} terms, more than "
            f"max_terms={max_terms:,}. Lower the degree or max_interaction, or raise max_terms."
        )
