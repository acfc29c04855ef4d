import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    MainEffectDisplay,
    MultiFidelityPCERegressor,
    calibrate,
    confidence_intervals,
    draw_design,
)
from sklearn_pce._gaussian_processes.posterior import N_WAVES, ProcessPosterior
from sklearn_pce._gaussian_processes.process import Settings, fit_shared_kernel

from ..helpers import normal, uniform

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_pce.SurrogateWarning")

X = uniform(40, 3, low=0)
NEW = uniform(400, 3, seed=1, low=0)
FEW = {"n_samples": 2**13}
TIMES = np.linspace(0, 1, 9)


def simulator(X):
    a, b, c = X.T
    return np.exp(a * c) / (1 + 3 * b * c) + b * np.sqrt(c + 0.05)


def curves(X):
    return np.sin(3 * X[:, :1] + 2 * TIMES * X[:, 1:2]) * np.exp(X[:, 2:] * TIMES)


def regressor(**settings):
    return AdaptivePCERegressor(marginals=(0, 1), max_terms=150, **settings)


def width(estimate):
    return estimate.high - estimate.low


def deviations(f, rows=NEW):
    return f(rows, return_std=True)[1]


@pytest.fixture(scope="module")
def f():
    return regressor().fit(X, simulator(X)).expansion_


@pytest.fixture(scope="module")
def models(f):
    coarse = FieldPCERegressor(regressor()).fit(X, 0.9 * curves(X))
    return {
        "plain": regressor().fit(X, np.c_[simulator(X), curves(X)[:, 4]]),
        "bounded": regressor(output_bounds=(0.2, None)).fit(X, curves(X)[:, 4].clip(0.2)),
        "field": FieldPCERegressor(regressor(), n_components=3).fit(X, curves(X)),
        "scaled field": FieldPCERegressor(regressor(), scale=True).fit(X, curves(X)),
        "fidelity": MultiFidelityPCERegressor(coarse, FieldPCERegressor(regressor())).fit(
            NEW[-8:], curves(NEW[-8:])
        ),
    }


KINDS = ["plain", "bounded", "field", "scaled field", "fidelity"]


@pytest.mark.parametrize("order", [3.0, 5.0, np.inf])
def test_the_process_has_the_posterior_of_scikit_learn(order):
    start = Settings(order, np.log([2.0, 1.0, 0.5]), np.zeros((3, 0)), log_noise=-9.0)
    fit = fit_shared_kernel(X, simulator(X)[:, None] - 1, np.ones(40), start, n_steps=1)
    lengths = np.exp(-fit.settings.log_rates)
    kernel = RBF(lengths) if order == np.inf else Matern(lengths, nu=order / 2)
    theirs = GaussianProcessRegressor(kernel, alpha=np.exp(fit.settings.log_noise), optimizer=None)
    mean, deviation = theirs.fit(X, simulator(X) - 1).predict(NEW, return_std=True)
    posterior = ProcessPosterior(fit, np.ones(40))
    means, variances = posterior.moments(NEW)
    assert_allclose(means[:, 0], mean, atol=1e-7)
    assert_allclose(variances**0.5, deviation, rtol=1e-4)
    draws = posterior.draws(NEW, normal(N_WAVES + 40, 400))
    assert_allclose(np.quantile(draws.std(axis=1) / deviation, [0.1, 0.9]), 1, atol=0.25)


def test_ranges_hold_the_truth_with_an_input_at_its_edge():
    levels = [0.05, 0.5, 0.95]
    truth = np.quantile(simulator(draw_design([(0, 1)] * 3, 2**13) * [1, 1, 0]), levels)
    hits = []
    for seed in range(10):
        runs = draw_design([(0, 1)] * 3, 40, random_state=seed)
        fit = regressor(solver="blend").fit(runs, simulator(runs)).expansion_
        estimate = fit.given({"x2": 0}).quantile(levels, **FEW)
        hits += [*((estimate.low <= truth) & (truth <= estimate.high))]
        assert width(estimate).max() < 0.3
    assert sum(hits) >= 24


def test_adding_an_exact_fit_of_few_runs_leaves_the_error_as_it_was(tmp_path):
    runs = uniform(300, 3, low=0)
    rough = regressor().fit(runs, simulator(runs) + np.abs(runs[:, 0] - 0.9)).expansion_
    exact = regressor().fit(X[:8], X[:8, 0]).expansion_
    assert_allclose(deviations(rough + exact), deviations(rough), rtol=1e-6)
    prefaces = []
    for expansion in rough, rough + exact:
        expansion.export(tmp_path / "f.py")
        text = (tmp_path / "f.py").read_text()
        prefaces.append(text.split("root mean square error is ")[1].split()[0])
    assert prefaces[0] == prefaces[1]


