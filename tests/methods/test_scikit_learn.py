import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from sklearn.linear_model import LassoLars, LassoLarsCV, LinearRegression, Ridge
from sklearn.model_selection import (
    KFold,
    cross_val_predict,
)

from sklearn_pce import (
    AdaptivePCERegressor,
    FixedBasisPCERegressor,
    OMPRegressorCV,
    PolynomialChaosFeatures,
)

from ..helpers import error, normal, smooth, uniform


@pytest.mark.parametrize(
    "solver", [LassoLarsCV(), LassoLars(alpha=1e-6), LinearRegression()], ids=repr
)
def test_scikit_learn_regressors_work_as_solvers(regressor, solver):
    X = uniform(80, 3)
    model = regressor(marginals=(-1, 1), solver=solver, cv=4, max_terms=60).fit(X, smooth(X))
    assert error(model, smooth, uniform(200, 3, seed=1)) < 3e-3


def test_a_foreign_solver_meets_the_real_folds_with_weights():
    X, weights, cv = uniform(50, 2), uniform(50, 1, 1, 0.5, 2)[:, 0], KFold(4)
    weights /= weights.mean()
    y, settings = smooth(X) + 0.1 * normal(50), {"degree": 3, "marginals": (-1, 1)}
    model = FixedBasisPCERegressor(solver=Ridge(2), cv=cv, **settings).fit(X, y, weights)
    features = PolynomialChaosFeatures(**settings).fit_transform(X)
    held_out = cross_val_predict(Ridge(2), features, y, cv=cv, params={"sample_weight": weights})
    assert model.cv_error_ == pytest.approx(np.average((held_out - y) ** 2, weights=weights))
    assert_allclose(model.predict(X), Ridge(2).fit(features, y, weights).predict(features))


def test_the_solver_estimator_equals_its_name():
    X = uniform(40, 3)
    named, given = (
        AdaptivePCERegressor(solver=solver).fit(X, smooth(X)).expansion_
        for solver in ("stepwise", OMPRegressorCV(selection="stepwise"))
    )
    assert named == given


def test_a_lasso_solver_minimises_the_l1_norm():
    X, settings = uniform(20, 3), {"degree": 4, "marginals": (-1, 1)}
    model = FixedBasisPCERegressor(solver=LassoLars(alpha=1e-6, max_iter=5000), **settings)
    A = PolynomialChaosFeatures(**settings).fit_transform(X)
    costs = np.tile(np.r_[0, np.ones(34)], 2)
    least = linprog(costs, A_eq=np.hstack([A, -A]), b_eq=smooth(X)).fun
    assert np.abs(model.fit(X, smooth(X)).coef_[1:]).sum() == pytest.approx(least, rel=1e-3)
    assert_allclose(model.predict(X), smooth(X), atol=1e-4)
