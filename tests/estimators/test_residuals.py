import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LarsCV, LassoCV, LassoLarsCV, LinearRegression, Ridge
from sklearn.model_selection import GroupKFold, KFold, RepeatedKFold, TimeSeriesSplit
from sklearn.model_selection import cross_val_predict as held_out

from sklearn_pce import AdaptivePCERegressor, FixedBasisPCERegressor, SurrogateWarning

from ..helpers import normal, smooth, uniform

X = uniform(60, 3)
y = smooth(X) + 0.05 * normal(60)
WEIGHTS = uniform(60, 1, 1, 0.5, 2)[:, 0]


@pytest.mark.parametrize(
    "solver", ["omp", "stepwise", "bayes", "blend", "lstsq", Ridge(0.1)], ids=str
)
def test_residuals_give_the_error_with_weights_and_repeats(regressor, solver):
    rows = np.r_[:60, :9]
    runs, weights = y[rows] + 0.05 * normal(69, seed=1), WEIGHTS[rows]
    model = regressor(solver=solver, max_terms=40).fit(X[rows], runs, sample_weight=weights)
    assert_allclose(np.average(model.cv_residuals_**2, weights=weights), model.cv_error_, rtol=0.02)
    predicted = runs - model.cv_residuals_
    assert_allclose(predicted[60:], predicted[:9])
    assert np.corrcoef(model.cv_residuals_, runs - model.predict(X[rows]))[0, 1] > 0.5


@pytest.mark.parametrize("solver", [LassoCV(), LassoLarsCV(), LarsCV()], ids=str)
def test_a_path_solver_has_residuals(solver):
    model = FixedBasisPCERegressor(3, solver=solver).fit(X, y)
    assert_allclose(np.mean(model.cv_residuals_**2), model.cv_error_, rtol=0.25)


@pytest.mark.parametrize("solver", ["lstsq", LinearRegression()], ids=str)
def test_residuals_are_those_of_scikit_learn(solver):
    groups, Y = np.arange(60) // 4, np.c_[y, y**2]
    model = FixedBasisPCERegressor(1, solver=solver, cv=GroupKFold(5))
    model.fit(X, Y, sample_weight=WEIGHTS, groups=groups)
    options = {"cv": GroupKFold(5), "groups": groups, "params": {"sample_weight": WEIGHTS}}
    assert_allclose(model.cv_residuals_, Y - held_out(LinearRegression(), X, Y, **options))


def test_tall_data_have_the_residuals_of_their_path():
    tall = uniform(900, 3)
    runs, cv = tall @ [1.0, 2, 3] + 0.1 * normal(900), KFold(4)
    model = FixedBasisPCERegressor(1, cv=cv).fit(tall, runs)
    assert_allclose(model.cv_residuals_, runs - held_out(LinearRegression(), tall, runs, cv=cv))


def test_runs_that_are_tested_never_or_twice():
    once = FixedBasisPCERegressor(2, cv=TimeSeriesSplit(3)).fit(X, y).cv_residuals_
    assert np.isnan(once).tolist() == [True] * 15 + [False] * 45
    cv = RepeatedKFold(n_splits=3, n_repeats=2, random_state=0)
    splits = list(cv.split(X))
    each = [held_out(LinearRegression(), X, y, cv=part) for part in (splits[:3], splits[3:])]
    twice = FixedBasisPCERegressor(1, solver="lstsq", cv=cv).fit(X, y).cv_residuals_
    assert_allclose(twice, y - np.mean(each, axis=0))


def test_a_run_without_weight_may_have_a_gap():
    Y, weights = pd.DataFrame({"lift": y, "drag": y**2}), np.r_[0, 0, np.ones(58)]
    Y.loc[1, "drag"] = np.nan
    model = AdaptivePCERegressor().fit(X, Y, sample_weight=weights)
    assert_allclose(model.coef_, AdaptivePCERegressor().fit(X[2:], Y[2:]).coef_)
    assert_allclose(model.cv_residuals_[:2], Y[:2] - model.predict(X[:2]))
    with pytest.raises(ValueError, match=r"positions 1\), in the column 'drag'.*on its own"):
        model.fit(X, Y)


@pytest.mark.parametrize("solver", ["bayes", "blend"])
def test_error_bars_follow_noise_that_varies_with_an_input(solver):
    a, b, c, _ = (runs := uniform(300, 4, low=0)).T
    model = AdaptivePCERegressor(marginals=(0, 1), solver=solver, max_terms=100)
    model.fit(runs, a + b**2 + (0.02 + 0.6 * c**2) * normal(300, seed=1))
    quiet, loud = model.predict([[0.5, 0.5, 0.1, 0.5], [0.5, 0.5, 0.9, 0.5]], return_std=True)[1]
    assert 0.51 / 2 < loud < 0.51 * 2
    assert quiet < loud / 3


@pytest.mark.parametrize(("power", "ratio"), [(0, (0.8, 1.25)), (1, (3, 15))])
def test_error_bars_follow_the_output_only_if_the_noise_does(power, ratio):
    runs = uniform(300, 6)
    mean = np.exp(runs.sum(axis=1) / 2)
    model = AdaptivePCERegressor(marginals=(-1, 1), solver="bayes", max_terms=100)
    model.fit(runs, mean + 0.3 * mean**power * normal(300, seed=1))
    rows = uniform(2000, 6, seed=2)
    deviations = model.predict(rows, return_std=True)[1]
    low, high = (deviations[np.abs(rows.mean(axis=1) - at) < 0.05].mean() for at in (-0.3, 0.3))
    assert ratio[0] < high / low < ratio[1]


def test_error_bars_that_rest_on_a_few_fine_runs_draw_a_warning():
    a, b, c, fine = (runs := np.c_[uniform(162, 3, low=0), np.arange(162) >= 150]).T
    model = AdaptivePCERegressor(solver="bayes").fit(
        runs, np.sin(3 * a) + fine * np.sin(4 * b + 3 * a * c)
    )
    with pytest.warns(SurrogateWarning, match="Only 12 runs have 'x3' at 1"):
        model.predict(runs, return_std=True)


def test_a_summary_of_many_outputs_leads_with_the_worst():
    Y = np.outer(X[:, 0], np.arange(1, 41))
    Y[:, 37] = normal(60)
    lines = FixedBasisPCERegressor(1).fit(X, Y).summary().splitlines()
    assert lines[3].split()[0] == "37"
    assert len(lines) < 30