def test_the_band_of_a_bounded_field_holds_the_truth():
    marginals = [stats.lognorm(0.5), (0.5, 1.5)]
    times = np.linspace(0, 8, 41)

    def decay(X):
        return X[:, 1:] * np.exp(-X[:, :1] * times)

    truth = np.quantile(decay(draw_design(marginals, 2**15)), 0.025, axis=0)
    runs = draw_design(marginals, 50)
    blend = AdaptivePCERegressor(marginals=marginals, solver="blend", output_bounds=(0, None))
    estimate = FieldPCERegressor(blend).fit(runs, decay(runs)).expansion_.quantile(0.025, **FEW)
    assert np.count_nonzero((estimate.low <= truth) & (truth <= estimate.high)) >= 33
    assert width(estimate).max() < 0.02


@pytest.mark.parametrize("solver", ["omp", "stepwise", "lstsq"])
def test_every_solver_has_error_bars_that_cover_new_runs(solver):
    runs = uniform(150, 3, low=0)
    model = FixedBasisPCERegressor(3, marginals=(0, 1), solver=solver)
    model.fit(runs, simulator(runs) + 0.05 * normal(150))
    predicted, std = model.predict(NEW, return_std=True)
    new_runs = simulator(NEW) + 0.05 * normal(400, seed=1)
    assert 0.85 < np.mean(np.abs(predicted - new_runs) < 1.645 * std) < 0.97


def test_the_error_is_small_at_the_runs_and_large_away_from_them():
    runs = X * [0.6, 1, 1]
    fit = regressor(solver="bayes").fit(runs, simulator(runs)).expansion_
    among, far = (fit.given({0: a}).quantile(0.5, **FEW) for a in (0.3, 1.0))
    assert width(far) > 5 * width(among)
    assert width(fit.under({0: (0.8, 1)}).quantile(0.5, **FEW)) > 3 * width(among)
    assert np.median(deviations(fit, runs)) < np.median(deviations(fit, NEW * [0.6, 1, 1])) / 2


def test_noise_widens_error_bars_but_not_realisations():
    runs = uniform(400, 1)
    model = FixedBasisPCERegressor(1, marginals=(-1, 1)).fit(runs, runs[:, 0] + normal(400))
    assert model.predict([[0]], return_std=True)[1] == pytest.approx(1, rel=0.25)
    means = [one.mean for one in model.expansion_.realisations(64)]
    assert np.std(means) == pytest.approx(1 / 20, rel=0.35)


def test_the_mean_of_a_tall_fit_is_known_as_well_as_all_its_runs_allow():
    runs = uniform(8000, 1)
    model = FixedBasisPCERegressor(1, marginals=(-1, 1)).fit(runs, runs[:, 0] + normal(8000))
    assert width(confidence_intervals(model).mean) == pytest.approx(3.29 / 8000**0.5, rel=0.5)


@settings(max_examples=5)
@given(
    st.floats(-100, 100),
    st.sampled_from([-1, 1]),
    st.floats(-5, 5),
)
def test_errors_scale_with_the_output(f, power, sign, shift):
    factor = 10.0**power
    changed = sign * factor * (f + shift)
    assert_allclose(deviations(changed), factor * deviations(f), rtol=1e-6)
    medians = [one.quantile(0.5, n_samples=2**15) for one in (changed, f)]
    assert width(medians[0]) == pytest.approx(factor * width(medians[1]), rel=0.2)


def test_errors_of_the_same_runs_add_up_or_cancel(f):
    assert_allclose(deviations(f + f), 2 * deviations(f))
    assert deviations(f - f).max() < 1e-6 * deviations(f).min()
    assert width((f - f).quantile(0.9, **FEW)) < 1e-12
    pair = regressor().fit(X, simulator(X)[:, None] + [0, 1e-4] * X[:, :1]).expansion_
    assert np.median(deviations(pair[0] - pair[1])) < 0.05 * np.median(deviations(pair[0]))


def test_errors_of_other_runs_do_not_cancel(f):
    other = regressor().fit(NEW[:40], simulator(NEW[:40])).expansion_
    expected = np.hypot(deviations(f), deviations(other)).mean()
    assert deviations(f - other).mean() == pytest.approx(expected, rel=0.2)


def test_what_ifs_act_on_realisations_as_on_the_fit(f):
    drawn = f.realisations(3, random_state=4)
    moved = {"x1": stats.beta(2, 2)}
    for change, rows in (
        (lambda one: one.given({"x0": 0.9}), NEW[:, 1:]),
        (lambda one: one.under(moved), NEW),
        (lambda one: 3 - 2 * one, NEW),
    ):
        for first, second in zip(drawn, change(f).realisations(3, random_state=4), strict=True):
            assert_allclose(second(rows), change(first)(rows), atol=1e-5)
            assert second.mean == pytest.approx(change(first).mean, abs=1e-5)
    assert_allclose(
        deviations(f.given({0: 0.9}), NEW[:, 1:]), deviations(f, NEW * [0, 1, 1] + [0.9, 0, 0])
    )
    assert f.realisations(1, random_state=5)[0] != drawn[0]


