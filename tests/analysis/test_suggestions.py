import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import AdaptivePCERegressor, FixedBasisPCERegressor, draw_design, suggest_runs
from sklearn_pce._analysis.acquisition import Lookahead, pick_runs

from ..helpers import normal, smooth, smooth_gradient, uniform

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MODEL = AdaptivePCERegressor(marginals=(-1, 1), max_terms=150)
HALF = np.c_[uniform(20, 1, high=0.4), uniform(20, 1, seed=1)]


def test_each_pick_lowers_the_variance_most():
    pool, noise, rows = normal(5, 30), 0.1, []

    def trace(rows):
        return np.trace(np.linalg.inv(np.eye(5) + pool[:, rows] @ pool[:, rows].T / noise))

    for pick in [0, *pick_runs([Lookahead(pool, pool.copy(), noise)], 6, n_planned=1)]:
        assert not rows or pick == min(set(range(30)) - set(rows), key=lambda k: trace([*rows, k]))
        rows.append(pick)


def test_runs_go_where_none_lies(make):
    new = suggest_runs(make(marginals=(-1, 1)), HALF, smooth(HALF), 5)
    assert new.shape == (5, 2)
    assert len(np.unique(new, axis=0)) == 5
    assert np.abs(new).max() < 1
    assert new[0, 0] > 0.4


def test_batches_are_seeded_and_keep_away_from_pending_runs():
    first, again, other = (
        suggest_runs(MODEL, HALF, smooth(HALF), 4, random_state=s) for s in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert (first != other).all()
    pool = uniform(200, 2, seed=2)
    both = suggest_runs(MODEL, HALF, smooth(HALF), 6, candidates=pool)
    later = suggest_runs(MODEL, HALF, smooth(HALF), 3, candidates=pool, pending=both[:3])
    assert_array_equal(later, both[3:])
    assert set(map(tuple, both)) <= set(map(tuple, pool))


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_keep_their_types(library):
    marginals = {"n": stats.randint(1, 5), "kind": {"a": 0.5, "b": 0.5}, "x": stats.lognorm(0.3)}
    X = library.DataFrame(dict(zip(marginals, draw_design(marginals, 24).T.tolist(), strict=True)))
    if library is pd:
        X = X.astype({"n": int, "kind": "category"})
    else:
        X = X.cast({"n": pl.Int64, "kind": pl.Categorical})
    y = X["n"].to_numpy() * np.sin(X["x"].to_numpy()) + (X["kind"].to_numpy() == "b")
    new = suggest_runs(AdaptivePCERegressor(marginals=marginals, max_terms=99), X, y, 6)
    assert (type(new), list(new.columns), list(new.dtypes)) == (
        type(X),
        list(X.columns),
        list(X.dtypes),
    )
    assert set(new["n"]) <= {1, 2, 3, 4}


def test_several_outputs_gradients_noise_and_correlation():
    X = draw_design([(-1, 1)] * 2, 20, correlation={(0, 1): 0.9})
    Y = np.c_[smooth(X) + 0.01 * normal(20), np.ones(20)]
    G = np.stack([smooth_gradient(X), np.zeros((20, 2))], axis=1)
    model = FixedBasisPCERegressor(4, marginals=(-1, 1), correlation={(0, 1): 0.9})
    new = suggest_runs(model, X, Y, 20, gradients=G, sample_weight=np.arange(20))
    assert np.corrcoef(new.T)[0, 1] > 0.6
    near = suggest_runs(model, X, Y, 5, threshold=[1.5, np.nan])
    assert_allclose(smooth(near), 1.5, atol=0.4)


def test_a_small_probability_is_settled_without_warnings():
    def response(X):
        return np.exp(X.sum(axis=1) / 4) + 0.5 * np.tanh(X.sum(axis=1) - 5)

    model = AdaptivePCERegressor(marginals=stats.norm(), solver="bayes", max_terms=300)
    threshold = response(np.full((1, 3), stats.norm.isf(1e-3) / 3**0.5))[0]
    X = draw_design([stats.norm()] * 3, 24)
    for _ in range(4):
        X = np.vstack([X, suggest_runs(model, X, response(X), 14, threshold=threshold)])
    assert np.median(X[-14:].sum(axis=1)) > 4
    estimate = model.fit(X, response(X)).expansion_.exceedance(threshold, n_samples=500_000)
    assert_allclose(estimate.value, 1e-3, rtol=0.15)


def test_a_threshold_out_of_reach_gives_no_crowd_of_runs():
    X = uniform(20, 2)
    assert np.ptp(suggest_runs(MODEL, X, smooth(X), 6, threshold=1e9), axis=0).max() > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": np.r_[HALF, [[0, 0], [0, 0], [5, 0]]]}, "only 1 distinct rows"),
        ({"pending": [[1, 2, 3]]}, "pending must hold rows like those of X"),
        ({"threshold": "high"}, "threshold must be a finite number"),
        ({"threshold": [1, 2]}, "one for each of the 1 outputs"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        suggest_runs(MODEL, HALF, smooth(HALF), 2, **options)
