"""Ordinary data that provokes wrong answers, for both regressors and every solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import FixedBasisPCERegressor, draw_design

from ..helpers import SOLVERS, normal, smooth, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X_NEW = uniform(300, 2, seed=9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_offset_input_at_degree_six(solver):
    x = 10 + 0.1 * normal(40, 1)
    model = FixedBasisPCERegressor(6, marginals=stats.norm(10, 0.1), solver=solver).fit(x, x[:, 0])
    assert_allclose([model.mean_, np.sqrt(model.variance_)], [10, 0.1], rtol=1e-10)


@pytest.mark.parametrize("declared", [True, False])
def test_extreme_input_scales_give_the_standardised_fit(make, declared):
    Z, loc, scale = uniform(40, 2), np.array([1e8, 1e-9]), np.array([1e6, 1e-11])
    y, bounds = smooth(Z) + 0.01 * normal(40), np.column_stack([loc - scale, loc + scale]).tolist()
    plain = make(marginals=(-1, 1) if declared else None).fit(Z, y)
    extreme = make(marginals=bounds if declared else None).fit(loc + scale * Z, y)
    assert_allclose(extreme.predict(loc + scale * X_NEW), plain.predict(X_NEW), atol=1e-4)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_scale_and_shift_of_the_output_keep_the_terms(make, noise):
    X = uniform(40, 2)
    y = 1 + X[:, 0] ** 3 + X[:, 0] * X[:, 1] + noise * normal(40)
    plain = make().fit(X, y)
    for scale, shift in ((1e-13, 0), (1e13, 0), (1, 1e6)):
        model = make().fit(X, scale * y + shift)
        assert_array_equal(model.indices_, plain.indices_)
        assert_allclose(np.r_[model.mean_ - shift, model.coef_[1:]] / scale, plain.coef_, atol=1e-5)


def test_prediction_off_a_bounded_support(make):
    x = uniform(20, 1, low=0)
    model = make(marginals=(0, 1)).fit(x, x[:, 0])
    assert_allclose(model.predict([[0], [1], [1.5]]), [0, 1, 1.5], atol=1e-10)


def test_prediction_below_a_lognormal(make):
    x = np.exp(normal(100, 1))
    with pytest.raises(ValueError, match=r"'x0'.*logarithm"):
        make(marginals=stats.lognorm(1)).fit(x, np.log(x[:, 0])).predict([[0.0]])
    inferred = make().fit(x, np.log(x[:, 0]))
    assert inferred.marginals_[0].name == "lognorm"
    assert np.abs(inferred.predict([[0.0], [-5.0]])).max() < 10


def test_moments_under_skewed_marginals(make):
    x = np.abs(normal(40, 1))
    model = make(marginals=stats.halfnorm()).fit(x, x[:, 0])
    assert_allclose([model.mean_, model.variance_], [0.79788, 0.36338], atol=1e-5)
    x = np.exp(normal(200, 1))
    model = make(marginals=stats.lognorm(1)).fit(x, 1 / x[:, 0])
    assert_allclose([model.mean_, model.variance_], [1.6487, 4.6708], rtol=1e-3)


def test_heavy_tails(make):
    marginals = [stats.t(3), (-1, 1)]
    X = draw_design(marginals, 200, method="random")
    model = make(marginals=marginals).fit(X, np.arctan(X[:, 0]) + X[:, 1])
    assert_allclose(model.predict([[-2, 0.5], [1, 0]]), [0.5 - np.arctan(2), np.pi / 4], atol=0.03)
    assert model.mean_ == pytest.approx(0, abs=0.05)
    assert model.variance_ == pytest.approx(
        1 / 3 + stats.t(3).expect(lambda x: np.arctan(x) ** 2), rel=0.1
    )
