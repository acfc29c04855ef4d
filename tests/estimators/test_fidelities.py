import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score

from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    FieldPCERegressor,
    MultiFidelityPCERegressor,
    SearchDisplay,
    SobolDisplay,
    SurrogateWarning,
    ValidationDisplay,
    calibrate,
    confidence_intervals,
    draw_design,
    suggest_runs,
)

from ..helpers import error, normal, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, CHEAP, NEW = uniform(12, 2), uniform(100, 2, 1), uniform(500, 2, 2)
QUICK = AdaptivePCERegressor(marginals=(-1, 1), max_terms=100)


def coarse(X):
    return np.sin(3 * X[:, 0]) * np.exp(X[:, 1])


def fine(X):
    return 1.3 * coarse(X) + 0.2 * np.exp(X[:, 1]) + 1


@pytest.fixture(scope="module")
def low():
    return AdaptivePCERegressor(marginals=(-1, 1)).fit(CHEAP, coarse(CHEAP))


@pytest.fixture(scope="module")
def model(low):
    return MultiFidelityPCERegressor(low.expansion_, AdaptivePCERegressor(solver="bayes")).fit(
        X, fine(X)
    )


def test_the_coarse_model_helps(model):
    assert error(model, fine, NEW) < 0.02 * error(model.estimator_, fine, NEW)
    assert model.mean_ == pytest.approx(1 + 0.2 * np.sinh(1), rel=1e-3)
    assert "It has a weight of 100%" in model.summary()
    predicted, std = model.predict(NEW, return_std=True)
    assert np.mean(np.abs(predicted - fine(NEW)) < 1.645 * std) > 0.7
    assert np.median(std) < 0.01


def test_three_runs_give_a_line_through_the_coarse_model():
    few = MultiFidelityPCERegressor(coarse, QUICK).fit(X[:3], 2 * coarse(X[:3]) - 1)
    assert error(few, lambda X: 2 * coarse(X) - 1, NEW) < 0.02
    with pytest.raises(ValueError, match="3 to 2,000 distinct fine runs, but there are 2"):
        few.fit(X[:2], fine(X[:2]))


def test_closed_forms_through_a_function_of_frames():
    runs = pd.DataFrame(normal(10, 2), columns=["a", "b"])
    regressor = AdaptivePCERegressor(marginals=stats.norm())
    model = MultiFidelityPCERegressor(lambda X: X.a * X.b, regressor)
    model.fit(runs, 5 + 3 * runs.a * runs.b + 4 * runs.a)
    assert_allclose([model.mean_, model.variance_], [5, 25], rtol=1e-3)
    assert_allclose(model.sobol_indices().total_order, [1, 9 / 25], atol=1e-4)


def test_a_nonlinear_link_is_found(low):
    runs = uniform(14, 2, 4)
    model = MultiFidelityPCERegressor(low, QUICK).fit(runs, np.tanh(coarse(runs)))
    assert error(model, lambda X: np.tanh(coarse(X)), NEW) < 0.1


def test_an_unrelated_coarse_model_is_left_out(low):
    model = MultiFidelityPCERegressor(low.expansion_, QUICK).fit(X, X[:, 0] + X[:, 1] ** 2)
    assert_allclose(model.predict(NEW), NEW[:, 0] + NEW[:, 1] ** 2, atol=1e-8)
    assert "does not help" in model.summary()


def test_the_coarse_surrogate_s_error_counts_where_the_designs_are_nested():
    rough = AdaptivePCERegressor(marginals=(-1, 1), solver="bayes").fit(
        CHEAP[:25], coarse(CHEAP[:25])
    )
    model = MultiFidelityPCERegressor(rough.expansion_, QUICK).fit(CHEAP[:8], 2 * coarse(CHEAP[:8]))
    assert model.cv_error_ > 3 * rough.cv_error_
    assert np.median(model.predict(NEW, return_std=True)[1]) > 1.5 * rough.cv_error_**0.5


