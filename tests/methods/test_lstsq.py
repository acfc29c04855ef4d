from itertools import product

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict

from sklearn_pce import AdaptivePCERegressor, FixedBasisPCERegressor, PolynomialChaosFeatures

from ..helpers import error, normal, smooth, smooth_gradient, uniform


@pytest.mark.filterwarnings("error")
def test_five_gauss_nodes_keep_five_terms():
    x, _ = hermegauss(5)
    model = FixedBasisPCERegressor(4, marginals=stats.norm(), solver="lstsq")
    model.fit(x[:, None], np.exp(0.4 * x))
    assert len(model.coef_) == 5
    assert_allclose(model.mean_, np.exp(0.08), rtol=1e-7)


def test_gauss_weights_give_the_projection():
    x, w = hermegauss(6)
    X, weights = np.array(list(product(x, x))), np.outer(w, w).ravel() / w.sum() ** 2
    y, settings = np.cos(X[:, 0]) * np.exp(X[:, 1] / 3), {"marginals": stats.norm()}
    model = FixedBasisPCERegressor(3, solver="lstsq", **settings).fit(X, y, sample_weight=weights)
    projection = (weights * y) @ PolynomialChaosFeatures(3, **settings).fit_transform(X)
    assert_allclose(model.coef_, projection, atol=1e-14)


def test_noise_is_fitted_and_validated_as_by_scikit_learn():
    X, y, folds = uniform(50, 2), normal(50), KFold(5)
    model = FixedBasisPCERegressor(2, marginals=(-1, 1), solver="lstsq", cv=folds).fit(X, y)
    A = PolynomialChaosFeatures(2, marginals=(-1, 1)).fit_transform(X)
    plain = LinearRegression(fit_intercept=False)
    assert_allclose(model.coef_, plain.fit(A, y).coef_)
    assert_allclose(model.cv_error_, np.mean((cross_val_predict(plain, A, y, cv=folds) - y) ** 2))


def test_terms_that_the_runs_cannot_determine_are_counted():
    X = uniform(8, 2)
    with pytest.warns(UserWarning, match="cannot determine 2 of the terms"):
        model = FixedBasisPCERegressor(3, solver="lstsq").fit(X, X[:, 0] * X[:, 1])
    assert_allclose(model.predict([[0.5, 0.5]]), 0.25)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gradients", [False, True])
def test_it_can_search(regressor, gradients):
    X = uniform(80, 3)
    model = regressor(marginals=(-1, 1), solver="lstsq")
    model.fit(X, smooth(X), gradients=smooth_gradient(X) if gradients else None)
    assert error(model, smooth, uniform(500, 3, seed=1)) < 0.01


def test_negative_weights_point_to_the_remedy():
    with pytest.raises(ValueError, match="sparse grid without its weights"):
        AdaptivePCERegressor(solver="lstsq").fit([[0], [1], [2]], [1, 2, 3], [1, -1, 1])
