"""A fit is exact only on independent evidence, and then all of its figures say so."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_pce import (
    AdaptivePCERegressor,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    SurrogateWarning,
    draw_design,
)

each_solver = pytest.mark.parametrize("solver", ["omp", "stepwise", "bayes", "blend"])


@pytest.mark.parametrize("solver", ["omp", "stepwise", "bayes", "blend", "lstsq"])
def test_an_exact_fit_says_so_everywhere(solver):
    laws = [stats.norm(10, 1), stats.norm(4, 1)]
    X = draw_design(laws, 20)
    model = AdaptivePCERegressor(marginals=laws, solver=solver).fit(X, X @ [1, -1])
    assert model.cv_error_ == model.relative_cv_error_ == 0
    assert_allclose(model.cv_residuals_, 0, atol=1e-13)
    assert model.cv_results_["cv_error"][model.cv_results_["selected"]] == 0
    assert "no better than the mean" not in model.summary()
    failure = model.expansion_.exceedance(2, below=True)
    assert failure.low < stats.norm.cdf(-4 / 2**0.5) < failure.high < 1.1 * failure.low


def grouped(seed, n_columns=12, noise=0.0, slope=0.0):
    """Return 50 runs of six groups, and 500 of those and three more."""
    rng = np.random.default_rng(seed)
    descriptors = rng.lognormal(size=(9, n_columns))
    effects = rng.normal(size=9)
    samples = []
    for n_groups, n_rows in (6, 50), (9, 500):
        group = rng.integers(n_groups, size=n_rows)
        X = np.c_[descriptors[group], rng.random(n_rows)]
        samples.append((X, effects[group] + slope * X[:, -1] + noise * rng.normal(size=n_rows)))
    return samples


@pytest.mark.filterwarnings("ignore::sklearn_pce.SurrogateWarning")
@pytest.mark.parametrize("solver", ["omp", "bayes", "blend"])
@pytest.mark.parametrize(
    "kind",
    [{}, {"n_columns": 1}, {"noise": 0.01}, {"slope": 0.5}],
    ids=["plain", "one column", "noisy", "with a trend"],
)
def test_new_groups_are_never_predicted_absurdly(solver, kind):
    for seed in range(3 if solver == "blend" else 10):
        runs, (X, y) = grouped(seed, **kind)
        model = AdaptivePCERegressor(solver=solver, max_terms=300).fit(*runs)
        assert np.sqrt(np.mean((model.predict(X) - y) ** 2)) < 2 * y.std()


@each_solver
def test_six_groups_fitted_by_six_terms_are_no_exact_fit(solver):
    (X, y), _ = grouped(0)
    with pytest.warns(SurrogateWarning, match="only 6 groups in 'x0', 'x1'"):
        model = AdaptivePCERegressor(solver=solver).fit(X, y)
    assert_allclose(model.predict(X), y)
    assert model.relative_cv_error_ > 0.5
    assert np.mean(model.cv_residuals_**2) == pytest.approx(model.cv_error_)
    with warnings.catch_warnings(action="ignore"):
        median = model.expansion_.quantile(0.5, n_samples=1000)
    assert median.high - median.low > 0.3 * y.std()


@pytest.mark.filterwarnings("ignore::sklearn_pce.SurrogateWarning")
def test_a_field_of_grouped_runs_is_not_absurd():
    (X, y), (new, expected) = grouped(1)
    shape = np.linspace(1, 2, 5)
    model = FieldPCERegressor().fit(X, np.outer(y, shape))
    assert np.sqrt(np.mean((model.predict(new)[:, 0] - expected) ** 2)) < 2 * expected.std()


@pytest.mark.filterwarnings("ignore:X lies far")
def test_a_line_through_six_groups_is_exact():
    (X, _), (new, _) = grouped(2, n_columns=2)
    model = AdaptivePCERegressor().fit(X, X @ [2, 0, 1])
    assert model.cv_error_ == 0
    assert_allclose(model.predict(5 * new), new @ [10, 0, 5])


@pytest.mark.filterwarnings("error", "ignore:X lies far")
@each_solver
def test_categories_and_designs_of_three_levels_can_be_exact(solver):
    X = pd.DataFrame(product("uvwxyz", [-1.0, 0, 1], [-1.0, 0, 1]), columns=["kind", "a", "b"])
    X["kind"] = X.kind.astype("category")
    effects = np.array([0, 3, 1, 4, 1, 5])[X.kind.cat.codes]
    model = AdaptivePCERegressor(solver=solver).fit(X, effects + X.a**2 + X.b)
    assert model.cv_error_ == 0
    assert_allclose(model.predict(X.assign(a=9.0)), effects + 81 + X.b)


def test_interpolating_the_levels_of_a_grid_is_no_exact_fit():
    X = np.array(list(product(np.linspace(0, 1, 5), repeat=2)))
    model = FixedBasisPCERegressor(4, marginals=(0, 1)).fit(X, np.exp(X[:, 0]) + X[:, 1])
    assert 1e-6 < model.relative_cv_error_ < 0.5


@pytest.mark.parametrize("solver", ["omp", "bayes"])
def test_a_smooth_effect_of_a_few_levels_does_not_hold_back_the_other_inputs(solver):
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(5, size=540) / 4, rng.random((540, 2))]
    y = np.exp(X[:, 0]) + X[:, 1] + X[:, 2]
    model = AdaptivePCERegressor(solver=solver).fit(X[:40], y[:40])
    assert y[40:].max() > y[:40].max()
    assert_allclose(model.predict(X[40:]), y[40:], atol=1e-4)
