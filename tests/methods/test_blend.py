import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.model_selection import KFold

from sklearn_pce import AdaptivePCERegressor
from sklearn_pce._linalg.system import System
from sklearn_pce._methods.blend.kernel import fit_kernel
from sklearn_pce._runs.folds import Folds

from ..helpers import error, normal, smooth, uniform


def system(A, y):
    folds = Folds.of(KFold(3).split(A), len(A))
    return System(A.T.copy(), y, folds.train, folds.test, np.ones(len(A)))


def test_the_kernel_fit_equals_scikit_learns_and_ignores_an_inert_input():
    X = normal(60, 3)
    y = np.sin(X[:, 0]) * X[:, 1] + 0.05 * normal(60, seed=1)
    fit = fit_kernel(X, y, np.ones(60))
    lengths, noise = np.exp(-fit.parameters[:-1]), np.exp(fit.parameters[-1])
    process = GaussianProcessRegressor(RBF(lengths, "fixed"), alpha=noise).fit(X, y)
    assert_allclose(fit.predict(X + 0.1), process.predict(X + 0.1), atol=1e-7)
    assert lengths[2] > 10 * lengths[0]


def test_bayes_beats_omp_and_blend_beats_bayes_on_a_product_of_effects():
    def function(X):
        return np.prod(1 + X * np.linspace(0.4, 0.1, 6), axis=1) ** 1.5

    X, X_new = uniform(70, 6), uniform(1000, 6, seed=1)
    omp, bayes, blend = (
        error(
            AdaptivePCERegressor(marginals=(-1, 1), solver=s).fit(X, function(X)), function, X_new
        )
        for s in ("omp", "bayes", "blend")
    )
    assert blend < bayes / 3
    assert bayes < omp / 1.5


def test_blend_keeps_up_with_a_gaussian_process_on_a_bump():
    def function(X):
        return np.exp(-12 * ((X[:, 0] - 0.3) ** 2 + (X[:, 1] + 0.1) ** 2))

    X, X_new = uniform(90, 2), uniform(1000, 2, seed=1)
    process = GaussianProcessRegressor(1.0 * RBF([0.3, 0.3]), alpha=1e-8, normalize_y=True)
    blend = AdaptivePCERegressor(marginals=(-1, 1), solver="blend")
    errors = [error(model.fit(X, function(X)), function, X_new) for model in (blend, process)]
    assert errors[0] < 1.5 * errors[1]


def test_blend_reports_its_weights():
    X = uniform(50, 3)
    model = AdaptivePCERegressor(solver="blend").fit(X, smooth(X) + 0.05 * normal(50))
    results = model.cv_results_
    assert results["member"].tolist() == ["bayes", "stepwise", "warped", "kernel", "blend"]
    assert results["weight"][:-1].sum() == pytest.approx(1)
    assert results["weight"].min() >= 0
    assert np.sqrt(model.cv_error_) == pytest.approx(0.05, rel=0.35)
