from itertools import product
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_pce import PolynomialChaosFeatures
from sklearn_pce._indices.growth import expand, with_ancestors
from sklearn_pce._indices.index_set import IndexSet
from sklearn_pce._indices.truncation import Truncation

from ..helpers import as_set, uniform

index_sets = st.integers(1, 4).flatmap(
    lambda d: st.sets(st.tuples(*[st.integers(0, 3)] * d), min_size=1, max_size=25)
)


def shifted(index, position, by):
    return (*index[:position], index[position] + by, *index[position + 1 :])


def expand_by_definition(indices):
    inputs = range(len(next(iter(indices))))
    forward = {shifted(index, j, 1) for index in indices for j in inputs}
    return indices | {
        child
        for child in forward
        if all(shifted(child, j, -1) in indices for j in inputs if child[j])
    }


@given(index_sets, st.integers(1, 3))
def test_expand_equals_its_definition(indices, times):
    given_order = sorted(indices)
    features = PolynomialChaosFeatures(marginals=(-1, 1), indices=given_order, n_expansions=times)
    grown = features.fit(uniform(3, len(given_order[0]))).indices_
    for _ in range(times):
        indices = expand_by_definition(indices)
    assert as_set(grown) == indices
    assert len(grown) == len(indices)
    assert list(map(tuple, grown[: len(given_order)])) == given_order


@given(index_sets)
def test_expand_respects_degree_caps(indices):
    terms = IndexSet.from_dense(sorted(indices))
    expected = {index for index in expand_by_definition(indices) if max(index) <= 3}
    assert as_set(expand(terms, np.full(terms.n_inputs, 3)).to_dense()) == expected


@given(index_sets)
def test_ancestors_are_all_smaller_indices(indices):
    expected = {low for index in indices for low in product(*(range(k + 1) for k in index))}
    assert as_set(with_ancestors(IndexSet.from_dense(sorted(indices))).to_dense()) == expected


@given(
    st.lists(st.integers(0, 6), min_size=1, max_size=4),
    st.integers(0, 6),
    st.sampled_from([0.3, 0.5, 0.75, 1.0, 2.0]),
    st.sampled_from([None, 1, 2]),
)
def test_truncations_and_their_counts_equal_brute_force(caps, degree, q, most):
    expected = {
        index
        for index in product(*(range(cap + 1) for cap in caps))
        if sum(k**q for k in index) <= degree**q + 1e-9 and np.count_nonzero(index) <= (most or 9)
    }
    truncation = Truncation(np.array(caps), degree, q, most)
    assert as_set(truncation.build(10**6).to_dense()) == expected
    assert truncation.count() == (len(expected), True)


def test_total_degree_in_many_inputs():
    features = PolynomialChaosFeatures(2, marginals=(-1, 1)).fit(uniform(3, 300))
    assert features.n_output_features_ == comb(302, 2)
    assert features.indices_.sum(axis=1).max() == 2


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ([[0, 0, 0]], "shape"),
        ([[0, -1]], "non-negative integers"),
        ([[0.5, 1]], "non-negative integers"),
        ([[1, 0], [1, 0]], "twice"),
        ([[0, 200]], "'x1'.*up to degree 100"),
    ],
)
def test_bad_indices_are_refused(indices, message):
    with pytest.raises(ValueError, match=message):
        PolynomialChaosFeatures(marginals=(-1, 1), indices=indices).fit(uniform(5, 2))


def test_expansions_past_max_terms_are_refused():
    with pytest.raises(ValueError, match="n_expansions or raise max_terms"):
        PolynomialChaosFeatures(1, n_expansions=5, max_terms=100).fit(uniform(30, 10))
