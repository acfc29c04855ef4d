import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    FixedBasisPCERegressor,
    confidence_intervals,
    draw_design,
)

from ..helpers import SOLVERS, error, normal, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, NEW = draw_design([(0, 1)] * 4, 100), uniform(2000, 4, 1, low=0)


def hinge(X):
    return np.maximum(0, X[:, 0] + X[:, 1] * X[:, 2] + 0.2 * X[:, 3] - 1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_hinge_is_exact(regressor, solver):
    model = regressor(marginals=(0, 1), solver=solver, output_bounds=(0, None), max_terms=300)
    assert error(model.fit(X, hinge(X)), hinge, NEW) < 1e-8
    assert np.abs(model.cv_residuals_).max() < 1e-8
    assert model.expansion_.exceedance(0, n_samples=10**5).value == pytest.approx(0.35, abs=0.005)


def test_censoring_helps_with_noise_and_curves():
    def latent(X):
        return np.sin(3 * X[:, 0]) * np.exp(X[:, 1] * X[:, 2]) - 0.6

    y, truth = (latent(X) + 0.02 * normal(100)).clip(0, 0.6), latent(NEW).clip(0, 0.6)
    plain = AdaptivePCERegressor(marginals=(0, 1), solver="bayes", max_terms=200)
    before = np.std(plain.fit(X, y).predict(NEW).clip(0, 0.6) - truth)
    predicted, std = plain.set_params(output_bounds=(0, 0.6)).fit(X, y).predict(NEW, True)
    assert np.std(predicted - truth) < 0.9 * before
    assert np.median(std[latent(NEW) < -0.2]) < 0.5 * np.median(std[np.abs(truth - 0.3) < 0.1])


def test_a_fraction_stays_one():
    model = AdaptivePCERegressor(marginals=(0, 1), output_bounds=(0, 1))
    predicted = model.fit(X, expit(12 * (X[:, 0] + X[:, 1] * X[:, 2] - 0.7))).predict(NEW)
    assert (predicted.min(), predicted.max()) == (0, 1)


@pytest.fixture(scope="module")
def two():
    """max(a + b, 0) for standard normal a and b, beside an output that never meets its bound."""
    runs = pd.DataFrame(normal(60, 3), columns=list("abc"))
    Y = pd.DataFrame({"cut": np.maximum(runs.a + runs.b, 0), "free": 50 + runs.a * runs.c})
    bounds = {"cut": (0, None), "free": (None, 1e4)}
    return AdaptivePCERegressor(marginals=stats.norm(), output_bounds=bounds).fit(runs, Y)


def test_moments_and_effects_are_those_of_the_clipped_function(two):
    f, x = two.expansion_, np.array([-1.0, 0.5])
    assert_allclose(two.mean_, [np.pi**-0.5, 50], rtol=1e-3)
    assert_allclose(two.variance_, [1 - 1 / np.pi, 1], rtol=2e-3)
    assert_allclose(f.main_effect("a", x)[:, 0], x * stats.norm.cdf(x) + stats.norm.pdf(x), 5e-3)
    assert_allclose(f.main_effect("c", x)[:, 0], np.pi**-0.5, 5e-3)
    assert_allclose(f.derivative_measures().mean[0], [0.5, 0.5, 0], atol=5e-3)
    assert_allclose(f.skewness()[0], stats.skew(np.maximum(normal(10**6), 0)), rtol=0.02)
    assert_allclose(f.gradient([[1, 1, 2], [-2, 1, 2]])[:, 0], [[1, 1, 0], [0, 0, 0]], atol=1e-9)
    assert f.sample(1000)[:, 0].min() == 0
    assert_allclose(f["cut"].quantile([0.3, 0.9], n_samples=10**5).value, [0, 1.8124], atol=0.02)
    assert f["cut"].exceedance(0, below=True, n_samples=1000).high == 0


def test_indices_are_sampled_only_where_the_bound_is_reached(two):
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    effect = x * stats.norm.cdf(x) + stats.norm.pdf(x)
    first = (weights @ effect**2 / weights.sum() - 1 / np.pi) / (1 - 1 / np.pi)
    indices = two.sobol_indices()
    assert_allclose(indices.first_order[0], [first, first, 0], atol=5e-3)
    assert_allclose(indices.total_order[0], [1 - first, 1 - first, 0], atol=5e-3)
    assert_allclose(indices.total_order[1], [1, 0, 1], atol=1e-12)
    assert two.expansion_.standard_error["variance"][1] == 0
    indices = pickle.loads(pickle.dumps(indices))
    assert_allclose(indices.second_order[:, 0], [[0, 1 - 2 * first, 0], [0, 0, 1]], atol=5e-3)
    assert_allclose(indices.aggregated().second_order[0, 2], 1 / (2 - 1 / np.pi), atol=5e-3)
    pair = two.expansion_.group_indices(["a", "b"])
    assert_allclose([pair.interaction, pair.closed], [[1 - 2 * first, 0], [1, 0]], atol=5e-3)


def test_bounds_and_correlation_together():
    runs = normal(40, 2)
    settings = {"marginals": stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])}
    runs[:, 1] = runs[:, 0] / 2 + 0.75**0.5 * runs[:, 1]
    model = FixedBasisPCERegressor(1, output_bounds=(None, 0), **settings)
    assert_allclose(
        model.fit(runs, runs.sum(axis=1).clip(max=0)).mean_, -((1.5 / np.pi) ** 0.5), 1e-3
    )


