import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_pce import (
    AdaptivePCERegressor,
    DistributionDisplay,
    Expansion,
    FieldDisplay,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    IndexSetDisplay,
    MainEffectDisplay,
    SearchDisplay,
    SobolDisplay,
    SpectrumDisplay,
    ValidationDisplay,
    confidence_intervals,
    draw_design,
    suggest_runs,
)

from ..helpers import normal, uniform

T = np.linspace(0, 1, 24)
X, NEW = normal(50, 3), normal(200, 3, seed=1)


def curves(X):
    """Each column has the variance sin² + t² + 4t⁴, and the first is constant."""
    a, b, c = X.T[:, :, None]
    return 7 + a * np.sin(3 * T) + b * T + 2 * a * c * T**2


def pulse(X):
    return (2 + X[:, 2:]) * np.exp(-(((T - 0.5 - 0.2 * X[:, :1] - 0.1 * X[:, 1:2]) / 0.15) ** 2))


def field(n_components="auto", scale=False, **settings):
    regressor = AdaptivePCERegressor(**{"marginals": stats.norm(), "max_terms": 200} | settings)
    return FieldPCERegressor(regressor, n_components=n_components, scale=scale)


@pytest.fixture(scope="module")
def exact():
    return field(initial_degree=2).fit(X, curves(X))


@pytest.mark.parametrize("solver", ["omp", "bayes", "blend"])
def test_moments_and_indices_of_each_column(solver):
    model = field(solver=solver).fit(X, curves(X))
    parts = np.array([np.sin(3 * T) ** 2, T**2, 4 * T**4])
    assert model.n_components_ == 3
    assert_allclose(model.components_ @ model.components_.T, np.eye(3), atol=1e-12)
    assert_allclose(model.mean_, 7)
    assert_allclose(model.variance_, parts.sum(axis=0), atol=1e-8)
    indices, shares = model.sobol_indices(), parts[:, 1:] / parts[:, 1:].sum(axis=0)
    assert_allclose(indices.total_order[1:].T, [shares[0] + shares[2], *shares[1:]], atol=1e-7)
    assert_allclose(indices.second_order[1:, 0, 2], shares[2], atol=1e-7)
    assert_allclose(indices.aggregated().first_order[1], parts[1].sum() / parts.sum(), atol=1e-7)
    assert (model.variance_[0], model.relative_cv_error_[0], *indices.total_order[0]) == (0,) * 5


@pytest.mark.parametrize("correlation", [None, {(0, 2): 0.5}])
def test_every_analysis_is_that_of_the_full_expansion(correlation):
    runs = X if correlation is None else X @ [[1, 0, 0.5], [0, 1, 0], [0, 0, 0.75**0.5]]
    f = field(correlation=correlation).fit(runs, curves(runs)[:, 4::9]).expansion_
    full = Expansion(f.marginals, f.indices, f.coefficients, correlation=correlation)
    analyses = [
        lambda g: g(NEW),
        lambda g: g.gradient(NEW),
        lambda g: g.variance,
        lambda g: g.sample(5),
        lambda g: g.kurtosis(),
        lambda g: g.main_effect(0, [0.0, 1.0]),
        lambda g: g.sobol_indices(n_samples=2**13).shapley,
        lambda g: g.group_indices([0, 1], n_samples=2**13).closed,
        lambda g: g.derivative_measures().mean_square,
        lambda g: g.quantile([0.1, 0.9], n_samples=2000).value,
        lambda g: g.exceedance([7.5], n_samples=2000).value,
        lambda g: g[1].mean,
        lambda g: g[1](NEW),
    ]
    slack = 0.02 if correlation else 1e-8
    for analysis in analyses:
        assert_allclose(analysis(f), analysis(full), rtol=slack, atol=slack)
    assert f[2].formula(4) == full[2].formula(4)


