"""Moves on the tree of multi-indices: the paper's EXPAND, and filling in ancestors."""

from collections.abc import Iterator

import numpy as np

from .._types import Bools, Floats, Ints
from .index_set import RADIX, IndexSet, input_keys
from .truncation import pair_with_later

_PAIRS_AT_ONCE = 2**20  # bounds the memory for children that are not admissible
_MOST_PARENT_INPUTS = 300  # their pairs alone are twice what any search keeps
_MOST_FIRST_PAIRS = 20_000  # as many as any search keeps


def admissible(terms: IndexSet, caps: Ints) -> Iterator[IndexSet]:
    """Yield, in batches, the new terms whose backward neighbours are all in `terms`."""
    keys = input_keys(terms.n_inputs)
    if (terms.n_active == 0).any():
        linear = np.flatnonzero((caps > 0) & (terms.find(keys) < 0))
        yield IndexSet((linear * RADIX + 1)[:, None], terms.n_inputs)
    # Any other child has a parent along its last input, so it is generated from that one alone,
    # and it involves only inputs that are already in use.
    in_use = np.flatnonzero(terms.max_degrees())
    stems = np.flatnonzero(terms.n_active)
    batch = max(1, _PAIRS_AT_ONCE // max(1, len(in_use)))
    for start in range(0, len(stems), batch):
        stem = stems[start : start + batch]
        last = terms.factors[stem, terms.n_active[stem] - 1]
        rows, added = pair_with_later(last // RADIX, in_use)
        stem = stem[rows]
        last = last[rows]
        raises_last = last // RADIX == added
        child_keys = terms.keys[stem] + keys[added]
        alive = np.flatnonzero(np.where(raises_last, last % RADIX, 0) < caps[added])
        for slot in terms.factors.T:
            factor = slot[stem[alive]]
            parent = terms.find(child_keys[alive] - keys[factor // RADIX])
            alive = alive[(factor == 0) | (parent >= 0)]
        alive = alive[terms.find(child_keys[alive]) < 0]
        stem = stem[alive]
        added = added[alive]
        raises_last = raises_last[alive]
        factors = np.zeros((len(stem), terms.factors.shape[1] + 1), dtype=np.int32)
        factors[:, :-1] = terms.factors.take(stem, axis=0)
        slots = terms.n_active[stem] - raises_last
        factors[np.arange(len(stem)), slots] += np.where(raises_last, 1, added * RADIX + 1)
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
    """Expand; but of very many inputs, only the most promising get all their children."""
    if np.count_nonzero(terms.max_degrees()) <= _MOST_PARENT_INPUTS:
        return expand(terms, caps)
    rows, inputs, _ = terms.entries()
    best = np.full(terms.n_inputs, -np.inf)
    np.maximum.at(best, inputs, promise[rows])
    ranked = np.argsort(-best, kind="stable")
    is_leading = np.isin(terms.inputs, ranked[:_MOST_PARENT_INPUTS])
    parents = (is_leading | (terms.factors == 0)).all(axis=1)
    return expand(terms[parents], caps).union(terms, *_first_signs(terms, ranked, caps))


def _first_signs(terms: IndexSet, ranked: Ints, caps: Ints) -> tuple[IndexSet, IndexSet]:
    """Return the children in which an input without a linear effect would show.

    These are its next power, and its products with the first few of the `ranked` inputs.
    """
    singles = terms.factors[terms.n_active == 1, 0]
    powers = singles[singles % RADIX < caps[singles // RADIX]] + 1
    linear = (ranked * RADIX + 1)[np.isin(ranked * RADIX + 1, singles)]
    first, others = np.split(linear, [1 + _MOST_FIRST_PAIRS // max(1, len(linear))])
    pairs = np.sort(np.reshape(np.meshgrid(first, others), (2, -1)).T)
    return IndexSet(powers[:, None], terms.n_inputs), IndexSet(pairs, terms.n_inputs)


def expand_promising(
    terms: IndexSet, promise: Floats, caps: Ints, max_terms: int
) -> tuple[IndexSet, Floats]:
    """EXPAND; if the children do not all fit, keep those with the most promising parents.

    `promise` is the logarithm of a term's expected size, and is returned for the new set.
    """
    grown = expand_leading(terms, promise, caps)
    old = terms.find(grown.keys)
    inherited = np.zeros(len(grown))
    inherited[old >= 0] = promise[old[old >= 0]]
    parents = grown.parents().T.copy()  # long rows are quicker to reduce
    of_parents = inherited[parents]
    exists = parents >= 0
    weakest = np.where(exists, of_parents, promise.max()).min(axis=0)
    average = (of_parents * exists).sum(axis=0) / np.maximum(grown.n_active, 1)
    promise = np.where(old >= 0, inherited, (weakest + average) / 2 - 1)
    if len(grown) <= max_terms:
        return grown, promise
    # A power of one input may be the only sign of that input, and there are few of them.
    rank = promise + 1e4 * (old >= 0) + 1e3 * (grown.n_active == 1)
    kept = top(rank, max_terms)
    return grown[kept], promise[kept]


def top(rank: Floats, count: int) -> Bools:
    """Mark at most `count` of the highest ranks. Ties go together, so that order plays no part."""
    if len(rank) <= count:
        return np.ones(len(rank), dtype=bool)
    return rank > np.partition(rank, -count - 1)[-count - 1] + 1e-7


def with_ancestors(terms: IndexSet, max_terms: float = np.inf) -> IndexSet:
    """Return the smallest downward-closed superset, or as many generations as fit."""
    closed = terms.union()
    frontier = terms
    while len(frontier):
        rows, slots = np.nonzero(frontier.factors)
        factors = frontier.factors[rows]
        factors[np.arange(len(rows)), slots] -= 1
        factors[factors % RADIX == 0] = 0
        factors = np.take_along_axis(factors, np.argsort(factors == 0, axis=1, kind="stable"), 1)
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
