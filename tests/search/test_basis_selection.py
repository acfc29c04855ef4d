import re
from math import comb

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from benchmarks.problems import PROBLEMS
from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    FixedBasisPCERegressor,
    OMPRegressorCV,
    PolynomialChaosFeatures,
    draw_design,
)
from sklearn_pce._methods.greedy import Greedy

from ..helpers import SOLVERS, as_set, error, ishigami, normal, smooth, uniform


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sparse_polynomial_is_recovered(regressor, solver):
    indices = [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 2, 0, 0, 0], [1, 0, 0, 2, 0], [0, 0, 4, 0, 0]]
    truth, X = Expansion((-1, 1), indices, [1, 2, -0.7, 0.3, 0.01]), uniform(70, 5)
    model = regressor(marginals=(-1, 1), solver=solver).fit(X, truth(X))
    assert model.indices_.tolist() == indices
    assert_allclose(model.coef_, truth.coefficients, atol=1e-10)


def test_ishigami_indices_match_their_closed_forms():
    X = uniform(200, 3) * np.pi
    model = AdaptivePCERegressor(marginals=(-np.pi, np.pi)).fit(X, ishigami(X))
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = first + second + joint
    assert_allclose([model.mean_, model.variance_], [3.5, variance], rtol=1e-8)
    indices = model.sobol_indices()
    assert_allclose(indices.first_order * variance, [first, second, 0], atol=1e-7)
    assert_allclose(indices.total_order * variance, [first + joint, second, joint], atol=1e-7)


def test_closing_gaps_rescues_a_stalled_search():
    def function(X):
        return X[:, 1] / (2 + X[:, 0]) + X[:, 2]

    X, X_new = uniform(200, 20), uniform(500, 20, seed=1)
    paper, closed = (
        error(
            AdaptivePCERegressor(marginals=(-1, 1), close_gaps=close).fit(X, function(X)),
            function,
            X_new,
        )
        for close in (False, True)
    )
    assert closed < 1e-11
    assert paper > 1e-3


def test_a_round_equals_a_hand_built_grid_search():
    X = uniform(60, 4)
    y, settings = smooth(X) + 0.01 * normal(60), {"marginals": (-1, 1)}
    first = AdaptivePCERegressor(max_iter=0, **settings).fit(X, y)
    results = AdaptivePCERegressor(max_iter=1, **settings).fit(X, y).cv_results_
    assert results["n_terms"][0] == comb(4 + 8, 4)  # 495 is nearer to 600 than 715 is
    pipeline = make_pipeline(
        PolynomialChaosFeatures(indices=first.indices_, **settings), OMPRegressorCV()
    )
    everything = np.arange(60)
    search = GridSearchCV(
        pipeline,
        {"polynomialchaosfeatures__n_expansions": [1, 2, 3]},
        scoring=lambda fitted, X, y: -fitted[-1].cv_error_,
        cv=[(everything, everything)],
    ).fit(X, y)
    assert_allclose(-search.cv_results_["mean_test_score"], results["cv_error"][1:])


@pytest.mark.parametrize("n_rows", [40, 200, 900])
def test_every_basis_is_solved_inside_a_grid_search_on_one_draw_of_folds(monkeypatch, n_rows):
    events = []

    def watch(owner, name, label):
        original = getattr(owner, name)

        def watched(*arguments):
            events.append(label)
            result = original(*arguments)
            events.append(")" * (label == "("))
            return result

        monkeypatch.setattr(owner, name, watched)

    watch(GridSearchCV, "fit", "(")
    watch(KFold, "split", "K")
    watch(Greedy, "solve_after", "s")
    X = uniform(n_rows, 3)
    model = AdaptivePCERegressor(max_terms=300).fit(X, smooth(X) + 0.01 * normal(n_rows))
    assert re.fullmatch(r"K\(s\)(\(s*\))+", "".join(events))
    assert events.count("(") == 1 + model.n_iter_


def test_the_best_candidate_seen_is_returned(regressor, capsys):
    X = uniform(50, 3)
    model = regressor(verbose=1).fit(X, smooth(X) + 0.05 * normal(50))
    table = pd.DataFrame(model.cv_results_)
    assert model.cv_error_ == pytest.approx(table["cv_error"].min())
    assert table.loc[table["selected"], "n_nonzero"].tolist() == [len(model.coef_)]
    assert model.cv_errors_.min() == pytest.approx(model.cv_error_)
    assert len(capsys.readouterr().out.splitlines()) == len(table)


