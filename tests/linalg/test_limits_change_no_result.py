"""Where an algorithm gives way to another, or memory runs short, the result stays the same."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import OrthogonalMatchingPursuit
from sklearn.model_selection import LeaveOneOut

from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    FixedBasisPCERegressor,
    OMPRegressorCV,
    PolynomialChaosFeatures,
)
from sklearn_pce._indices import growth
from sklearn_pce._linalg import gaussian, lockstep, selection_rules

from ..helpers import normal, smooth, uniform


@pytest.mark.parametrize("n_rows", [799, 800, 2000])
def test_nearly_dependent_powers_keep_their_digits(n_rows):
    x = uniform(n_rows, 1, low=0)
    X, y = x ** np.arange(1, 16), np.sin(8 * x[:, 0])
    assert np.std(OMPRegressorCV().fit(X, y).predict(X) - y) < 1e-7


@pytest.mark.parametrize("n_rows", [799, 800])
def test_max_steps_are_all_taken(n_rows):
    model = OMPRegressorCV(max_steps=38).fit(normal(n_rows, 40), normal(n_rows, seed=1))
    assert len(model.tolerances_) == 39


def test_folds_in_batches_equal_folds_at_once(monkeypatch):
    X = normal(90, 200)
    y = X[:, :12].sum(axis=1) + 0.01 * normal(90, seed=1)
    whole = OMPRegressorCV(cv=LeaveOneOut()).fit(X, y)
    monkeypatch.setattr(lockstep, "_MAX_DIRECTION_ENTRIES", 91 * 90 * 4)
    monkeypatch.setattr(lockstep, "_LEAST_STEPS", 5)
    batched = OMPRegressorCV(cv=LeaveOneOut()).fit(X, y)
    assert batched.coef_[:12].all()
    assert_allclose([batched.cv_error_, *batched.coef_], [whole.cv_error_, *whole.coef_])


@pytest.mark.parametrize("solver", ["omp", "stepwise", "bayes"])
def test_a_matrix_too_large_to_copy_gives_the_same_fit(solver, monkeypatch):
    X = uniform(60, 4)
    y, model = smooth(X) + 0.01 * normal(60), FixedBasisPCERegressor(4, solver=solver)
    expected = model.fit(X, y).predict(X)
    monkeypatch.setattr(selection_rules, "MOST_COPIED_ENTRIES", 0)
    monkeypatch.setattr(gaussian, "_BLOCK_ENTRIES", 1000)
    assert_allclose(model.fit(X, y).predict(X), expected, rtol=1e-7)


def test_thousands_of_inputs_are_not_all_paired(monkeypatch):
    sizes, expand = [], growth.expand
    monkeypatch.setattr(growth, "expand", lambda *a: sizes.append(len(r := expand(*a))) or r)
    X = uniform(60, 1500)
    model = AdaptivePCERegressor(marginals=(-1, 1), solver="bayes", max_iter=1)
    assert (
        model.fit(X, 3 * X[:, 7] + X[:, 900] + 0.01 * normal(60)).sobol_indices().first_order[7]
        > 0.85
    )
    assert 0 < max(sizes) < 50_000


def test_among_many_inputs_the_last_are_found_without_a_linear_effect():
    X = uniform(300, 400)
    y = 3 * X[:, 0] + X[:, 398] ** 2 + X[:, 0] * X[:, 399]
    model = AdaptivePCERegressor(marginals=(-1, 1)).fit(X, y)
    assert model.variance_ == pytest.approx(3 + 4 / 45 + 1 / 9)


def test_the_monomial_limit_holds_for_a_closed_set():
    indices = PolynomialChaosFeatures(7, marginals=(0, 1)).fit(np.full((1, 14), 0.5)).indices_
    with pytest.raises(ValueError, match="more than 100,000 monomials"):
        Expansion((0, 1), indices, np.ones(116_280)).monomials()


@pytest.mark.filterwarnings("ignore:Input")
@pytest.mark.parametrize("seed", range(8))
def test_picks_are_omps_on_data_that_cover_little(seed):
    X = 0.7 + 0.01 * uniform(80, 6, seed=seed, low=0)
    A = PolynomialChaosFeatures(3, marginals=(0, 1)).fit_transform(X)[:, 1:]
    y, centred = np.sin(300 * X).sum(axis=1), A - A.mean(axis=0)
    unit = centred / np.linalg.norm(centred, axis=0)
    theirs = [OrthogonalMatchingPursuit(n_nonzero_coefs=k).fit(unit, y) for k in range(1, 7)]
    model = FixedBasisPCERegressor(3, marginals=(0, 1)).fit(X, y)
    assert_allclose(model.tolerances_[1:7], [np.linalg.norm(m.predict(unit) - y) for m in theirs])
