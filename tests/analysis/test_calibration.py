import pickle
import warnings

import emcee
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import (
    AdaptivePCERegressor,
    CalibrationDisplay,
    Expansion,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    SurrogateWarning,
    calibrate,
    suggest_runs,
)

from ..helpers import normal, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
A = np.array([[1.0, 1, 0], [1, -0.5, 0], [0, 2, 0]])
LINES = {"indices": np.r_[[[0] * 3], np.eye(3, dtype=int)], "coefficients": np.c_[np.zeros(3), A]}
LINEAR = Expansion(stats.norm(), **LINES, input_names="abc", output_names=list("uvw"))
Y = np.array([0.8, 0.1, 1.1])
COVARIANCE = 0.04 * np.array([[1, 0.6, 0], [0.6, 1, 0.2], [0, 0.2, 2]])


def assert_normal(result, matrix, y, noise, prior=None, centre=0):
    prior = np.eye(matrix.shape[1]) if prior is None else prior
    gain = prior @ matrix.T @ np.linalg.inv(matrix @ prior @ matrix.T + noise)
    centre = np.broadcast_to(centre, len(prior))
    mean, covariance = centre + gain @ (y - matrix @ centre), prior - gain @ matrix @ prior
    unit = np.sqrt(covariance.diagonal())
    assert_allclose((result.samples.mean(axis=0) - mean) / unit, 0, atol=0.08)
    assert_allclose((np.cov(result.samples.T) - covariance) / np.outer(unit, unit), 0, atol=0.1)
    assert_allclose((result.best - mean) / unit, 0, atol=0.01)
    assert_allclose((result.interval()[1] - mean) / unit, 1.645, atol=0.15)
    point = np.full(len(prior), 0.3)
    assert_allclose(
        result.log_likelihood(point), stats.multivariate_normal(matrix @ point, noise).logpdf(y)
    )


@pytest.mark.parametrize(
    ("noise", "covariance"),
    [
        (0.2, 0.04 * np.eye(3)),
        ([0.1, 0.2, 0.3], np.diag([0.01, 0.04, 0.09])),
        (COVARIANCE, COVARIANCE),
    ],
)
def test_a_linear_model_has_its_closed_form(noise, covariance):
    assert_normal(calibrate(LINEAR, Y, noise), A, Y, covariance)


def test_names_gaps_and_a_correlated_prior():
    prior = np.array([[1, 0, 0.7], [0, 1, 0], [0.7, 0, 1]])
    f = Expansion(stats.norm(), **LINES, output_names=list("uvw"), correlation=prior)
    named = calibrate(f, pd.Series({"w": 1.1, "u": 0.8}), {"u": 0.1, "w": 0.3})
    assert_normal(named, A[::2], Y[::2], np.diag([0.01, 0.09]), prior)
    assert_array_equal(calibrate(f, [0.8, np.nan, 1.1], [0.1, np.nan, 0.3]).samples, named.samples)
    swapped = calibrate(f, {"w": 1.1, "u": 0.8}, np.diag([0.09, 0.01]))
    assert_allclose(swapped.log_likelihood(normal(4, 3)), named.log_likelihood(normal(4, 3)))
    held = calibrate(f, Y, 0.5, conditions={"x2": 1.0})
    assert_normal(held, A[:, :2], Y, 0.25 * np.eye(3), np.diag([0.51, 1]), [0.7, 0])


def test_experiments_share_the_unknowns_and_repeats_share_the_discrepancy():
    b, observed = np.array([0.0, 1, 1]), np.array([0.4, 1.3, 1.6])
    result = calibrate(
        LINEAR["u"], observed, 0.1, conditions=pd.DataFrame({"b": b}), discrepancy=0.3
    )
    assert_normal(
        result,
        np.c_[np.ones(3), np.zeros(3)],
        observed - b,
        0.01 * np.eye(3) + 0.09 * (b[:, None] == b),
    )
    assert_allclose(result.predict(), result.samples[:, :1] + b)
    assert_allclose(result.predict({"b": 2.0}), result.samples[:, 0] + 2)


