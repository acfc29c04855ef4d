import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import AdaptivePCERegressor, Expansion, SurrogateWarning, draw_design

from ..helpers import normal, uniform

X = draw_design([(0, 1)] * 4, 100)
A, B, C, D = X.T
FEW = {"n_samples": 20_000}


def fitted(y, **settings):
    return AdaptivePCERegressor(marginals=(0, 1), **settings).fit(X, y).expansion_


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ranges_hold_the_truth_about_nine_times_in_ten():
    def simulator(X):
        return np.abs(X[:, 0] - 0.2) + np.exp(X[:, 1] * X[:, 2]) / 2

    truth, hits, widths = simulator(uniform(10**6, 3, 99)), [], []
    levels = [0.05, 0.5, 0.95]
    quantiles, threshold = np.quantile(truth, levels), np.quantile(truth, 0.9)
    for seed in range(12):
        runs = uniform(80, 3, seed)
        f = (
            AdaptivePCERegressor(marginals=(-1, 1), max_terms=120)
            .fit(runs, simulator(runs))
            .expansion_
        )
        options = {"n_samples": 50_000, "random_state": seed}
        q, p = f.quantile(levels, **options), f.exceedance(threshold, **options)
        hits += [*((q.low <= quantiles) & (quantiles <= q.high)), p.low <= 0.1 <= p.high]
        widths.append(q.high - q.low)
    assert 0.8 <= np.mean(hits) < 1
    assert np.median(widths) < 0.3 * truth.std()


def test_without_runs_a_range_is_that_of_the_sampling():
    estimate = Expansion(stats.norm(), [[0], [1]], [0, 1]).quantile(0.9, **FEW)
    value, error = estimate
    assert_allclose([estimate.low, estimate.high], value + 1.645 * error * np.array([-1, 1]), 1e-4)


def test_ranges_are_printed_saved_and_pickled(tmp_path):
    f = fitted(np.c_[A + 0.1 * normal(100), B * C])
    f.save(tmp_path / "f.json")
    first, again = (g.quantile([0.5], **FEW) for g in (f, Expansion.load(tmp_path / "f.json")))
    for other in again, pickle.loads(pickle.dumps(first)):
        assert_array_equal([other.low, other.high], [first.low, first.high])
    assert first.high[0, 0] - first.low[0, 0] > 5 * first.standard_error[0, 0]
    alone = f[0].quantile(0.5, **FEW)
    assert f"{alone:.2f}" == f"{alone.value:.2f} (90% range {alone.low:.2f} to {alone.high:.2f})"
    assert len(str(alone).split()[0]) <= 5
    assert list(first.to_frame()) == ["value", "standard_error", "low", "high"]


@pytest.mark.parametrize("solver", ["omp", "bayes"])
def test_an_output_that_is_often_zero(solver):
    f = fitted(np.maximum(0, A + B * C + 0.2 * D - 1), solver=solver)
    with pytest.warns(SurrogateWarning, match=r"P\(y > 0\) = 0.\d+, but the runs show 0.33"):
        estimate = f.exceedance(0, **FEW)
    assert estimate.low < 0.35 < estimate.high


@pytest.mark.parametrize(
    ("y", "place"),
    [(np.exp(-6 * A * B - 3 * C - D), "below 0"), (1 - np.exp(-6 * A * B - 3 * C), "above 1")],
)
def test_impossible_values_draw_a_warning(y, place):
    with pytest.warns(SurrogateWarning, match=f"None of 100 runs is {place},.*output_bounds"):
        fitted(y).quantile(0.01, **FEW)


def test_swinging_tails_draw_a_warning():
    runs = draw_design([stats.norm()] * 3, 150, random_state=1)
    model = AdaptivePCERegressor(marginals=stats.norm(), variables="classical")
    model.fit(runs, np.tanh(2 * runs[:, 0] + runs[:, 1]) + 0.3 * runs[:, 2])
    with pytest.warns(SurrogateWarning, match="swings in the tails"):
        model.expansion_.kurtosis()
    assert "swings in the tails" in model.summary()


def test_runs_that_are_no_sample_are_not_held_against_it():
    runs = np.r_[X[:30], X[30:] ** 4]
    with warnings.catch_warnings(action="error"):
        model = AdaptivePCERegressor(marginals=(0, 1)).fit(
            runs, runs.sum(axis=1) + 0.01 * normal(100)
        )
        assert model.expansion_.quantile(0.5, **FEW).value == pytest.approx(2, abs=0.03)
