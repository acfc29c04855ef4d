"""Any mix of the features agrees with Monte Carlo of the true function, and survives storage."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import AdaptivePCERegressor, Expansion

from .helpers import SOLVERS

FEATURES = ["correlation", "category", "chosen", "gradients", "weights", "outputs"]
LAWS = {"a": stats.norm(), "b": stats.uniform(), "c": stats.gamma(4, scale=0.25)}
SHIFTS = {"oak": 0.0, "steel": 1.5, "tin": -0.5}


def draw(n_rows, features, rng):
    scores = rng.normal(size=(n_rows, 3))
    if "correlation" in features:
        scores[:, 1] = 0.6 * scores[:, 0] + 0.8 * scores[:, 1]
    unit = stats.norm.cdf(scores).T
    X = pd.DataFrame({name: LAWS[name].ppf(u) for name, u in zip(LAWS, unit, strict=True)})
    if "category" in features:
        X["kind"] = rng.choice(list(SHIFTS), n_rows, p=[0.5, 0.3, 0.2])
    return X


def truth(X, features):
    """Return the outputs, and their gradients."""
    a, b, c = (X[name].to_numpy() for name in LAWS)
    u, slope = (np.tanh(a), np.cosh(a) ** -2) if "chosen" in features else (a, 1 + 0 * a)
    shift = X["kind"].map(SHIFTS).to_numpy() if "kind" in X else 0
    Y = np.c_[u * (1 + b) + c + shift, b**2 - c]
    G = np.array([[slope * (1 + b), u, 1 + 0 * a, 0 * a], [0 * a, 2 * b, -1 + 0 * a, 0 * a]])
    some = slice(None) if "outputs" in features else 0
    return Y[:, some], G.transpose(2, 0, 1)[:, some, : X.shape[1]]


@pytest.mark.parametrize("solver", [*SOLVERS, "lstsq"])
@settings(max_examples=4)
@given(st.sets(st.sampled_from(FEATURES), max_size=3), st.integers(0, 2**32))
def test_fit_analysis_and_storage_agree_with_monte_carlo(tmp_path, solver, left_out, seed):
    features, rng = set(FEATURES) - left_out, np.random.default_rng(seed)
    X, many = draw(110, features, rng), draw(60_000, features, rng)
    (y, gradients), expected = truth(X, features), truth(many, features)[0]
    kinds = {"kind": {"oak": 0.5, "steel": 0.3, "tin": 0.2}} if "category" in features else {}
    model = AdaptivePCERegressor(marginals=LAWS | kinds, solver=solver, tol=1e-3, max_terms=90)
    model.set_params(correlation={("a", "b"): 0.6} if "correlation" in features else None)
    weights = rng.uniform(0.5, 2, len(X)) if "weights" in features else None
    model.fit(X, y, weights, gradients if "gradients" in features else None)

    model.expansion_.save(tmp_path / "model.json")
    f = Expansion.load(tmp_path / "model.json")
    assert_array_equal(f(many[:99]), pickle.loads(pickle.dumps(model)).predict(many[:99]))
    assert_allclose(f.mean, expected.mean(axis=0), atol=0.03)
    assert_allclose(f.variance, expected.var(axis=0), rtol=0.04)
    assert_allclose(
        f.quantile(0.9, n_samples=60_000).value, np.quantile(expected, 0.9, 0), atol=0.05
    )
    table = pd.DataFrame(expected)
    bins = [pd.qcut(many[name], 100) if name in LAWS else many[name] for name in many]
    first = [table.groupby(b, observed=True).transform("mean").var() / table.var() for b in bins]
    found = f.sobol_indices(n_samples=2**13).first_order
    assert_allclose(np.atleast_2d(found), np.transpose(first), atol=0.025)
