"""The features of a term from which its expected size is learned."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from ..._indices.contrasts import with_first_contrasts
from ..._indices.index_set import IndexSet
from ..._runs.output import Output
from ..._types import Ints
from .variance_model import VarianceModel

# Each pair among this many leading inputs has a separate feature.
PAIRED_INPUTS = 20
# The prior deviation of a pair's weight. It is small, as there are many pairs and few interact.
_PAIR_DEVIATION = 0.5


def variance_model_of(output: Output, terms: IndexSet, paired: Ints) -> VarianceModel:
    """Return the features of the terms, with the priors on their weights.

    Any terms in the same inputs get the same order of features, so learned weights carry over to
    a new basis. `paired` holds the inputs whose pairs have features.
    """
    terms = with_first_contrasts(terms, output.runs.n_contrasts)
    n_terms = len(terms)
    n_inputs = terms.n_inputs
    rows, inputs, degrees = terms.entries()
    is_even = degrees % 2 == 0
    # Each feature comes with the prior deviation of its weight.
    shared = [
        (np.ones(n_terms), 3.0),
        (terms.total_degrees, 5.0),
        (terms.n_active, 2.0),
        (gammaln(terms.total_degrees + 1), 1.0),
        (gammaln(terms.degrees + 1).sum(axis=1), 1.0),
        (np.bincount(rows, is_even, n_terms), 0.5),
    ]
    per_input = [
        (degrees, 3.0),
        (degrees >= 1, 2.0),
        (degrees >= 2, 1.0),
        (is_even, 0.7),
        (terms.n_active[rows] > 1, 1.0),
    ]
    blocks = [sparse.csr_array(np.column_stack([values for values, _ in shared]))]
    for values, _ in per_input:
        nonzero = values != 0
        entries = (values[nonzero].astype(float), (rows[nonzero], inputs[nonzero]))
        blocks.append(sparse.csr_array(entries, shape=(n_terms, n_inputs)))
    blocks.append(_pairs(terms, paired))
    block_sizes = [block.shape[1] for block in blocks]
    block_deviations = [deviation for _, deviation in per_input] + [_PAIR_DEVIATION]
    guesses = np.repeat(block_deviations, block_sizes[1:])
    centre = np.zeros(sum(block_sizes))
    # With this weight on the total degree, each degree holds less variance than the one before.
    centre[1] = -1 - np.log(n_inputs)
    features = sparse.csr_array(sparse.hstack(blocks, format="csr"))
    deviations = np.r_[[deviation for _, deviation in shared], guesses]
    groups = np.repeat(np.arange(len(block_sizes)), block_sizes)
    return VarianceModel(features, centre, deviations, groups)


def _pairs(terms: IndexSet, paired: Ints) -> sparse.csr_array:
    """Return a column for each pair of `paired` inputs, which marks the terms that have both."""
    place = np.full(terms.n_inputs, -1)
    place[np.sort(paired)] = np.arange(len(paired))
    places = np.where(terms.factors > 0, place[terms.inputs], -1)
    rows = [np.zeros(0, dtype=int)]
    columns = [np.zeros(0, dtype=int)]
    for first, second in combinations(places.T, 2):
        with_pair = np.flatnonzero((first >= 0) & (second >= 0))
        pair_numbers = second * (second - 1) // 2 + first
        rows.append(with_pair)
        columns.append(pair_numbers[with_pair])
    all_rows = np.concatenate(rows)
    entries = (np.ones(len(all_rows)), (all_rows, np.concatenate(columns)))
    n_pairs = PAIRED_INPUTS * (PAIRED_INPUTS - 1) // 2
    return sparse.csr_array(entries, shape=(len(terms), n_pairs))
