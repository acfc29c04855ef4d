import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, orthogonal_mp
from sklearn.model_selection import KFold, ShuffleSplit

from sklearn_pce import OMPRegressorCV
from sklearn_pce._linalg.gram_path import gram_path
from sklearn_pce._linalg.lockstep import ENDLESS, lockstep_path
from sklearn_pce._linalg.system import System
from sklearn_pce._runs.folds import Folds

from ..helpers import normal


def data(n_rows=60, n_columns=90):
    X = (normal(n_rows, n_columns) + 0.5 * normal(n_rows, 1, seed=1)) * np.geomspace(
        1, 50, n_columns
    )
    return X, X @ (normal(n_columns, seed=2) * 0.8 ** np.arange(n_columns)) + 0.1 * normal(
        n_rows, seed=3
    )


def reference_path(X, y, n_steps):
    """Return scikit-learn's coefficients and intercepts after 0 to `n_steps` steps."""
    centred = X - X.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    path = orthogonal_mp(centred / norms, y - y.mean(), n_nonzero_coefs=n_steps, return_path=True)
    coef = np.column_stack([np.zeros(X.shape[1]), path / norms[:, None]])
    return coef, y.mean() - X.mean(axis=0) @ coef


def test_the_path_equals_orthogonal_mp():
    X, y = data()
    model = OMPRegressorCV(max_steps=35).fit(X, y)
    coef, intercepts = reference_path(X, y, 35)
    assert_allclose(model.tolerances_, np.linalg.norm(X @ coef + intercepts - y[:, None], axis=0))
    best = np.argmin(model.cv_errors_)
    assert_allclose(model.coef_, coef[:, best], atol=1e-10)
    assert model.intercept_ == pytest.approx(intercepts[best])
    assert (model.tolerance_, model.n_nonzero_coefs_) == (model.tolerances_[best], best)


@pytest.mark.parametrize(
    "cv", [KFold(7), ShuffleSplit(3, train_size=0.6, test_size=0.2, random_state=0)]
)
def test_lockstep_folds_equal_folds_solved_one_at_a_time(cv):
    X, y = data()
    misses = []
    for train, test in cv.split(X):
        coef, intercepts = reference_path(X[train], y[train], 25)
        misses.append(X[test] @ coef + intercepts - y[test, None])
    model = OMPRegressorCV(cv=cv, max_steps=25).fit(X, y)
    assert_allclose(model.cv_errors_, np.mean(np.vstack(misses) ** 2, axis=0))


def test_stepwise_takes_the_column_that_helps_most():
    X, y = data(40, 25)

    def residual(columns):
        return np.linalg.norm(LinearRegression().fit(X[:, columns], y).predict(X[:, columns]) - y)

    chosen, expected = [], []
    for _ in range(8):
        chosen.append(min(set(range(25)) - set(chosen), key=lambda j: residual([*chosen, j])))
        expected.append(residual(chosen))
    model = OMPRegressorCV(selection="stepwise", max_steps=8).fit(X, y)
    assert_allclose(model.tolerances_[1:], expected)


@pytest.mark.parametrize("selection", ["omp", "stepwise"])
@pytest.mark.parametrize("cv", [KFold(5), ShuffleSplit(2, random_state=0)])
def test_the_gram_path_equals_the_lockstep_path(selection, cv):
    X = normal(400, 120)
    X[:, 0] = 1
    y, folds = X @ 0.9 ** np.arange(120), Folds.of(cv.split(X), 400)
    system = System(X.T.copy(), y, folds.train, folds.test, np.ones(400))
    tall, wide = gram_path(system, selection, 100), lockstep_path(system, selection, 100, ENDLESS)
    assert_array_equal(tall.order, wide.order)
    assert_allclose(tall.errors, wide.errors[tall.sizes - 1], rtol=1e-7)
    assert_allclose(tall.tolerances, wide.tolerances[tall.sizes - 1], rtol=1e-7)
    assert_allclose(tall.solve(80), wide.solve(80), atol=1e-12)


def test_columns_too_close_for_single_precision_are_told_apart():
    X = normal(50, 3)
    X[:, 1] = X[:, 0] + 3e-4 * X[:, 1]
    assert_allclose(OMPRegressorCV(max_steps=1).fit(X, X[:, 1]).coef_, [0, 1, 0], atol=1e-12)


@pytest.mark.parametrize("n_rows", [60, 1000])
@pytest.mark.parametrize("selection", ["omp", "stepwise"])
def test_exact_recovery_beside_zero_and_repeated_columns(n_rows, selection):
    X = normal(n_rows, 40)
    X[:, 5], X[:, 9] = 0, X[:, 2]
    expected = np.zeros(40)
    expected[[2, 20, 30]] = 3, -1e-5, 0.5
    model = OMPRegressorCV(selection=selection, fit_intercept=False).fit(X, X @ expected)
    assert_allclose(model.coef_, expected, atol=1e-13)
    assert (model.n_nonzero_coefs_, model.intercept_) == (3, 0)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    n_columns=st.integers(12, 150),
    likeness=st.sampled_from([0.0, 1.0, 4.0]),
    selection=st.sampled_from(["omp", "stepwise"]),
    n_folds=st.sampled_from([3, 20]),
)
def test_planned_steps_are_those_taken_one_by_one(seed, n_columns, likeness, selection, n_folds):
    X = normal(120, n_columns, seed=seed) + likeness * normal(120, 1, seed=seed + 1)
    X[:, 0], X[:, 7], X[:, 9] = 1, X[:, 3], 0
    y = X @ normal(n_columns, seed=seed + 2) / n_columns + 0.1 * normal(120, seed=seed + 3)
    folds, size = Folds.of(KFold(n_folds).split(X), 120), min(n_columns - 2, 60)
    system = System(X.T.copy(), y, folds.train, folds.test, np.ones(120))
    tall = gram_path(system, selection, size, endless=True)
    wide = lockstep_path(system, selection, size, ENDLESS)
    assert_array_equal(tall.order, wide.order)
    assert_allclose(tall.errors, wide.errors[tall.sizes - 1], rtol=1e-7)