def test_fixed_bases_are_searched_as_asked():
    X = uniform(60, 3)
    y = X[:, 0] * X[:, 1] ** 2 + X[:, 2] + 0.01 * normal(60)

    def fit(*degree, **settings):
        return FixedBasisPCERegressor(*degree, marginals=(-1, 1), **settings).fit(X, y)

    listed = fit([2, 3], q_norm=[0.5, 1])
    assert (listed.cv_results_["n_terms"].tolist(), listed.degree_) == ([7, 10, 10, 20], 3)
    assert fit(patience=None, max_terms=300).cv_results_["degree"].tolist() == list(range(1, 11))
    assert [fit(patience=k).cv_results_["degree"].max() for k in (1, 3)] == [4, 6]
    assert np.count_nonzero(fit(4, max_interaction=1).indices_, axis=1).max() == 1
    assert as_set(fit(indices=[[0, 0, 1], [1, 2, 0]]).indices_) == {(0, 0, 0), (0, 0, 1), (1, 2, 0)}


def test_tall_data_reaches_round_off():
    X = uniform(3000, 3)
    model = AdaptivePCERegressor(marginals=(-1, 1), max_terms=300).fit(X, smooth(X))
    assert error(model, smooth, uniform(500, 3, seed=1)) < 1e-12


def test_growth_is_cut_to_max_terms_and_still_finds_an_even_effect():
    X = uniform(150, 200)
    model = AdaptivePCERegressor(marginals=(-1, 1), max_terms=600).fit(X, X[:, 3] + X[:, 150] ** 2)
    assert model.cv_results_["n_terms"].max() <= 600
    assert np.flatnonzero(model.sobol_indices().total_order).tolist() == [3, 150]


@pytest.mark.parametrize(
    "setting",
    [
        {"solver": "lasso"},
        {"solver": KNeighborsRegressor(1)},
        {"cv": 1},
        {"max_terms": 0},
        {"gradient_weight": -1},
    ],
    ids=str,
)
def test_a_bad_setting_is_named_and_the_earlier_fit_survives(regressor, setting):
    X = uniform(30, 2)
    model = regressor().fit(X, smooth(X))
    before = model.predict(X)
    with pytest.raises(ValueError, match=next(iter(setting))):
        model.set_params(**setting).fit(uniform(30, 3), normal(30))
    assert_allclose(model.predict(X), before, rtol=0)


@pytest.mark.skipif(bool(PROBLEMS["truss"].missing()), reason=str(PROBLEMS["truss"].missing()))
@pytest.mark.parametrize(("declared", "limit"), [(True, 1.5e-3), (False, 1e-2)])
def test_the_truss_runs_are_fitted_accurately(declared, limit):
    truss = PROBLEMS["truss"]
    model = AdaptivePCERegressor(marginals=truss.marginals if declared else None)
    X_new, y_new = truss.test()
    assert error(model.fit(*truss.training(200, 0)), lambda X: y_new, X_new) <= limit


def test_equal_effects_of_many_inputs_are_not_given_up_on():
    X = uniform(300, 100)
    model = AdaptivePCERegressor(marginals=(-1, 1)).fit(X, X.sum(axis=1))
    assert_allclose(model.sobol_indices().first_order, 0.01)


def test_a_greedy_fit_does_not_swing_in_unseen_tails():
    for seed in range(3):
        X = draw_design([stats.expon()] * 2, 200, method="random", random_state=seed)
        model = AdaptivePCERegressor(marginals=stats.expon()).fit(X, np.sqrt(X.sum(axis=1)))
        assert model.variance_ == pytest.approx(2 - 9 * np.pi / 16, rel=0.5)


def test_a_hyperbolic_search_reaches_interactions_of_binary_inputs():
    X = (uniform(100, 5) > 0).astype(float)
    model = FixedBasisPCERegressor(q_norm=0.5).fit(X, X[:, 0] * X[:, 1])
    assert model.score(X, X[:, 0] * X[:, 1]) == pytest.approx(1)


def test_a_search_that_is_lost_in_the_first_basis_starts_afresh():
    def function(X):
        return np.exp(X[:, 0] * X[:, 1]) + X[:, 2]

    X = uniform(40, 3, low=0)
    model = AdaptivePCERegressor(marginals=(0, 1)).fit(X, function(X))
    assert model.cv_results_["cv_error"][0] > 0.05 * function(X).var()
    assert error(model, function, uniform(500, 3, seed=1, low=0)) < 0.01