def test_files_and_pickles_stay_factored(exact, tmp_path):
    exact.expansion_.save(tmp_path / "f.json")
    assert len(json.loads((tmp_path / "f.json").read_text())["coefficients"]) == 3
    exact.expansion_[5].save(tmp_path / "one.json")
    assert Expansion.load(tmp_path / "one.json") == exact.expansion_[5] != exact.expansion_[6]
    for again in Expansion.load(tmp_path / "f.json"), pickle.loads(pickle.dumps(exact)).predict:
        assert_array_equal(again(NEW), exact.predict(NEW))


@pytest.mark.filterwarnings("ignore:The gradients contradict")
def test_maps_keep_their_shape_with_gradients():
    a, _, c = X[:12].T[:, :, None]
    slopes = np.stack([np.sin(3 * T) + 2 * c * T**2, T + 0 * a, 2 * a * T**2], axis=-1)
    model = field(solver="bayes")
    model.fit(X[:12], curves(X[:12]).reshape(12, 4, 6), gradients=slopes.reshape(12, 4, 6, 3))
    predicted, std = model.predict(NEW, return_std=True)
    assert_allclose(predicted, curves(NEW).reshape(-1, 4, 6), atol=1e-6)
    assert_allclose(model.predict_gradient(X[:12]), slopes.reshape(12, 4, 6, 3), atol=1e-6)
    assert std.shape[1:] == model.mean_.shape == model.cv_residuals_.shape[1:] == (4, 6)
    assert model.score(NEW, predicted) == pytest.approx(1)


