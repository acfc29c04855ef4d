"""An exact fit extrapolates exactly, and a rough one levels off."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.fields import pooled_error
from benchmarks.problems.small import FIELDS, FORMULAS
from sklearn_pce import AdaptivePCERegressor, Expansion, FieldPCERegressor, SurrogateWarning

from ..helpers import error, normal, uniform

pytestmark = pytest.mark.filterwarnings("ignore:X lies far")
X = uniform(80, 2)
ROUGH = np.sin(3 * X[:, 0]) * (1 + X[:, 1]) + 0.1 * normal(80)
either = pytest.mark.parametrize("marginals", [None, (-1, 1)], ids=["table", "declared"])


@either
def test_an_exact_quartic_extrapolates_exactly(make, marginals):
    model, far = make(marginals=marginals).fit(X, X[:, 0] ** 3 * X[:, 1]), 30 * X[:9]
    assert_allclose(model.predict(far), far[:, 0] ** 3 * far[:, 1], rtol=1e-7)
    assert_allclose(model.predict_gradient(far)[:, 1], far[:, 0] ** 3, rtol=1e-7)


@either
def test_a_rough_fit_levels_off_with_its_gradient_and_in_its_file(make, marginals, tmp_path):
    model = make(marginals=marginals).fit(X, np.c_[ROUGH, ROUGH**2])
    far = np.vstack([scale * uniform(40, 2, seed=1) for scale in (1.3, 2, 50, 1e100)])
    assert np.abs(model.predict(far)[:, 0]).max() < 1.5 * np.ptp(ROUGH)
    steps = 1e-6 * np.eye(2)
    slopes = [(model.predict(far + step) - model.predict(far - step)) / 2e-6 for step in steps]
    assert_allclose(model.predict_gradient(far), np.stack(slopes, axis=-1), atol=1e-5)
    model.expansion_.save(tmp_path / "model.json")
    assert_array_equal(Expansion.load(tmp_path / "model.json")(far), model.predict(far))
    assert_allclose(model.expansion_[1](far[:120]), model.predict(far[:120])[:, 1])


@pytest.mark.parametrize("solver", ["bayes", "blend"])
def test_error_bars_grow_and_then_level_off_too(solver):
    model = AdaptivePCERegressor(solver=solver, max_terms=150).fit(X, ROUGH)
    deviations = model.predict([[0, 0], [1.5, 0], [50, 0], [1e200, 0]], return_std=True)[1]
    assert 2 * deviations[0] < deviations[1] <= deviations[2] < np.ptp(ROUGH)
    assert deviations[3] == pytest.approx(deviations[2], rel=0.1)


@pytest.mark.parametrize("law", [(-1, 1), stats.norm(0, 0.5)])
def test_within_a_declared_law_the_fit_is_the_polynomial_of_its_moments(law):
    model = AdaptivePCERegressor(marginals=law).fit(X, ROUGH)
    rebuilt, new = Expansion(model.marginals_, model.indices_, model.coef_), uniform(999, 2, seed=1)
    assert rebuilt == model.expansion_
    assert_array_equal(rebuilt(new), model.predict(new))


def test_predict_names_the_input_that_is_far_and_no_ordinary_row():
    frame = pd.DataFrame(np.c_[X, np.exp(normal(80))], columns=["a", "b", "mass"])
    model = AdaptivePCERegressor().fit(frame, ROUGH)
    new = pd.DataFrame(np.c_[uniform(999, 2, seed=1), np.exp(normal(999, seed=1))], None, [*frame])
    with warnings.catch_warnings(action="error"):
        model.predict(new)
    with pytest.warns(SurrogateWarning, match="'mass' is 120"):
        model.predict(new.assign(mass=120.0))
    new.loc[7, "b"] = -9
    with pytest.warns(SurrogateWarning, match=r"in 1 of 999 rows: 'b' is -9 in row 7, [^;]*$"):
        model.predict(new)


def small_design(seed):
    rng = np.random.default_rng(seed)
    return rng.random((25, 2)), rng.random((1000, 2))


@pytest.mark.parametrize("name", ["rounded_kink", "hill"])
@pytest.mark.parametrize("seed", [2, 4, 10])
def test_a_blend_of_few_runs_is_sound_just_beyond_them(name, seed):
    runs, new = small_design(seed)
    function = FORMULAS[name].model
    model = AdaptivePCERegressor(solver="blend").fit(runs, function(runs))
    assert error(model, function, new) < 0.1


@pytest.mark.parametrize("seed", [1, 4, 10])
def test_a_field_of_few_runs_is_sound_just_beyond_them(seed):
    runs, new = small_design(seed)
    field = FIELDS["moving_kink"]
    model = FieldPCERegressor().fit(runs, field(runs))
    assert pooled_error(field(new), model.predict(new)) < 0.03


def test_gradients_and_error_bars_follow_the_extrapolation_from_inside():
    runs, _ = small_design(4)
    function = FORMULAS["rounded_kink"].model
    model = AdaptivePCERegressor(solver="blend").fit(runs, function(runs))
    assert model.indices_.max() > 12
    new = uniform(200, 2, low=-0.8, high=1.8)
    steps = 1e-6 * np.eye(2)
    slopes = [(model.predict(new + step) - model.predict(new - step)) / 2e-6 for step in steps]
    assert_allclose(model.predict_gradient(new), np.transpose(slopes), atol=1e-4)
    near = uniform(200, 2, low=0, high=1)
    assert model.predict(near, return_std=True)[1].max() < function(near).std()


@pytest.mark.parametrize("solver", ["omp", "bayes"])
def test_a_polynomial_that_was_rounded_still_extrapolates(solver):
    runs = normal(60, 2)
    model = AdaptivePCERegressor(solver=solver).fit(runs, (runs[:, 0] ** 4 + runs[:, 1]).round(5))
    assert_allclose(model.predict([[5.0, 1.0]]), 626, rtol=1e-3)


def test_an_exact_output_extrapolates_exactly_beside_a_rough_one():
    model = AdaptivePCERegressor(solver="bayes").fit(X, np.c_[ROUGH, X[:, 0] ** 5])
    assert_allclose(model.predict([[4.0, 0.0]])[0, 1], 4**5, rtol=1e-8)


@pytest.mark.parametrize("solver", ["omp", "blend"])
def test_an_exact_field_extrapolates_exactly(solver):
    def curves(X):
        t = np.linspace(0, 1, 9)
        return X[:, :1] ** 4 * t + X[:, 1:] ** 3 * t**2 + X[:, :1] * X[:, 1:]

    model = FieldPCERegressor(AdaptivePCERegressor(solver=solver)).fit(X[:40], curves(X[:40]))
    assert_allclose(model.predict(4 * X[:5]), curves(4 * X[:5]), rtol=1e-6, atol=1e-6)