def test_it_serves_wherever_a_regressor_does(model, tmp_path):
    model.expansion_.save(tmp_path / "fine.json")
    assert_array_equal(Expansion.load(tmp_path / "fine.json")(NEW), model.predict(NEW))
    assert_array_equal(*(m.predict(NEW, True) for m in (model, pickle.loads(pickle.dumps(model)))))
    finest = MultiFidelityPCERegressor(model.expansion_, QUICK).fit(NEW[:5], fine(NEW[:5]) + 0.1)
    assert error(finest, lambda X: fine(X) + 0.1, NEW) < 0.02
    measured = fine(np.array([[0.5, 0.2]]))
    assert calibrate(model, measured, 0.01, conditions={0: 0.5}).best == pytest.approx(
        0.2, abs=0.01
    )
    assert ValidationDisplay.from_estimator(model, X, fine(X)).q2_ > 0.99
    assert all(d.from_estimator(model).figure_ for d in (SobolDisplay, SearchDisplay))
    assert suggest_runs(model, X, fine(X), 2).shape == (2, 2)
    mean = confidence_intervals(model, X, fine(X), method="posterior").mean
    assert mean.low < 1 + 0.2 * np.sinh(1) < mean.high


def test_searches_keep_the_coarse_model_fitted(low):
    model = MultiFidelityPCERegressor(low, QUICK)
    assert cross_val_score(model, X, fine(X), cv=2).min() > 0.95
    search = GridSearchCV(model, {"estimator__solver": ["lstsq"]}, cv=2).fit(X, fine(X))
    assert search.best_estimator_.estimator_.solver == "lstsq"


