"""Categorical inputs in sets of terms.

No contrast between levels is simpler than another. So a search treats such an input as having
degree one at most, and each of its terms stands for one term with every contrast. Such a set of
terms is "folded". In an "unfolded" set, the degree of a categorical input numbers its contrast.

`n_contrasts` gives the number of contrasts for each input, and zero for a numeric one.
"""

import numpy as np

from .._types import Floats, Ints
from .index_set import RADIX, IndexSet


def _with_degrees(terms: IndexSet, n_contrasts: Ints, degrees: Ints | int) -> IndexSet:
    """Return the terms with these degrees in their categorical factors."""
    is_contrast = (n_contrasts[terms.inputs] > 0) & (terms.factors > 0)
    factors = np.where(is_contrast, terms.inputs * RADIX + degrees, terms.factors)
    return IndexSet(factors, terms.n_inputs)


def with_first_contrasts(terms: IndexSet, n_contrasts: Ints) -> IndexSet:
    """Return the folded form of each term, in the same order and with repeats."""
    return _with_degrees(terms, n_contrasts, 1) if n_contrasts.any() else terms


def with_last_contrasts(terms: IndexSet, n_contrasts: Ints) -> IndexSet:
    """Return each term with the last contrast of each of its categorical inputs."""
    return _with_degrees(terms, n_contrasts, n_contrasts[terms.inputs])


def folded(terms: IndexSet, sizes: Floats, n_contrasts: Ints) -> tuple[IndexSet, Floats]:
    """Return the distinct folded terms, each with the largest size among those it stands for."""
    if not n_contrasts.any():
        return terms, sizes
    with_repeats = with_first_contrasts(terms, n_contrasts)
    distinct = with_repeats.union()
    largest = np.full(len(distinct), -np.inf)
    np.maximum.at(largest, distinct.find(with_repeats.keys), sizes)
    return distinct, largest


def _n_variants(terms: IndexSet, n_contrasts: Ints) -> Ints:
    """Return the number of contrasts of each factor, or one if it is numeric or padding."""
    return np.maximum(n_contrasts[terms.inputs] * (terms.factors > 0), 1)


def unfolded_size(terms: IndexSet, n_contrasts: Ints) -> float:
    """Count the terms that these folded terms stand for."""
    return float(_n_variants(terms, n_contrasts).prod(axis=1, dtype=float).sum())


def unfolded(terms: IndexSet, n_contrasts: Ints, room: float = np.inf) -> IndexSet:
    """Unfold as many of the first terms as fit into `room`, and the linear terms in any case."""
    if not n_contrasts.any():
        return terms
    n_unfolded = _n_variants(terms, n_contrasts).prod(axis=1, dtype=float)
    has_room = np.cumsum(n_unfolded) <= room
    terms = terms[has_room | (terms.total_degrees <= 1)]
    for slot in range(terms.factors.shape[1]):
        counts = _n_variants(terms, n_contrasts)[:, slot]
        factors = np.repeat(terms.factors, counts, axis=0)
        # The copies of a term get consecutive contrasts in this slot.
        first_copies = np.repeat(np.cumsum(counts) - counts, counts)
        factors[:, slot] += np.arange(len(factors)) - first_copies
        terms = IndexSet(factors, terms.n_inputs)
    return terms


def check_unfolded_size(terms: IndexSet, n_contrasts: Ints, max_terms: int) -> None:
    size = unfolded_size(terms, n_contrasts)
    if size > max_terms:
        raise ValueError(
            f"The levels of the categorical inputs make {size:,.0f} terms, more than "
            f"max_terms={max_terms:,}. Lower the degree or max_interaction, or raise max_terms."
        )
