import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import eval_legendre

from sklearn_pce import Expansion, PolynomialChaosFeatures

from ..helpers import normal, uniform
from ..marginal_cases import EVERY_KIND


@given(
    st.sets(st.tuples(*[st.integers(0, 4)] * 5), max_size=40),
    st.sampled_from([1, 7, 1500, 9000]),
)
def test_matrix_and_sum_equal_products_of_legendre_polynomials(indices, n_rows):
    indices, X = np.array(sorted(indices | {(0,) * 5})), uniform(n_rows, 5)
    table = eval_legendre(np.arange(5), X[:, :, None]) * np.sqrt(2 * np.arange(5) + 1)
    expected = table[:, np.arange(5), indices].prod(axis=2)
    features = PolynomialChaosFeatures(marginals=(-1, 1), indices=indices).fit(X[:1])
    assert_allclose(features.transform(X), expected, atol=1e-11)
    coef = normal(2, len(indices))
    assert_allclose(Expansion((-1, 1), indices, coef)(X), expected @ coef.T, atol=1e-10)


@pytest.mark.parametrize("name", EVERY_KIND)
def test_derivatives_match_finite_differences(name):
    distribution = EVERY_KIND[name]
    indices = [[0, 0], [1, 0], [2, 0], [3, 0], [0, 2], [3, 1]]
    every_term = Expansion([distribution, (-1, 1)], indices, np.eye(6))
    X = np.column_stack([distribution.ppf([0.06, 0.4, 0.7, 0.95]), [-0.8, 0.1, 0.3, 0.9]])
    for position, step in enumerate(np.diag(1e-6 * np.ptp(X, axis=0))):
        expected = (every_term(X + step) - every_term(X - step)) / (2 * step[position])
        assert_allclose(
            every_term.gradient(X)[..., position], expected, atol=1e-6 * np.abs(expected).max()
        )
