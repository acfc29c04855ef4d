"""The regressors inside scikit-learn's tools, MAPIE, joblib and Dask."""

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from mapie.regression import CrossConformalRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import PartialDependenceDisplay
from sklearn.metrics import PredictionErrorDisplay
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_pce import (
    AdaptivePCERegressor,
    DistributionDisplay,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    MainEffectDisplay,
    MultiFidelityPCERegressor,
    SearchDisplay,
    SobolDisplay,
    ValidationDisplay,
    calibrate,
    draw_design,
    suggest_runs,
)

from ..helpers import error, normal, smooth, uniform

X, X_NEW = uniform(60, 3), uniform(500, 3, seed=1)
Y = np.column_stack([smooth(X), X[:, 2] ** 3, np.cos(X.sum(axis=1))])


def test_each_output_gets_the_fit_it_would_get_alone(make):
    model = make().fit(X, Y)
    assert model.coef_.shape == (3, len(model.indices_))
    alone = make().fit(X, Y[:, 2])
    assert_allclose(model.predict(X_NEW)[:, 2], alone.predict(X_NEW), atol=1e-12)
    assert model.cv_error_[2] == pytest.approx(alone.cv_error_)


@pytest.mark.parametrize(("solver", "y"), [("omp", Y), ("bayes", Y), ("blend", Y[:, 2])])
def test_n_jobs_changes_no_result(solver, y):
    serial, parallel = (AdaptivePCERegressor(solver=solver, n_jobs=n).fit(X, y) for n in (None, 2))
    assert parallel.expansion_ == serial.expansion_


def test_thread_limits_are_restored_after_concurrent_fits():
    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = [pool["num_threads"] for pool in threadpool_info()]
        AdaptivePCERegressor(n_jobs=3).fit(X, Y)
        assert [pool["num_threads"] for pool in threadpool_info()] == before


def test_dask_workers_give_the_serial_results():
    def run(n_jobs):
        search = GridSearchCV(FixedBasisPCERegressor(), {"degree": [2, 4]}, cv=3, n_jobs=n_jobs)
        scores = search.fit(X, Y[:, 0]).cv_results_["mean_test_score"]
        regressor = AdaptivePCERegressor(n_jobs=n_jobs)
        return [m.fit(X, Y).expansion_ for m in (regressor, FieldPCERegressor(regressor))], scores

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster),
        get_task_stream() as stream,
        joblib.parallel_config(backend="dask"),
    ):
        expansion, scores = run(-1)
    assert any("_fit_chunk" in str(task["key"]) for task in stream.data)
    serial_expansion, serial_scores = run(None)
    assert expansion == serial_expansion
    assert_array_equal(scores, serial_scores)


def test_a_field_is_fitted_through_its_principal_components():
    def field(X):
        return np.exp(-np.linspace(0, 1, 300) * X[:, :1]) + X[:, 1:2] * np.linspace(0, 1, 300) ** 2

    pce = AdaptivePCERegressor(marginals=(-1, 1))
    model = TransformedTargetRegressor(pce, transformer=PCA(5), check_inverse=False).fit(
        X, field(X)
    )
    assert error(model, field, X_NEW) < 1e-4
    whole_field = pce.fit(X, field(X)[:, ::10]).sobol_indices().aggregated()
    assert_allclose(
        model.regressor_.sobol_indices().aggregated().shapley, whole_field.shapley, atol=0.01
    )


def test_log_outputs():
    model = TransformedTargetRegressor(AdaptivePCERegressor(), func=np.log, inverse_func=np.exp)
    assert error(model.fit(X, np.exp(5 * X[:, 0])), lambda X: np.exp(5 * X[:, 0]), X_NEW) < 1e-12


def test_scikit_learns_displays():
    model = AdaptivePCERegressor().fit(X, Y[:, 1])
    shown = PredictionErrorDisplay.from_estimator(model, X_NEW, X_NEW[:, 2] ** 3)
    assert_allclose(shown.y_pred, shown.y_true, atol=1e-10)
    curve = PartialDependenceDisplay.from_estimator(model, X, [2], grid_resolution=9).lines_[0, 0]
    assert_allclose(curve.get_ydata(), curve.get_xdata() ** 3, atol=1e-10)


def test_mapie_intervals_cover():
    conformal = CrossConformalRegressor(
        AdaptivePCERegressor(), confidence_level=0.9, cv=5, random_state=0
    )
    X = uniform(150, 3)
    conformal.fit_conformalize(X, smooth(X) + 0.1 * normal(150))
    low, high = conformal.predict_interval(X_NEW)[1][:, :, 0].T
    runs = smooth(X_NEW) + 0.1 * normal(500, seed=1)
    assert 0.85 < np.mean((low <= runs) & (runs <= high)) < 0.97


def test_a_frozen_regressor_serves_wherever_a_fitted_one_does():
    runs = draw_design([(0, 1)] * 2, 30)
    y = np.exp(runs[:, 0]) + runs[:, 1]
    model = AdaptivePCERegressor(marginals=(0, 1)).fit(runs, y)
    frozen = FrozenEstimator(model)
    fine = clone(MultiFidelityPCERegressor(frozen, AdaptivePCERegressor())).fit(runs[:6], 2 * y[:6])
    assert fine.mean_ == pytest.approx(2 * model.mean_, rel=1e-3)
    first, second = (calibrate(m, 2.0, 0.1, conditions={1: 0.5}) for m in (model, frozen))
    assert np.array_equal(first.samples, second.samples)
    assert np.array_equal(suggest_runs(frozen, runs, y, 2), suggest_runs(model, runs, y, 2))
    held_out = ValidationDisplay.from_estimator(frozen, runs, y).predicted
    assert held_out == pytest.approx(y - model.cv_residuals_, abs=1e-14)
    for display in SobolDisplay, SearchDisplay, MainEffectDisplay, DistributionDisplay:
        assert display.from_estimator(frozen).figure_.axes
