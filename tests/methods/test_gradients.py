import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.linear_model import LassoLarsCV, LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline

from sklearn_pce import AdaptivePCERegressor, Expansion, FixedBasisPCERegressor, draw_design

from ..helpers import error, normal, smooth, smooth_gradient, uniform
from ..marginal_cases import CONTINUOUS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X_NEW = uniform(300, 3, seed=9)


def test_gradients_improve_a_small_design(make):
    X = uniform(14, 3)
    without = make(marginals=(-1, 1)).fit(X, smooth(X))
    model = make(marginals=(-1, 1)).fit(X, smooth(X), gradients=smooth_gradient(X))
    assert error(model, smooth, X_NEW) < error(without, smooth, X_NEW) / 10
    assert_allclose(model.predict_gradient(X_NEW), smooth_gradient(X_NEW), atol=0.01)


@pytest.mark.parametrize("solver", [LassoLarsCV(), LinearRegression()], ids=repr)
def test_foreign_solvers_use_gradients(regressor, solver):
    X = uniform(20, 3)
    model = regressor(marginals=(-1, 1), solver=solver, cv=4, max_terms=40, gradient_weight=1)
    assert error(model.fit(X, smooth(X), gradients=smooth_gradient(X)), smooth, X_NEW) < 0.01


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_chain_rule_holds_for_every_marginal(name):
    marginals = [CONTINUOUS[name], (0, 5)]
    indices = [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2], [3, 0], [2, 1], [1, 2], [0, 3]]
    truth, X = Expansion(marginals, indices, normal(10)), draw_design(marginals, 7)
    model = FixedBasisPCERegressor(3, marginals=marginals).fit(
        X, truth(X), gradients=truth.gradient(X)
    )
    assert_allclose(model.coef_, truth.coefficients, atol=1e-8)


def test_weights_outputs_and_unknown_derivatives_together(make):
    X, weights = uniform(30, 3), np.r_[0, uniform(29, 1, 1, 0.5, 2)[:, 0]]
    Y = np.column_stack([smooth(X), X[:, 2] ** 3])
    G = np.stack([smooth_gradient(X), 3 * X**2 * [0, 0, 1]], axis=1)
    G[uniform(30, 6, seed=2).reshape(G.shape) > 0.4] = np.nan
    Y[0], G[0] = 100, 100
    model = make(marginals=(-1, 1)).fit(X, Y, weights, G)
    expected = np.stack([smooth_gradient(X_NEW), 3 * X_NEW**2 * [0, 0, 1]], axis=1)
    assert_allclose(model.predict_gradient(X_NEW), expected, atol=2e-3)


def test_wholly_unknown_gradients_change_nothing(regressor):
    X = uniform(30, 3)
    unknown = regressor().fit(X, smooth(X), gradients=np.full(X.shape, np.nan))
    assert unknown.expansion_ == regressor().fit(X, smooth(X)).expansion_


def test_folds_hold_out_whole_samples():
    X, cv = uniform(20, 2), KFold(4)
    y, G = smooth(X) + 0.1 * normal(20), smooth_gradient(X) + 0.1 * normal(20, 2, seed=1)
    line = np.column_stack([np.ones(20), X])
    misses = []
    for train, test in cv.split(X):
        # Derivative rows are per standard deviation of the input, times the weight.
        factor, slope_rows = 2 / np.sqrt(3), np.tile(np.eye(3)[1:], (len(train), 1))
        rows, targets = (
            np.vstack([line[train], factor * slope_rows]),
            np.r_[y[train], factor * G[train].ravel()],
        )
        misses.append(line[test] @ np.linalg.lstsq(rows, targets)[0] - y[test])
    for solver in ("omp", LinearRegression()):
        model = FixedBasisPCERegressor(
            1, marginals=(-1, 1), solver=solver, cv=cv, gradient_weight=2
        )
        assert model.fit(X, y, gradients=G).cv_error_ == pytest.approx(np.mean(np.square(misses)))


def test_noisy_gradients_are_weighted_down():
    X = uniform(60, 3)
    G = smooth_gradient(X) + 0.05 * normal(60, 3)
    automatic, equal = (
        AdaptivePCERegressor(marginals=(-1, 1), gradient_weight=weight).fit(
            X, smooth(X), gradients=G
        )
        for weight in ("auto", 1)
    )
    assert automatic.gradient_weight_.max() < 0.1
    assert error(automatic, smooth, X_NEW) < error(equal, smooth, X_NEW) / 10


@pytest.mark.parametrize("routing", [False, True])
def test_gradients_pass_through_meta_estimators(routing):
    X = uniform(18, 3)
    y, G = smooth(X), smooth_gradient(X)
    with config_context(enable_metadata_routing=routing):
        pce = AdaptivePCERegressor(marginals=(-1, 1), gradient_weight=1)
        if routing:
            pce.set_fit_request(gradients=True)
        pipeline, params = (
            Pipeline([("pce", pce)]),
            {"gradients" if routing else "pce__gradients": G},
        )
        assert cross_val_score(pipeline, X, y, cv=3, params=params).min() > 0.999
        assert cross_val_score(pipeline, X, y, cv=3).min() < 0.999
        search = GridSearchCV(pipeline, {"pce__n_expansions": [1, 2]}, cv=3).fit(X, y, **params)
        assert error(search, smooth, X_NEW) < 2e-3


def test_only_the_noisy_inputs_derivatives_are_weighted_down():
    X = uniform(40, 3)
    G = smooth_gradient(X) + [0.1, 0, 0] * normal(40, 3)
    weights = (
        AdaptivePCERegressor(marginals=(-1, 1)).fit(X, smooth(X), gradients=G).gradient_weight_
    )
    assert weights[0] < weights[1:].min() / 10
