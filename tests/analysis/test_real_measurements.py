"""Measurements as they come: at their own times, with errors that drift, of inputs with rules."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import (
    CalibrationDisplay,
    Expansion,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    SurrogateWarning,
    calibrate,
)

from ..helpers import normal, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T = np.linspace(0, 4, 80)
TRUTH = np.array([0.3, -0.2])
LINES = [[0, 0], [1, 0], [0, 1]]
SENSORS = Expansion(stats.norm(), LINES, [[0, 1, 0], [0, 0, 100]], output_names=["a", "b"])
# On uniform inputs between 0 and 1, these terms are the inputs themselves.
UNIT_INPUTS = np.array([[0.5, 12**-0.5, 0], [0.5, 0, 12**-0.5]])
FEW = {"n_samples": 1000}


def shapes(t):
    return np.c_[np.exp(-t), t / 4]


def drift(t):
    return np.exp(-np.abs(t[:, None] - t) / 0.7)


def drifting(t, seed=0):
    return 0.03 * np.linalg.cholesky(drift(t)) @ normal(len(t), seed=seed)


def linear_field(X, y, grid=None, **settings):
    regressor = FixedBasisPCERegressor(1, solver="lstsq", marginals=stats.norm(), **settings)
    return FieldPCERegressor(regressor, grid=grid).fit(X, y)


def posterior_deviations(matrix, covariance):
    precision = np.eye(matrix.shape[1]) + matrix.T @ np.linalg.solve(covariance, matrix)
    return np.sqrt(np.linalg.inv(precision).diagonal())


def numbers_after(words, result):
    line = repr(result).split(words)[1].splitlines()[0]
    return [float(number) for number in re.findall(r"\d+\.?\d*", line)]


@pytest.fixture(scope="module")
def curve():
    return linear_field(normal(12, 2), normal(12, 2) @ shapes(T).T, pd.Series(T, name="time"))


def test_a_series_is_taken_at_its_own_times(curve):
    t = np.array([3.3, 0.12, 1.5, 1.5, 2.71])
    noise = pd.Series([0.05, 0.1, 0.2, 0.2, 0.1], t)
    series = pd.Series(shapes(t) @ TRUTH + noise * normal(5), t)
    result = calibrate(curve, series, noise.sort_index(), **FEW)
    expected = stats.norm(shapes(t) @ TRUTH, noise).logpdf(series).sum()
    assert result.log_likelihood(TRUTH) == pytest.approx(expected, abs=0.01)
    assert_allclose(result.predict(), result.samples @ shapes(T).T, atol=1e-12)
    again = calibrate(curve.expansion_, series.to_frame().T, noise.to_numpy(), **FEW)
    assert_array_equal(again.samples, result.samples)
    display = CalibrationDisplay.from_calibration(result)
    residuals = series - np.median(result.samples @ shapes(t).T, axis=0)
    assert_allclose(display.residual_ax_.lines[0].get_xydata(), np.c_[t, residuals], atol=0.01)
    assert display.residual_ax_.get_xlabel() == "time"
    with pytest.raises(ValueError, match="points of observed must lie within the grid's range"):
        calibrate(curve, {1.0: 0.1, 4.5: 0.2}, 0.1)
    with pytest.raises(ValueError, match="noise is labelled by other points"):
        calibrate(curve, {1.0: 0.1, 2.0: 0.2}, {1.0: 0.1, 3.0: 0.1})


def test_labels_that_picked_columns_still_do():
    model = linear_field(normal(12, 2), pd.DataFrame(normal(12, 2) @ shapes(T).T, columns=T))
    expected = stats.norm(shapes(T[[2]]) @ TRUTH, 0.1).logpdf(0.2).sum()
    by_label = calibrate(model, {T[2]: 0.2}, 0.1, n_samples=2)
    with pytest.warns(SurrogateWarning, match="taken as positions"):
        by_position = calibrate(model, {2: 0.2}, 0.1, n_samples=2)
    assert_allclose([r.log_likelihood(TRUTH) for r in (by_label, by_position)], expected)


def test_drifting_errors_widen_the_intervals(curve):
    exact = posterior_deviations(shapes(T), 0.03**2 * drift(T))
    hits = []
    ratios = []
    for seed in range(8):
        result = calibrate(curve, shapes(T) @ TRUTH + drifting(T, seed), "infer", n_samples=500)
        low, high = result.interval()
        hits.append((low < TRUTH) & (high > TRUTH))
        ratios.append((high - low) / (2 * 1.645 * exact))
    assert np.mean(hits) >= 0.75
    # The size and the length are unknown, so the intervals are a little wider than the exact ones.
    assert_allclose(np.median(ratios, axis=0), 1.2, atol=0.3)
    _, shortest, longest = numbers_after("along time, with a correlation length of about", result)
    assert shortest <= 0.7 <= longest


def test_independent_errors_hardly_do(curve):
    exact = posterior_deviations(shapes(T), 0.03**2 * np.eye(80))
    ratios = []
    for seed in range(5):
        observed = shapes(T) @ TRUTH + 0.03 * normal(80, seed=seed)
        result = calibrate(curve, observed, "infer", n_samples=500)
        ratios.append(np.diff(result.interval(), axis=0)[0] / (2 * 1.645 * exact))
    assert_allclose(np.median(ratios, axis=0), 1, atol=0.2)
    assert "no clear drift" in result.summary()
    assert "show no noise" in repr(calibrate(curve, shapes(T) @ TRUTH, "infer", n_samples=2))


def test_a_drift_against_a_given_noise_is_named(curve):
    observed = shapes(T) @ TRUTH + drifting(T)
    with pytest.warns(SurrogateWarning, match="drift along time.*sensor.*bias of the simulator"):
        calibrate(curve, observed, 0.03, n_samples=2)
    calibrate(curve, observed, 0.03**2 * drift(T), n_samples=2)
    calibrate(curve, shapes(T) @ TRUTH + 0.03 * normal(80), 0.03, n_samples=2)
    biased = calibrate(
        curve, observed + 0.005 * normal(80, seed=9), 0.005, discrepancy="infer", **FEW
    )
    exact = posterior_deviations(shapes(T), 0.03**2 * drift(T))
    assert_allclose(np.log(biased.samples.std(axis=0) / exact), 0, atol=0.7)


def test_errors_may_drift_along_a_condition():
    f = Expansion(stats.norm(), LINES, [0, 1, 1], ["offset", "time"])
    result = calibrate(f, 0.3 + T + drifting(T), "infer", conditions={"time": T}, **FEW)
    assert "drifts along time" in result.summary()
    assert result.samples.std() > 3 * 0.03 / 80**0.5


def test_two_sensors_get_a_level_each():
    observed = TRUTH * [1, 100] + 0.2 * normal(30, 2)
    result = calibrate(SENSORS, observed, "infer", **FEW)
    levels = observed.std(axis=0, ddof=1)
    assert_allclose(numbers_after("for each output", result), levels, rtol=0.12)
    assert_allclose(result.samples.std(axis=0), levels / [1, 100] / 30**0.5, rtol=0.2)


def test_a_very_noisy_sensor_is_no_misfit():
    result = calibrate(SENSORS, [0.1, 400] * normal(30, 2), "infer", **FEW)
    assert result.samples[:, 0].std() == pytest.approx(0.1 / 30**0.5, rel=0.3)


def test_noise_that_grows_along_a_curve_is_followed(curve):
    t = T[::4]
    levels = np.geomspace(0.01, 0.3, len(t))
    observed = pd.DataFrame(shapes(t) @ TRUTH + levels * normal(10, len(t)), columns=t)
    result = calibrate(curve, observed, "infer", **FEW)
    exact = posterior_deviations(shapes(t), np.diag(levels**2) / 10)
    assert_allclose(result.samples.std(axis=0), exact, rtol=0.35)


def test_specimens_that_differ_are_named():
    observed = (TRUTH + 0.1 * normal(10, 2)) * [1, 100] + 0.01 * normal(10, 2, seed=1)
    with pytest.warns(SurrogateWarning, match="specimens differ"):
        calibrate(SENSORS, observed, 0.01, n_samples=2)


def test_noise_below_the_surrogate_s_error_is_not_quoted():
    def simulate(X):
        return np.abs(X[:, :1] - np.linspace(-1, 1, 6)) + X[:, 1:]

    X = uniform(30, 2)
    model = FixedBasisPCERegressor(2, marginals=(-1, 1)).fit(X, simulate(X))
    summary = calibrate(model, simulate(TRUTH[None]), "infer", **FEW).summary()
    assert "cannot tell the noise from the surrogate's error" in summary
    assert "noise was inferred" not in summary


@pytest.mark.parametrize(("count", "n_settings"), [(20, 20), (200, 2), (200, 200)])
def test_many_measured_curves(count, n_settings):
    t = np.linspace(0, 4, 200)
    matrix = np.c_[shapes(t), np.sin(3 * t)]
    model = linear_field(normal(12, 3), normal(12, 3) @ matrix.T, t)
    known = np.resize(np.linspace(-1, 1, n_settings), count)
    errors = 0.3 * normal(count, 200)
    observed = np.c_[np.tile(TRUTH, (count, 1)), known] @ matrix.T + errors
    noise = 0.09 * np.eye(200) if n_settings == 2 else 0.3
    result = calibrate(model, observed, noise, conditions={"x2": known}, n_samples=500)
    exact = posterior_deviations(shapes(t), 0.09 / count * np.eye(200))
    least_squares = TRUTH + np.linalg.lstsq(shapes(t), errors.mean(axis=0))[0]
    assert_allclose((result.samples.mean(axis=0) - least_squares) / exact, 0, atol=0.2)
    assert_allclose(result.samples.std(axis=0), exact, rtol=0.15)


@pytest.fixture(scope="module")
def ordered():
    """Every run has low <= high, and the output says nothing about either."""
    X = pd.DataFrame(np.sort(uniform(200, 2, low=0), axis=1), columns=["low", "high"])
    X["rate"] = uniform(200, 1, seed=1, low=0)
    y = X.rate + 1e-3 * (X.low + X.high)
    return FixedBasisPCERegressor(1, marginals=(0, 1)).fit(X, y)


def is_ordered(X):
    return X["low"] <= X["high"]


@pytest.mark.filterwarnings("ignore:The data contradict")
def test_inputs_that_obey_a_rule(ordered):
    with pytest.warns(SurrogateWarning, match="'low' and 'high' have correlation.*constraint="):
        calibrate(ordered, 0.5, 0.05, n_samples=2)
    calibrate(ordered, 0.5, 0.05, conditions={"low": 0.2, "high": 0.4}, n_samples=2)
    result = calibrate(ordered, 0.5, 0.05, constraint=lambda X: X.low <= X.high)
    result = pickle.loads(pickle.dumps(result))
    assert (result.samples[:, 0] <= result.samples[:, 1]).all()
    assert result.best[0] <= result.best[1]
    assert_allclose(result.samples.mean(axis=0), [1 / 3, 2 / 3, 0.5], atol=0.02)
    assert result.to_frame().verdict.tolist() == ["not at all", "not at all", "determined"]
    held = calibrate(
        ordered, [0.5, 0.5], 0.05, conditions={"high": [0.8, 0.4]}, constraint=is_ordered
    )
    assert held.samples[:, 0].max() == pytest.approx(0.4, abs=0.01)


def test_a_constraint_gets_an_array_or_levels():
    f = Expansion((0, 1), LINES, UNIT_INPUTS[0])
    assert (
        calibrate(f, 0.5, 0.1, constraint=lambda X: X[:, 0] > 0.6, **FEW).samples[:, 0].min() > 0.6
    )
    f = Expansion([(0, 1), {"tin": 0.5, "zinc": 0.5}], LINES, [0, 1, 0], ["load", "metal"])
    result = calibrate(f, 0.0, 0.1, constraint=lambda X: X.metal == "tin", **FEW)
    assert set(result.samples[:, 1]) == {"tin"}


@pytest.mark.parametrize(
    ("constraint", "error", "message"),
    [
        (lambda X: X[:, 0] > 4, ValueError, "Hardly any row meets the constraint"),
        (lambda X: X[:, 0] - X[:, 1], ValueError, "True or False for each"),
        (lambda X: X > 0, ValueError, "True or False for each"),
        (lambda X: X["a"] > 0, IndexError, "called with many rows of X at once, as an array"),
        ("a < b", TypeError, "must be a function"),
    ],
)
def test_a_bad_constraint_is_explained(constraint, error, message):
    with pytest.raises(error, match=message):
        calibrate(SENSORS, [0, 0], 0.1, constraint=constraint)


def test_a_table_to_quote():
    """One input is barely seen, and the other is seen only to be small."""
    f = Expansion((0, 1), LINES, UNIT_INPUTS, ["faint", "small"])
    result = calibrate(f, [1.0, 0.0], [2.0, 0.05])
    table = result.to_frame()
    assert ((table.low <= table.best) & (table.best <= table.high)).all()
    assert table.best["faint"] == pytest.approx(0.5, abs=0.1)
    assert table.verdict.tolist() == ["not at all", "narrowed"]
    assert "only an upper limit for 'small'" in result.summary()
    assert '"of the prior" is' in result.summary()


def test_a_sample_has_bounds_and_decades_too():
    X = np.c_[np.geomspace(1e-4, 1, 60), uniform(60, 1)]
    model = FixedBasisPCERegressor(1, marginals="empirical").fit(X, X[:, 1])
    with pytest.warns(SurrogateWarning, match="presses against a bound.*'x1'"):
        result = calibrate(model, 1.3, 0.12, **FEW)
    axes = CalibrationDisplay.from_calibration(result).axes_
    assert [ax.get_xscale() for ax in axes[:3]] == ["log", "linear", "log"]