def test_two_modes_keep_their_weights():
    square = Expansion(stats.norm(0.5), [[0], [1], [2]], [1.25, 1, 2**0.5])
    x = calibrate(square, 1.0, 0.02).samples[:, 0]
    assert_allclose(np.abs(x), 1, atol=0.05)
    assert np.mean(x > 0) == pytest.approx(1 / (1 + np.exp(-1)), abs=0.04)


def simulator(X):
    a, b, c = X.T
    return np.c_[np.abs(a) + b, np.exp(a * b), np.sin(2 * a) + 0.1 * c]


@pytest.fixture(scope="module")
def rough():
    return AdaptivePCERegressor(marginals=(-1, 1)).fit(uniform(40, 3), simulator(uniform(40, 3)))


def test_emcee_agrees_on_the_same_likelihood(rough):
    result = calibrate(rough, simulator(np.array([[0.3, 0.2, 0]]))[0], 0.05)
    sampler = emcee.EnsembleSampler(
        100,
        3,
        lambda X: np.where(np.abs(X).max(axis=1) < 1, result.log_likelihood(X), -np.inf),
        vectorize=True,
    )
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(uniform(100, 3, 0, 0.1, 0.4), 700)
    chain = sampler.get_chain(discard=200, flat=True)
    assert_allclose(
        (np.quantile(chain, [0.05, 0.95], axis=0) - result.interval()) / chain.std(axis=0),
        0,
        atol=0.3,
    )


def test_the_surrogate_s_error_makes_intervals_hold(rough):
    f, truths = rough.expansion_, uniform(20, 3, 1)
    bare = Expansion(f.marginals, f.indices, f.coefficients)
    covered = []
    warnings.simplefilter("ignore", SurrogateWarning)
    for model in rough, bare:
        ends = np.array(
            [calibrate(model, y, 1e-3, n_samples=500).interval() for y in simulator(truths)]
        )
        covered.append(np.mean((ends[:, 0] <= truths) & (truths <= ends[:, 1])))
    assert covered[1] < 0.6 < 0.8 < covered[0]


def test_more_runs_are_suggested_where_the_surrogate_limits(rough):
    result = calibrate(rough, simulator(np.array([[0.3, 0.2, 0]]))[0], 1e-3)
    assert "The surrogate limits" in result.summary()
    new = suggest_runs(
        rough, uniform(40, 3), simulator(uniform(40, 3)), 2, candidates=result.samples
    )
    assert np.isin(new, result.samples).all()


def test_noise_and_discrepancy_are_inferred():
    b = np.repeat(np.linspace(-1, 1, 20), 5)
    observed = 0.5 + b + 0.1 * normal(100)
    result = calibrate(LINEAR["u"], observed, "infer", conditions={"b": b})
    expected = stats.t.interval(0.9, 99, np.mean(observed - b), stats.sem(observed - b))
    assert_allclose(np.array(result.interval())[:, 0], expected, atol=2e-3)
    assert "noise was inferred: a standard deviation of 0.09" in result.summary()
    observed += np.repeat(0.4 * normal(20, seed=1), 5)
    both = calibrate(LINEAR["u"], observed, "infer", conditions={"b": b}, discrepancy="infer")
    assert both.samples[:, 0].std() == pytest.approx(stats.sem((observed - b)[::5]), rel=0.25)


def test_discrete_and_categorical_inputs():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"metal": pd.Categorical(rng.choice(["tin", "zinc"], 40)), "n": rng.integers(4, size=40)}
    )
    marginals = {"metal": {"tin": 0.2, "zinc": 0.8}, "n": stats.randint(0, 4)}
    model = FixedBasisPCERegressor(1, marginals=marginals).fit(X, X.n + (X.metal == "tin"))
    result = calibrate(model, 2.0, 0.01)
    assert {tuple(row) for row in result.samples} == {("tin", 1), ("zinc", 2)}
    assert np.mean(result.samples[:, 0] == "tin") == pytest.approx(0.2, abs=0.04)
    assert result.best[0] in ("tin", "zinc")
    assert result.log_likelihood(["tin", 1]) > 0 > result.log_likelihood(["tin", 2])
    assert "zinc 8" in result.summary() or "zinc 7" in result.summary()
    assert calibrate(model, 2.0, 0.01, conditions={"metal": "tin"}).best == [1]
    assert (
        CalibrationDisplay.from_calibration(result).axes_[0].get_xticklabels()[1].get_text()
        == "zinc"
    )