@pytest.mark.parametrize("kind", KINDS)
def test_realisations_scatter_as_the_error_bars_say(models, kind):
    f = models[kind].expansion_
    drawn = np.array([one(NEW) for one in f.realisations(48)])
    scatter = np.sqrt(np.mean(np.square(drawn - f(NEW))))
    assert 0.6 < scatter / np.sqrt(np.mean(np.square(deviations(f)))) < 1.25
    assert (drawn >= f.output_bounds[0]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_model_survives_files_and_pickles(models, kind, tmp_path):
    model = models[kind]
    assert_array_equal(model.predict(NEW, return_std=True), model.expansion_(NEW, return_std=True))
    f = (model.expansion_ + model.expansion_).given({1: 0.3})
    f.save(tmp_path / "f.json")
    for again in Expansion.load(tmp_path / "f.json"), pickle.loads(pickle.dumps(f)):
        assert_allclose(deviations(again, NEW[:, :2]), deviations(f, NEW[:, :2]), rtol=1e-7)


@pytest.mark.parametrize("kind", ["plain", "field"])
def test_a_picked_output_keeps_its_error(models, kind):
    f = models[kind].expansion_
    assert_allclose(deviations(f[1]), deviations(f)[:, 1], rtol=1e-7)


@pytest.mark.parametrize("kind", ["plain", "scaled field", "fidelity"])
def test_calibrating_a_regressor_and_its_expansion_is_the_same(models, kind):
    model = models[kind]
    observed = model.predict(NEW[:1])[0] + 0.01
    results = [calibrate(one, observed, "infer", n_samples=50) for one in (model, model.expansion_)]
    assert_array_equal(results[0].samples, results[1].samples)


def test_intervals_of_a_field_need_no_refit(models):
    truth = curves(draw_design([(0, 1)] * 3, 2**14))
    found = confidence_intervals(models["field"])
    assert_array_equal(found.shapley, confidence_intervals(models["field"].expansion_).shapley)
    for interval, true in (found.mean, truth.mean(axis=0)), (found.variance, truth.var(axis=0)):
        assert np.mean((interval.low < true) & (true < interval.high)) > 0.7
        assert (width(interval) < truth.std(axis=0) / 2).all()


def test_an_expansion_built_by_hand_has_no_error():
    f = Expansion(stats.norm(), [[0], [1]], [0, 1])
    assert_array_equal(f([[0.5]], return_std=True), [[0.5], [0]])
    assert f.realisations(3) == [f] * 3
    assert confidence_intervals(f).variance == (1, 1, 1)
    assert MainEffectDisplay.from_estimator(f).bands is None


def test_a_precise_fit_has_a_range_that_random_sampling_could_not_give():
    f = regressor().fit(X, X[:, 0] + X[:, 1]).expansion_
    quantile = f.quantile(0.875)
    probability = f.exceedance(1.5)
    assert abs(quantile.value - 1.5) < 2 * width(quantile) < 4e-4
    assert abs(probability.value - 0.125) < 2 * width(probability) < 2e-4


def test_the_summary_and_the_main_effects_show_ranges(models):
    model = models["bounded"]
    total = confidence_intervals(model).total_order
    line = next(line for line in model.summary().splitlines() if line.startswith("x0"))
    low, high = map(float, line.split("[")[3].split("]")[0].split(","))
    assert high - low == pytest.approx(total.high[0] - total.low[0], rel=0.7)
    display = MainEffectDisplay.from_estimator(models["plain"], target=0)
    x, _ = display.effects["x2"]
    effects = [one.main_effect("x2", x) for one in models["plain"].expansion_[0].realisations(200)]
    low, high = display.bands["x2"]
    assert 0.8 < np.mean((low < effects) & (effects < high)) < 0.98
    assert all(panel.collections for panel in display.axes_)


def test_a_saved_blend_is_small(tmp_path):
    runs = uniform(200, 8)
    with warnings.catch_warnings(action="ignore"):
        model = AdaptivePCERegressor(solver="blend").fit(runs, np.abs(runs.sum(axis=1)) ** 1.5)
    model.expansion_.save(tmp_path / "f.json")
    assert (tmp_path / "f.json").stat().st_size < 10**6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.realisations(0), "n must be an integer of at least 1"),
        (lambda f: confidence_intervals(f, method="refit"), "needs a regressor, with its runs"),
        (lambda f: confidence_intervals(regressor(), X), "X is for fitting anew"),
        (lambda f: confidence_intervals(regressor()), "not fitted"),
    ],
)
def test_bad_requests_are_explained(f, call, message):
    with pytest.raises(ValueError, match=message):
        call(f)