def test_frames_weights_and_groups():
    runs, Y = pd.DataFrame(X, columns=list("abc")), pd.DataFrame(curves(X)).add_prefix("t")
    Y.iloc[0], Y.iloc[1] = np.nan, 1e6
    weights = np.r_[0, 0, uniform(48, 1, 0, 1, 2)[:, 0]]
    model = field(cv=GroupKFold(5)).fit(runs, Y, sample_weight=weights, groups=np.arange(50) // 2)
    assert model.expansion_["t3"].mean == pytest.approx(7)
    assert model.feature_names_in_.tolist() == list("abc")


def test_bounds_clip_the_columns():
    runs = uniform(50, 3)
    model = field(marginals=(-1, 1), output_bounds=(0, None)).fit(runs, pulse(runs))
    values = model.predict(uniform(20_000, 3, 1))
    assert values.min() == 0
    assert_allclose(model.mean_, values.mean(axis=0), atol=0.02)


def test_scale_serves_columns_in_other_units():
    Y = np.c_[1e6 * np.abs(X[:, 0]), 1e-6 * X[:, 1], np.ones(50)]
    scaled = field(scale=True, solver="bayes").fit(X, Y)
    assert scaled.relative_cv_error_[1] < 0.3 < field().fit(X, Y).relative_cv_error_[1]


def test_errors_include_what_dropped_components_lose():
    model = field(1, solver="bayes").fit(X, curves(X))
    predicted, std = model.predict(NEW, return_std=True)
    errors = np.sqrt(np.mean(np.square(predicted - curves(NEW)), axis=0))
    assert_allclose(np.sqrt(model.cv_error_), errors, rtol=0.4)
    assert_allclose(np.mean(model.cv_residuals_**2, axis=0), model.cv_error_)
    assert np.mean(np.abs(predicted - curves(NEW)) <= 1.645 * std) > 0.85
    assert_allclose(np.sqrt(np.mean(std**2, axis=0)), errors, rtol=0.5, atol=1e-9)


def test_noise_gets_no_components():
    assert (
        field(initial_degree=2).fit(X, curves(X) + 0.005 * normal(50, 24, seed=2)).n_components_
        == 3
    )


def test_components_learn_from_each_other_whatever_n_jobs_is():
    runs, new = uniform(50, 3), uniform(300, 3, 1)
    models = [
        field(marginals=(-1, 1), solver=solver, n_jobs=n_jobs, max_terms=500).fit(runs, pulse(runs))
        for solver, n_jobs in (("omp", 1), ("omp", 2), ("blend", 1), ("blend", 2))
    ]
    alone, alone_too, together, together_too = (model.predict(new) for model in models)
    assert np.std(together - pulse(new)) < 0.3 * np.std(alone - pulse(new))
    assert_allclose([alone, together], [alone_too, together_too], atol=1e-9)


def test_pipelines_and_searches():
    pipeline = make_pipeline(StandardScaler(), field(marginals=None))
    assert cross_val_score(pipeline, X, curves(X), cv=2).min() > 0.9
    grid = {"n_components": [1, 3], "estimator__solver": ["omp"]}
    assert GridSearchCV(FieldPCERegressor(), grid, cv=2).fit(X, curves(X)).best_index_ == 1


def test_intervals_and_suggestions():
    Y = curves(X)[:, ::6] + 0.05 * normal(50, 4, seed=2)
    mean = confidence_intervals(field(max_terms=20), X, Y, n_refits=9).mean
    assert np.mean((mean.low < 7) & (mean.high > 7)) >= 0.5
    assert np.max(mean.high - mean.low) < 0.2
    assert suggest_runs(field(max_terms=20), X, Y, 3).shape == (3, 3)


@settings(max_examples=8)
@given(st.floats(-100, 100), st.permutations(range(24)))
def test_units_and_the_order_of_columns_do_not_matter(power, order):
    model = FieldPCERegressor(FixedBasisPCERegressor(2, marginals=stats.norm()))
    predicted = model.fit(X, 10**power * curves(X)[:, order]).predict(NEW)
    assert_allclose(predicted / 10**power, curves(NEW)[:, order], atol=1e-8)


def test_reports_stay_short(exact):
    assert "A field of 3 components" in exact.summary()
    assert len(exact.summary().splitlines()) < 30
    html = exact.sobol_indices()._repr_html_()
    assert html.count("<tr>") == 4
    assert html.index("x0") < html.index("x2") < html.index("x1")


def test_a_plain_regressor_points_here():
    with pytest.raises(ValueError, match="FieldPCERegressor"):
        AdaptivePCERegressor().fit(X, curves(X).reshape(50, 4, 6))
    assert "FieldPCERegressor" in FixedBasisPCERegressor(1).fit(X, np.tile(X, 10)).summary()


def test_displays(exact):
    curve = FieldDisplay.from_estimator(exact, T[::-1], quantiles=[0.05, 0.5, 0.95])
    assert_allclose(curve.quantiles[0.5], 7, atol=0.1)
    assert_allclose(curve.axes_[1].lines[0].get_ydata(), exact.variance_[::-1] ** 0.5)
    maps = FieldDisplay.from_estimator(exact.expansion_, (np.arange(4), np.arange(6)), input="x1")
    assert_allclose(
        maps.axes_[2].collections[0].get_array().ravel(), exact.sobol_indices().total_order[:, 1]
    )
    with pytest.raises(ValueError, match="grid has shape"):
        FieldDisplay.from_estimator(exact, T[1:])
    for display in (
        DistributionDisplay,
        IndexSetDisplay,
        MainEffectDisplay,
        SobolDisplay,
        SpectrumDisplay,
        SearchDisplay,
    ):
        assert display.from_estimator(exact, target=2).figure_.axes
    assert ValidationDisplay.from_estimator(exact, X, curves(X)).q2_ == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (field(0), curves(X), "n_components"),
        (field(scale="yes"), curves(X), "scale"),
        (field(), [[1.0, 2.0]] * 49 + [[1.0]], "differ in shape"),
        (FieldPCERegressor(StandardScaler()), curves(X), "estimator must be"),
    ],
)
def test_bad_arguments_are_explained(model, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, y)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_field_is_no_worse_at_its_own_runs_than_when_they_are_held_out():
    """Bayes falls back to the mean for a late component here, although its folds predict it."""
    marginals = [stats.lognorm(0.5), (0.5, 1.5)]
    runs = draw_design(marginals, 50, random_state=5)
    Y = runs[:, 1:] * np.exp(-runs[:, :1] * np.linspace(0, 8, 41))
    model = FieldPCERegressor(AdaptivePCERegressor(marginals=marginals, solver="blend"))
    assert np.mean(np.square(model.fit(runs, Y).predict(runs) - Y)) < model.cv_error_.mean()