def test_several_outputs_with_weights_groups_and_bounds():
    def both(X):
        return np.c_[coarse(X), 1e6 * X[:, 0] ** 3]

    regressor = clone(QUICK).set_params(cv=GroupKFold(4), output_bounds={1: (-1e6, 1e6)})
    Y, weights = both(X) * [2, 1] + [1, 0], np.r_[0, np.arange(1, 12)]
    Y[0] = np.nan
    model = MultiFidelityPCERegressor(both, regressor)
    model.fit(X, Y, sample_weight=weights, groups=np.arange(12) // 2)
    assert_allclose((model.predict(NEW) - [1, 0]) / [2, 1e6], both(NEW) / [1, 1e6], atol=1e-3)
    assert model.predict([[1.2, 0]])[0, 1] == 1e6


@pytest.mark.parametrize("is_fitted", [True, False])
def test_a_map(is_fitted):
    t = np.linspace(0, 1, 20).reshape(4, 5)

    def cheap(X):
        return np.sin(3 * X[:, :1, None] + 2 * t) + X[:, 1:, None] * t

    def exact(X):
        return 1.1 * cheap(X) + t**2 * (1 + 0.2 * X[:, :1, None])

    low = FieldPCERegressor(QUICK).fit(CHEAP, cheap(CHEAP)).expansion_ if is_fitted else cheap
    model = MultiFidelityPCERegressor(low, FieldPCERegressor(QUICK)).fit(X, exact(X))
    predicted, std = model.predict(NEW, return_std=True)
    assert np.std(predicted - exact(NEW)) < 0.01
    assert std.shape[1:] == model.mean_.shape == model.cv_residuals_.shape[1:] == (4, 5)
    assert model.score(NEW, exact(NEW)) > 0.999


def test_categories_and_correlation_come_from_the_coarse_model():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(
        {"g": pd.Categorical(rng.choice(["u", "v"], 60)), "a": normal(60), "b": normal(60, seed=1)}
    )
    runs["b"] = 0.6 * runs.a + 0.8 * runs.b
    y, laws = (
        runs.a + runs.b + (runs.g == "u"),
        {"a": stats.norm(), "b": stats.norm(), "g": {"u": 0.5, "v": 0.5}},
    )
    low = AdaptivePCERegressor(marginals=laws, correlation={("a", "b"): 0.6}).fit(runs, y)
    model = MultiFidelityPCERegressor(low.expansion_, AdaptivePCERegressor()).fit(
        runs[:7], 2 * y[:7]
    )
    assert model.variance_ == pytest.approx(4 * 3.45, rel=0.01)


@settings(max_examples=4)
@given(st.floats(-50, 50), st.floats(-50, 50))
def test_units_do_not_matter(ours, theirs):
    model = MultiFidelityPCERegressor(lambda X: 10**theirs * coarse(X), QUICK).fit(
        X, 10**ours * fine(X)
    )
    assert np.std(model.predict(NEW) / 10**ours - fine(NEW)) < 0.02


def test_inferred_noise_follows_the_units_of_a_scaled_field():
    def posterior(units):
        def outputs(X):
            return np.outer(X[:, 0], np.arange(1.0, 7)) * units

        model = MultiFidelityPCERegressor(outputs, FieldPCERegressor(QUICK, scale=True))
        noise = 0.05 * np.arange(1, 7) * [1, -1, 0, 1, -1, 0]
        observed = outputs(np.array([[0.3]]))[0] + units * noise
        result = calibrate(model.fit(X, outputs(X)), observed, noise="infer", random_state=0)
        return np.array(result.interval())[:, 0]

    assert_allclose(posterior(np.r_[1e3, np.ones(5)]), posterior(np.ones(6)), atol=0.01)


def test_a_coarse_model_that_polynomials_cannot_follow_draws_a_warning():
    def step(X):
        return np.sign(X[:, 0] + X[:, 1])

    with pytest.warns(SurrogateWarning, match="Polynomials follow"):
        MultiFidelityPCERegressor(step, QUICK).fit(X, 2 * step(X))


NAMED = Expansion((-1, 1), [[0, 0], [1, 1]], [0, 1], ["a", "b"], output_names=["lift"])
FRAME = pd.DataFrame(X, columns=["a", "b"])


@pytest.mark.parametrize(
    ("low", "runs", "y", "message"),
    [
        (NAMED, FRAME[["b", "a"]], X[:, 0], "columns 'b', 'a', but .* inputs 'a', 'b'"),
        (NAMED, X[:, :1], X[:, 0], "1 features, but .* inputs 'a', 'b'"),
        (NAMED, FRAME, FRAME.a.rename("drag"), "outputs 'drag', but .* 'lift'"),
        (NAMED, X, X, "'lift'.*y has 2 outputs"),
        (lambda X: np.where(X[:, 0] < 0.99, 0, np.nan), X, X[:, 0], "not finite at"),
        ("model.json", X, X[:, 0], "coarse must be an Expansion"),
    ],
)
def test_mismatches_are_refused_by_name(low, runs, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MultiFidelityPCERegressor(low, QUICK).fit(runs, y)


def test_an_input_that_the_coarse_runs_held_still_counts():
    def function(X):
        return np.sin(3 * X[:, 0]) + 0.3 * X[:, 1]

    cheap = np.c_[np.linspace(0, 1, 40), np.full(40, 0.5)]
    low = AdaptivePCERegressor().fit(cheap, function(cheap))
    runs = draw_design([(0, 1)] * 2, 15)
    model = MultiFidelityPCERegressor(low.expansion_).fit(runs, function(runs))
    assert model.sobol_indices().total_order[1] == pytest.approx(0.083, abs=0.02)
    new = uniform(200, 2, low=0, high=1)
    assert_allclose(model.predict(new), function(new), atol=0.01)


def test_a_coarse_model_may_lack_inputs():
    cheap = pd.DataFrame({"a": np.linspace(-1, 1, 40)})
    low = AdaptivePCERegressor(marginals=(-1, 1)).fit(cheap, np.sin(5 * cheap.a)).expansion_
    runs = pd.DataFrame(X, columns=["b", "a"])
    model = MultiFidelityPCERegressor(low, AdaptivePCERegressor(marginals={"b": (-1, 1)}))
    model.fit(runs, np.sin(5 * runs.a) + 0.3 * runs.b)
    new = pd.DataFrame(NEW, columns=["b", "a"])
    assert_allclose(model.predict(new), np.sin(5 * new.a) + 0.3 * new.b, atol=0.01)
    unnamed = Expansion((-1, 1), [[0], [1]], [0, 1])
    with pytest.warns(SurrogateWarning, match="taken to be the first columns"):
        MultiFidelityPCERegressor(unnamed, QUICK).fit(X, X[:, 0])


@pytest.mark.parametrize("is_function", [False, True])
def test_an_input_with_three_levels(is_function):
    def table(n_rows, seed):
        levels = pd.Categorical(np.resize(["oak", "tin", "zinc"], n_rows))
        return pd.DataFrame({"kind": levels, "a": uniform(n_rows, 1, seed)[:, 0]})

    def cheap(X):
        return np.sin(2 * X.a) + X.kind.map({"oak": 0, "tin": 2, "zinc": 1}).astype(float)

    regressor = AdaptivePCERegressor(marginals={"a": (-1, 1)})
    low = cheap if is_function else clone(regressor).fit(table(60, 0), cheap(table(60, 0)))
    runs = table(12, 1)
    model = MultiFidelityPCERegressor(low, regressor).fit(runs, 2 * cheap(runs) + runs.a)
    new = table(30, 2)
    assert_allclose(model.predict(new), 2 * cheap(new) + new.a, atol=0.02)


@pytest.mark.parametrize("n_runs", [12, 400])
def test_a_coarse_function_is_called_only_by_fit_and_within_the_documented_rows(n_runs):
    counts = []

    def counted(X):
        counts.append(len(X))
        return np.abs(X[:, 0] - X[:, 1])

    runs = uniform(n_runs, 2)
    model = MultiFidelityPCERegressor(counted, QUICK).fit(runs, 2 * np.abs(runs @ [1, -1]))
    assert 2000 < sum(counts) <= 9000
    counts.clear()
    assert (model.predict(NEW, return_std=True)[1] > 0).all()
    assert not counts


def test_a_coarse_model_held_beyond_its_runs_is_taken_as_it_predicts():
    cheap = draw_design([(0, 1)] * 2, 60)
    fit = AdaptivePCERegressor(marginals=(0, 1)).fit(cheap, np.abs(np.sin(cheap @ [4, 1])))
    low = fit.expansion_.given({0: 1.3})
    runs = np.linspace(0, 1, 8)[:, None]
    model = MultiFidelityPCERegressor(low, AdaptivePCERegressor()).fit(runs, 2 * low(runs))
    assert_allclose(model.predict(cheap[:, 1:]), 2 * low(cheap[:, 1:]), atol=0.05)


def maps(X):
    return np.einsum("n,ij->nij", coarse(X), np.arange(1.0, 13).reshape(3, 4))


def test_studies_refit_a_map_as_a_map():
    model = MultiFidelityPCERegressor(maps, QUICK).fit(X, 2 * maps(X) + X[:, :1, None])
    assert isinstance(model.estimator_, FieldPCERegressor)
    assert suggest_runs(MultiFidelityPCERegressor(maps), X, 2 * maps(X), 2).shape == (2, 2)


def test_a_field_stays_a_field_when_its_solver_is_set():
    runs = uniform(30, 2)
    low = FieldPCERegressor(QUICK).fit(runs, maps(runs).reshape(30, -1)).expansion_
    model = MultiFidelityPCERegressor(low)
    for solver in "blend", "omp":
        model.set_params(estimator__solver=solver, estimator__n_components=1)
        assert clone(model).estimator.estimator.solver == solver
    assert model.fit(X, 2 * low(X)).estimator_.n_components_ == 1
