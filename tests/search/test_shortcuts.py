"""What makes large fits quick changes no result that matters."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_pce import AdaptivePCERegressor
from sklearn_pce._linalg.gaussian import Screened, gaussian, screened_gaussian
from sklearn_pce._linalg.gram_path import gram_path
from sklearn_pce._linalg.lockstep import ENDLESS, lockstep_path
from sklearn_pce._linalg.system import System
from sklearn_pce._runs.folds import Folds

from ..helpers import error, normal, smooth, smooth_gradient, uniform


def system_of(A, y):
    folds = Folds.of(KFold(4).split(A), len(A))
    return System(A.T.copy(), y, folds.train, folds.test, np.ones(len(A)))


def test_first_picks_are_taken_in_order_on_either_path():
    A = np.c_[np.ones(200), normal(200, 60)]
    system = system_of(A, A[:, 1:21] @ 0.4 ** np.arange(20) + 1e-4 * normal(200, seed=1))
    system = replace(system, first_picks=[40, 3, 17])
    for path in lockstep_path(system, "omp", 9, ENDLESS), gram_path(system, "omp", 9, True):
        assert path.order[:6].tolist() == [0, 40, 3, 17, 1, 2]
        assert_allclose(path.solve(9), np.linalg.lstsq(A[:, path.order], system.y)[0], atol=1e-12)


def test_screening_keeps_the_posterior():
    A, variances = normal(300, 400), 1 / np.arange(1, 401) ** 4.0
    system = system_of(A, A @ (variances**0.5 * normal(400, seed=1)) + 0.05 * normal(300, seed=2))
    exact, screened = (make(system, variances, 0.05**2) for make in (gaussian, screened_gaussian))
    assert isinstance(screened, Screened)
    assert_allclose(screened.coef, exact.coef, atol=3e-4)
    assert_allclose(screened.determined, exact.determined, atol=0.02)
    assert_allclose(
        *(np.square(one.weighted_residuals()).sum() for one in (screened, exact)), rtol=0.03
    )


def test_tol_stops_early(make):
    X = uniform(150, 3)
    full, early = (make(marginals=(-1, 1), tol=tol).fit(X, smooth(X)) for tol in (None, 1e-2))
    assert full.relative_cv_error_ < early.relative_cv_error_ <= 1e-2
    assert error(early, smooth, uniform(500, 3, seed=1)) < 2e-2


def test_a_bad_tol_is_named(regressor):
    with pytest.raises(ValueError, match="tol, unless None, must be a positive"):
        regressor(tol=-1).fit(uniform(9, 1), normal(9))


@pytest.mark.parametrize("solver", ["omp", "bayes"])
def test_many_derivative_rows_settle_their_weight_on_a_pilot(solver):
    X = uniform(120, 5)
    G = smooth_gradient(X) + 0.3 * normal(120, 5)
    model = AdaptivePCERegressor(marginals=(-1, 1), solver=solver).fit(X, smooth(X), gradients=G)
    assert model.gradient_weight_.max() < 0.05
    assert error(model, smooth, uniform(500, 5, seed=1)) < 1e-3


@pytest.mark.parametrize("solver", ["omp", "bayes"])
def test_the_summary_says_when_max_terms_held_a_fit_back(solver):
    X = uniform(900, 3)
    y, model = np.exp(X.sum(axis=1)), AdaptivePCERegressor(marginals=(-1, 1), solver=solver)
    assert "max_terms (40 here)" in model.set_params(max_terms=40).fit(X, y).summary()
    assert "max_terms" not in model.set_params(max_terms=400).fit(X, y + normal(900)).summary()


@pytest.mark.parametrize("n_threads", [1, 2])
def test_folds_side_by_side_give_the_lockstep_errors(n_threads):
    A = np.c_[np.ones(200), normal(200, 40)]
    system = system_of(A, A @ 0.8 ** np.arange(41) + 1e-3 * normal(200, seed=1))
    with threadpool_limits(n_threads):
        errors = gram_path(system, "omp", 30, endless=True).errors
        assert {pool["num_threads"] for pool in threadpool_info()} == {n_threads}
    assert_allclose(errors, lockstep_path(system, "omp", 30, ENDLESS).errors, rtol=1e-6)


def test_bases_stay_within_the_rows_once_a_tall_fit_uses_half_of_them(monkeypatch):
    def peak(X):
        return (3 + X @ (0.3 / np.arange(1, 10))) ** -4

    def fitted():
        model = AdaptivePCERegressor(marginals=(-1, 1), max_terms=2000, max_iter=3, cv=5)
        return model.fit(X := uniform(800, 9), peak(X))

    model, X_test = fitted(), uniform(2000, 9, seed=1)
    first_dense = np.flatnonzero(np.array(model.cv_results_["n_nonzero"]) > 400)[0]
    assert max(model.cv_results_["n_terms"][first_dense + 1 :]) <= 640
    monkeypatch.setattr("sklearn_pce._methods.greedy._DENSE", np.inf)
    assert error(model, peak, X_test) < 0.8 * error(fitted(), peak, X_test)