def test_formulas_and_files_keep_the_bounds(two, tmp_path):
    f = two.expansion_
    for point in [1.0, 0.5, 0], [-1.0, 0.5, 0]:
        value = eval(f["cut"].formula(), dict(zip("abc", point, strict=True)))
        assert value == pytest.approx(max(point[0] + point[1], 0))
    f.save(tmp_path / "f.json")
    loaded = Expansion.load(tmp_path / "f.json")
    assert loaded == f
    assert_array_equal(loaded.output_bounds, [[0, -np.inf], [np.inf, 1e4]])
    assert loaded != Expansion(
        f.marginals, f.indices, f.coefficients, "abc", output_names=f.output_names
    )


def test_a_bound_that_is_never_reached_changes_nothing():
    plain = AdaptivePCERegressor(marginals=(0, 1)).fit(X, np.exp(X[:, 0] * X[:, 1]))
    bounded = AdaptivePCERegressor(marginals=(0, 1), output_bounds=(0, None))
    assert bounded.fit(X, np.exp(X[:, 0] * X[:, 1])).variance_ == plain.variance_
    assert_array_equal(bounded.sobol_indices().total_order, plain.sobol_indices().total_order)


def test_gradients_and_intervals_of_a_censored_fit():
    slopes = np.c_[np.ones(100), X[:, 2], X[:, 1], np.full(100, 0.2)] * (hinge(X) > 0)[:, None]
    model = FixedBasisPCERegressor(2, marginals=(0, 1), solver="bayes", output_bounds=(0, None))
    assert error(model.fit(X[:40], hinge(X[:40]), gradients=slopes[:40]), hinge, NEW) < 1e-6
    mean = confidence_intervals(model, X, hinge(X), method="posterior").mean
    assert_allclose(mean, hinge(uniform(10**6, 4, low=0)).mean(), rtol=0.01)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0.1, None), r"outside output_bounds, \[0.1, inf\], in row 0, 2, "),
        ({"lift": (0, 1)}, "Unknown output in output_bounds, 'lift'"),
        ((1, 0), "lower bound below the upper"),
        ((np.nan, 1), "lower bound below the upper"),
        (0, "must be a pair"),
        (("0", 1), "must be a pair"),
    ],
)
def test_bad_bounds_are_explained(bounds, message):
    with pytest.raises(ValueError, match=message):
        AdaptivePCERegressor(output_bounds=bounds).fit(X[:8], [0, 1, 0, 0, 1, 1, 1, 1])
