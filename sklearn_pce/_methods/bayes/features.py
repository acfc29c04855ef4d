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

# Each pair among this many leading inputs has a feature of its own.
PAIRED_INPUTS = 20
_PAIR_DEVIATION = 0.5  # small, as there are many pairs and few interact


def variance_model_of(output: Output, terms: IndexSet, paired: Ints) -> VarianceModel:
    """Return the features, in an order that is the same for any terms in the same inputs."""
    terms = with_first_contrasts(terms, output.runs.n_contrasts)
    n_terms = len(terms)
    n_inputs = terms.n_inputs
    rows, inputs, degrees = terms.entries()
    even = degrees % 2 == 0
    # Each feature comes with the prior deviation of its weight.
    shared = [
        (np.ones(n_terms), 3.0),
        (terms.total_degrees, 5.0),
        (terms.n_active, 2.0),
        (gammaln(terms.total_degrees + 1), 1.0),
        (gammaln(terms.degrees + 1).sum(axis=1), 1.0),
        (np.bincount(rows, even, n_terms), 0.5),
    ]
    per_input = [
        (degrees, 3.0),
        (degrees >= 1, 2.0),
        (degrees >= 2, 1.0),
        (even, 0.7),
        (terms.n_active[rows] > 1, 1.0),
    ]
    blocks = [sparse.csr_array(np.column_stack([values for values, _ in shared]))]
    for values, _ in per_input:
        has = values != 0
        entries = (values[has].astype(float), (rows[has], inputs[has]))
        blocks.append(sparse.csr_array(entries, shape=(n_terms, n_inputs)))
    blocks.append(_pairs(terms, paired))
    sizes = [block.shape[1] for block in blocks]
    guesses = np.repeat([deviation for _, deviation in per_input] + [_PAIR_DEVIATION], sizes[1:])
    centre = np.zeros(sum(sizes))
    centre[1] = -1 - np.log(n_inputs)  # each degree then holds less variance than the one before
    features = sparse.csr_array(sparse.hstack(blocks, format="csr"))
    deviations = np.r_[[deviation for _, deviation in shared], guesses]
    return VarianceModel(
        features, centre, deviations, groups=np.repeat(np.arange(len(sizes)), sizes)
    )


def _pairs(terms: IndexSet, paired: Ints) -> sparse.csr_array:
    place = np.full(terms.n_inputs, -1)
    place[np.sort(paired)] = np.arange(len(paired))
    places = np.where(terms.factors > 0, place[terms.inputs], -1)
    rows = [np.zeros(0, dtype=int)]
    columns = [np.zeros(0, dtype=int)]
    for first, second in combinations(places.T, 2):
        rows.append(np.flatnonzero((first >= 0) & (second >= 0)))
        columns.append((second * (second - 1) // 2 + first)[rows[-1]])
    entries = (np.ones(sum(map(len, rows))), (np.concatenate(rows), np.concatenate(columns)))
    return sparse.csr_array(entries, shape=(len(terms), PAIRED_INPUTS * (PAIRED_INPUTS - 1) // 2))
