"""Ordinary data that provokes wrong answers, for both regressors and every solver."""

import pytest
from numpy.testing import assert_allclose

from sklearn_pce import FixedBasisPCERegressor, PolynomialChaosFeatures

from ..helpers import SOLVERS, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X_NEW = uniform(300, 2, seed=9)


@pytest.mark.parametrize("n_inputs", [100, 520])
def test_the_sum_of_many_inputs(make, n_inputs):
    X = uniform(int(1.5 * n_inputs) + 30, n_inputs)
    model = make(marginals=(-1, 1), max_terms=n_inputs + 1, cv=5).fit(X, X.sum(axis=1))
    assert_allclose(model.sobol_indices().first_order, 1 / n_inputs, rtol=1e-6)


def test_far_more_inputs_than_rows(make):
    X = uniform(20, 500)
    model = make(max_terms="auto").fit(X, 3 * X[:, 7])
    assert model.sobol_indices().first_order[7] > 0.99


def test_a_hyperbolic_boundary_term_is_kept():
    indices = PolynomialChaosFeatures(4, q_norm=0.5, marginals=(-1, 1)).fit(X_NEW).indices_
    assert len(indices) == 10
    assert [1, 1] in indices.tolist()


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_fixed_regressor_keeps_that_term_too(solver):
    model = FixedBasisPCERegressor(4, q_norm=0.5, marginals=(-1, 1), solver=solver)
    assert model.fit(X_NEW, X_NEW.prod(axis=1)).indices_.tolist() == [[0, 0], [1, 1]]
