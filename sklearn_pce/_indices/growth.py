"""Grow a set of terms: by EXPAND (Jakeman, Eldred and Sargsyan, 2015), or by their ancestors.

A parent of a term, or backward neighbour, has one degree less in one input. A child is admissible
if all its parents are present. `caps` holds the highest degree that each input allows, and a term's
`promise` is the logarithm of its expected size.
"""

from collections.abc import Iterator

import numpy as np

from .._types import Bools, Floats, Ints
from .index_set import RADIX, IndexSet, input_keys
from .truncation import pair_with_later

# Pairs of a term and an input that are tried at once. This bounds the memory for the children that
# turn out not to be admissible.
_PAIRS_AT_ONCE = 2**20
# At most this many inputs get all their children. Their pairs alone are twice what a search keeps.
_MOST_PARENT_INPUTS = 300
# Beyond that, about this many products of two inputs are added: as many as any search keeps.
_MOST_FIRST_PAIRS = 20_000
# Added to the rank of a term that is already in the set, so that it comes before any new one.
_OLD_TERM_BONUS = 1e4
# Added to the rank of a power of one input. It may be the only sign of that input, and there are
# few such terms.
_SINGLE_INPUT_BONUS = 1e3
# Ranks this close are tied.
_TIED_RANKS = 1e-7


