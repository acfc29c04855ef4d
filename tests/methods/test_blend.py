import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

from sklearn_pce import AdaptivePCERegressor
from sklearn_pce._frames.inputs import Inputs
from sklearn_pce._gaussian_processes.process import Settings, _warped_cost, fit_kernel
from sklearn_pce._runs.prepare import prepare_outputs
from sklearn_pce._runs.rows import DistinctRows

from ..helpers import error, normal, smooth, uniform


def output_of(X, y):
    rows, inputs = DistinctRows(X, np.ones(len(X))), Inputs(X, ("a", "b", "c"), stats.norm(), {})
    return prepare_outputs(
        rows,
        rows.folds(5, y, None, 0),
        y[:, None],
        None,
        inputs,
        None,
        "fixed",
        (np.ones(1, bool), slice(None)),
    )[0]


@pytest.mark.parametrize("order", [np.inf, 5, 3])
def test_the_kernel_fit_equals_scikit_learns_and_ignores_an_inert_input(order):
    X = normal(60, 3)
    output = output_of(X, np.sin(X[:, 0]) * X[:, 1] + 0.05 * normal(60, seed=1))
    fit = fit_kernel(X, output, Settings(order, np.full(3, -1), np.zeros((3, 0)), -3), 50, False)
    lengths, noise = np.exp(-fit.settings.log_rates), np.exp(fit.settings.log_noise)
    process = GaussianProcessRegressor(Matern(lengths, "fixed", order / 2), alpha=noise)
    assert_allclose(fit.predict(X + 0.1), process.fit(X, output.y).predict(X + 0.1), atol=1e-6)
    assert lengths[2] > 10 * lengths[0]


@pytest.mark.parametrize("order", [np.inf, 5, 3])
def test_the_gradient_of_the_evidence_equals_finite_differences(order):
    X = normal(30, 3)
    start = Settings(order, normal(3) / 2 - 1, normal(3, 2) / 4, -3, 0.7)
    arguments = start, X, output_of(X, np.exp(X[:, 0] / 2) + X[:, 1])
    expected = approx_fprime(start.flat(), lambda flat: _warped_cost(flat, *arguments)[0], 1e-6)
    assert_allclose(_warped_cost(start.flat(), *arguments)[1], expected, atol=1e-4)


def test_a_ridge_is_found():
    def function(X):
        return np.sin(X @ np.linspace(0.6, 1.2, 6))

    X, X_new = uniform(70, 6), uniform(1000, 6, seed=1)
    bayes, blend = (
        error(
            AdaptivePCERegressor(marginals=(-1, 1), solver=s).fit(X, function(X)), function, X_new
        )
        for s in ("bayes", "blend")
    )
    assert blend < bayes / 3


def test_return_std_covers_new_noisy_runs(regressor):
    X, X_new = uniform(120, 3), uniform(2000, 3, seed=1)
    model = regressor(solver="blend", max_terms=200).fit(X, smooth(X) + 0.1 * normal(120))
    predicted, deviation = model.predict(X_new, return_std=True)
    misses = smooth(X_new) + 0.1 * normal(2000, seed=1) - predicted
    assert 0.85 < np.mean(np.abs(misses) < 1.645 * deviation) < 0.97


def test_return_std_covers_where_many_inputs_let_the_prior_memorise_runs():
    def function(X):
        return (np.exp(X / 10) * (1 + 0.05 * np.roll(X, 1, axis=1))) @ 0.5 ** np.arange(30)

    X_new, covered = uniform(1000, 30, seed=9), []
    for seed in range(3):
        X = uniform(80, 30, seed=seed)
        model = AdaptivePCERegressor(marginals=(-1, 1), solver="blend").fit(X, function(X))
        predicted, deviation = model.predict(X_new, return_std=True)
        covered.append(np.mean(np.abs(predicted - function(X_new)) < 1.645 * deviation))
    assert 0.85 < np.mean(covered) < 0.98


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
    members = ["bayes", "stepwise", "linear", "kernel", "ridge", "blend"]
    assert [name for name in results["member"] if "warped" not in name] == members
    assert results["weight"][:-1].sum() == pytest.approx(1)
    assert results["weight"].min() >= 0
    assert np.sqrt(model.cv_error_) == pytest.approx(0.05, rel=0.35)


def test_a_warp_is_kept_for_a_product_and_not_for_a_sum():
    X = uniform(60, 4)
    outputs = {True: np.exp(2 * np.sin(X).sum(axis=1)), False: np.sin(2 * X).sum(axis=1)}
    for is_product, y in outputs.items():
        model = AdaptivePCERegressor(marginals=(-1, 1), solver="blend").fit(X, y)
        assert ("warped" in model.cv_results_["member"]) == is_product


def test_members_that_leave_after_two_folds_hardly_change_the_error(monkeypatch):
    X, X_new = np.split(uniform(1100, 3), [100])
    model, found = AdaptivePCERegressor(marginals=(-1, 1), solver="blend"), []
    for behind in 1.5, np.inf:
        monkeypatch.setattr("sklearn_pce._methods.blend.members._BEHIND", behind)
        monkeypatch.setattr("sklearn_pce._methods.blend.members._CONTENDER", np.inf)
        model.fit(X, smooth(X) + 0.02 * normal(100))
        n_left = np.isnan(model.cv_results_["cv_error"]).sum()
        found.append((n_left, np.std(model.predict(X_new) - smooth(X_new))))
    assert found[0][0] > found[1][0] == 0
    assert found[0][1] < 1.1 * found[1][1]