@pytest.mark.parametrize("n_columns", [30, 3000])
def test_a_map_has_the_closed_form_however_large(n_columns):
    t = np.linspace(0, 1, n_columns)
    matrix, X = np.c_[t, np.sin(5 * t)], normal(20, 2)
    model = FieldPCERegressor(FixedBasisPCERegressor(1, marginals=stats.norm()))
    observed = matrix @ [0.5, -1] + 0.3 * normal(n_columns)
    result = calibrate(
        model.fit(X, (X @ matrix.T).reshape(20, 3, -1)),
        observed.reshape(3, -1),
        0.3,
        n_samples=1000,
    )
    covariance = np.linalg.inv(np.eye(2) + matrix.T @ matrix / 0.09)
    assert_allclose(result.best, covariance @ matrix.T @ observed / 0.09, atol=1e-4)
    assert_allclose(result.samples.std(axis=0), covariance.diagonal() ** 0.5, rtol=0.1)
    assert result.predict().shape == (1000, 3, n_columns // 3)
    assert len(CalibrationDisplay.from_calibration(result).axes_) == 4


@settings(max_examples=5)
@given(st.floats(-100, 100))
def test_the_units_of_the_outputs_do_not_matter(power):
    f = Expansion(stats.norm(), LINES["indices"], 10**power * LINES["coefficients"])
    best = calibrate(f, 10**power * Y, 10**power * 1e-3 + 10**power * 0.2, n_samples=500).best
    assert_allclose(
        best[:2], np.linalg.solve(A.T @ A + 0.201**2 * np.eye(3), A.T @ Y)[:2], atol=1e-3
    )


def test_the_summary_says_what_the_data_determine():
    f = Expansion(
        stats.norm(), np.r_[[[0] * 4], np.eye(4, dtype=int)], [[0, 1, 0, 0, 0], [0, 0, 1, 1, 0]]
    )
    result = pickle.loads(pickle.dumps(calibrate(f, [0.2, 0.3], 0.05)))
    assert result.to_frame().verdict.tolist() == [
        "determined",
        *["only in combination"] * 2,
        "not at all",
    ]
    assert "The noise limits" in result.summary()
    assert result._repr_html_().count("<tr>") == 5
    assert CalibrationDisplay.from_calibration(result).axes_[4].get_ylabel() == "x2"


def test_warnings():
    with pytest.warns(SurrogateWarning, match="No input explains"):
        calibrate(LINEAR, [0.8, 0.1, -1], 0.05)
    with pytest.warns(SurrogateWarning, match="presses against a bound.*'x0'"):
        calibrate(Expansion((-1, 1), [[0], [1]], [0, 3**-0.5]), 1.1, 0.05)
    with pytest.warns(SurrogateWarning, match="not converged"):
        calibrate(Expansion(stats.norm(), [[0, 0], [2, 0], [0, 2]], [0, 1, 1]), 0.0, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observed": {"x": 1.0}}, "Unknown output 'x'"),
        ({"observed": [1.0, 2]}, r"observed has shape \(2,\)"),
        ({"observed": [np.nan] * 3}, "finite numbers"),
        ({"noise": -0.1}, "positive"),
        ({"noise": [0.1, 0, 0.1]}, "for 'v' it is 0"),
        ({"noise": {"u": 0.1}}, "for 'v' it is nan"),
        ({"noise": np.ones((3, 3))}, "singular"),
        ({"noise": np.triu(COVARIANCE)}, "not symmetric"),
        ({"noise": np.eye(4)}, r"shape \(4, 4\)"),
        ({"noise": "guess"}, "'infer'"),
        ({"discrepancy": -1}, "not negative"),
        ({"noise": "infer", "discrepancy": "infer"}, "repeated experiments"),
        ({"conditions": {"d": 1}}, "Unknown input 'd'"),
        ({"conditions": {"a": [1, 2]}}, "2 experiments, but observed has 1"),
        ({"conditions": {"a": "hot"}}, "Input 'a'"),
        ({"conditions": dict.fromkeys("abc", 0)}, "none is left"),
        ({"conditions": [1.0]}, "must be a dict"),
        ({"n_samples": 0}, "n_samples"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        calibrate(LINEAR, **{"observed": Y, "noise": 0.1} | arguments)