def admissible(terms: IndexSet, caps: Ints) -> Iterator[IndexSet]:
    """Yield, in batches, the new terms whose backward neighbours are all in `terms`."""
    keys = input_keys(terms.n_inputs)
    if (terms.n_active == 0).any():
        linear = np.flatnonzero((caps > 0) & (terms.find(keys) < 0))
        yield IndexSet((linear * RADIX + 1)[:, None], terms.n_inputs)
    # Any other child has a parent along its last input, so it is generated from that one alone,
    # and it involves only inputs that are already in use.
    in_use = np.flatnonzero(terms.max_degrees())
    non_constant = np.flatnonzero(terms.n_active)
    batch_size = max(1, _PAIRS_AT_ONCE // max(1, len(in_use)))
    for start in range(0, len(non_constant), batch_size):
        # Each candidate is a term (its stem) with one more degree in its last input or a later one.
        stems = non_constant[start : start + batch_size]
        last_factors = terms.factors[stems, terms.n_active[stems] - 1]
        rows, raised_inputs = pair_with_later(last_factors // RADIX, in_use)
        stems = stems[rows]
        last_factors = last_factors[rows]
        raises_last = last_factors // RADIX == raised_inputs
        child_keys = terms.keys[stems] + keys[raised_inputs]
        # Keep the candidates that are within the caps, have all their parents, and are new.
        old_degrees = np.where(raises_last, last_factors % RADIX, 0)
        kept = np.flatnonzero(old_degrees < caps[raised_inputs])
        for factors_in_slot in terms.factors.T:
            factor = factors_in_slot[stems[kept]]
            parent = terms.find(child_keys[kept] - keys[factor // RADIX])
            kept = kept[(factor == 0) | (parent >= 0)]
        kept = kept[terms.find(child_keys[kept]) < 0]
        stems = stems[kept]
        raised_inputs = raised_inputs[kept]
        raises_last = raises_last[kept]
        # A child either raises the degree of its stem's last factor, or appends a linear factor.
        factors = np.zeros((len(stems), terms.factors.shape[1] + 1), dtype=np.int32)
        factors[:, :-1] = terms.factors.take(stems, axis=0)
        slots = terms.n_active[stems] - raises_last
        factors[np.arange(len(stems)), slots] += np.where(raises_last, 1, raised_inputs * RADIX + 1)
        yield IndexSet(factors, terms.n_inputs)


def expand(terms: IndexSet, caps: Ints, max_terms: float = np.inf) -> IndexSet:
    """Return `terms` with all admissible children, refusing to go past `max_terms`."""
    batches = []
    count = len(terms)
    for batch in admissible(terms, caps):
        batches.append(batch)
        count += len(batch)
        if count > max_terms:
            raise ValueError(
                f"Expanding {len(terms):,} terms makes at least {count:,}, more than "
                f"max_terms={max_terms:,}. Lower n_expansions or raise max_terms."
            )
    return terms.union(*batches)


def expand_leading(terms: IndexSet, promise: Floats, caps: Ints) -> IndexSet:
    """Expand the terms. Among very many inputs, only the most promising get all their children."""
    if np.count_nonzero(terms.max_degrees()) <= _MOST_PARENT_INPUTS:
        return expand(terms, caps)
    rows, inputs, _ = terms.entries()
    input_promise = np.full(terms.n_inputs, -np.inf)
    np.maximum.at(input_promise, inputs, promise[rows])
    ranked = np.argsort(-input_promise, kind="stable")
    is_leading = np.isin(terms.inputs, ranked[:_MOST_PARENT_INPUTS])
    is_parent = (is_leading | (terms.factors == 0)).all(axis=1)
    powers, pairs = _powers_and_pairs(terms, ranked, caps)
    return expand(terms[is_parent], caps).union(terms, powers, pairs)


def _powers_and_pairs(terms: IndexSet, ranked: Ints, caps: Ints) -> tuple[IndexSet, IndexSet]:
    """Return the children in which an input without a linear effect would show.

    These are its next power, and its products with the first few of the `ranked` inputs.
    """
    singles = terms.factors[terms.n_active == 1, 0]
    powers = singles[singles % RADIX < caps[singles // RADIX]] + 1
    linear = ranked * RADIX + 1
    linear = linear[np.isin(linear, singles)]
    n_first = 1 + _MOST_FIRST_PAIRS // max(1, len(linear))
    grid = np.meshgrid(linear[:n_first], linear[n_first:])
    pairs = np.sort(np.reshape(grid, (2, -1)).T)
    return IndexSet(powers[:, None], terms.n_inputs), IndexSet(pairs, terms.n_inputs)


def expand_promising(
    terms: IndexSet, promise: Floats, caps: Ints, max_terms: int
) -> tuple[IndexSet, Floats]:
    """Expand the terms. If not all children fit, keep those with the most promising parents.

    Return the new set, and the promise of each of its terms.
    """
    grown = expand_leading(terms, promise, caps)
    old_positions = terms.find(grown.keys)
    is_old = old_positions >= 0
    old_promise = np.zeros(len(grown))
    old_promise[is_old] = promise[old_positions[is_old]]
    parents = grown.parents().T.copy()  # long rows are quicker to reduce
    parent_promise = old_promise[parents]
    has_parent = parents >= 0
    weakest = np.where(has_parent, parent_promise, promise.max()).min(axis=0)
    average = (parent_promise * has_parent).sum(axis=0) / np.maximum(grown.n_active, 1)
    # A child starts midway between its weakest and its average parent, and a factor of e smaller.
    promise = np.where(is_old, old_promise, (weakest + average) / 2 - 1)
    if len(grown) <= max_terms:
        return grown, promise
    rank = promise + _OLD_TERM_BONUS * is_old + _SINGLE_INPUT_BONUS * (grown.n_active == 1)
    kept = top(rank, max_terms)
    return grown[kept], promise[kept]


def top(rank: Floats, count: int) -> Bools:
    """Mark at most `count` of the highest ranks. Ties go together, so that order plays no part."""
    if len(rank) <= count:
        return np.ones(len(rank), dtype=bool)
    highest_excluded = np.partition(rank, -count - 1)[-count - 1]
    return rank > highest_excluded + _TIED_RANKS


def with_ancestors(terms: IndexSet, max_terms: float = np.inf) -> IndexSet:
    """Return the smallest downward-closed superset, or as many generations as fit."""
    closed = terms.union()
    frontier = terms
    while len(frontier):
        # Make one parent for each factor, by lowering its degree.
        rows, slots = np.nonzero(frontier.factors)
        factors = frontier.factors[rows]
        factors[np.arange(len(rows)), slots] -= 1
        factors[factors % RADIX == 0] = 0  # a factor of degree zero becomes padding
        padding_last = np.argsort(factors == 0, axis=1, kind="stable")
        factors = np.take_along_axis(factors, padding_last, axis=1)
        parents = IndexSet(factors, terms.n_inputs)
        frontier = parents[closed.find(parents.keys) < 0].union()
        if not len(frontier) or len(closed) + len(frontier) > max_terms:
            break
        closed = closed.union(frontier)
    return closed


def promising_ancestors(
    terms: IndexSet, promise: Floats, max_terms: int
) -> tuple[IndexSet, Floats]:
    """Add the ancestors, each with the median promise of the terms."""
    closed = with_ancestors(terms, max_terms)
    position = terms.find(closed.keys)
    return closed, np.where(position >= 0, promise[position], np.median(promise))
