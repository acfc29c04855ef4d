"""Threads, random states, routed metadata and feature selection."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.random import PCG64, Generator, Philox
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold, ShuffleSplit, cross_val_score

from sklearn_pce import (
    AdaptivePCERegressor,
    FixedBasisPCERegressor,
    OMPRegressorCV,
    confidence_intervals,
    draw_design,
)

from ..helpers import normal, smooth, uniform

X = uniform(48, 3)
y, GROUPS = smooth(X) + 0.05 * normal(48), np.arange(48) // 4


def test_threads_leave_the_warning_filters_alone():
    def work(k):
        law = stats.weibull_min(2 + k / 50)
        design = draw_design([law, (0, 1)], 30)
        model = FixedBasisPCERegressor(
            2, marginals=[law, (0, 1)], solver=["omp", "blend"][k % 8 == 0]
        )
        return model.fit(design, smooth(design)).predict(design)

    work(0)
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(1, 25)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


@pytest.mark.parametrize("stream", [lambda k: PCG64(1).jumped(k), lambda k: Philox(key=k)])
def test_any_generator_is_reproducible(stream):
    def results(k):
        designs = [
            draw_design([(0, 1)], 8, method=method, random_state=Generator(stream(k)))
            for method in ("lhs", "sobol", "random")
        ]
        model = FixedBasisPCERegressor(2, random_state=Generator(stream(k))).fit(X, y)
        solver = OMPRegressorCV(random_state=Generator(stream(k))).fit(X, y)
        return np.r_[np.ravel(designs), model.cv_error_, solver.cv_error_]

    assert_array_equal(results(1), results(1))
    assert (results(1) != results(2)).all()


def test_an_integer_seed_gives_scipys_design():
    expected = stats.qmc.LatinHypercube(2, seed=np.random.default_rng(3)).random(5)
    assert_allclose(draw_design([(0, 1)] * 2, 5, random_state=3), expected)


def test_a_path_solver_with_one_split(regressor):
    model = regressor(
        solver=LassoCV(), cv=ShuffleSplit(1, test_size=0.3, random_state=0), max_terms=20
    )
    assert model.fit(X, y).score(X, y) > 0.97


@pytest.mark.parametrize("model", [FixedBasisPCERegressor(2), OMPRegressorCV()], ids=str)
@pytest.mark.parametrize("inner", [10, GroupKFold(3)])
def test_groups_are_routed_as_for_lasso(model, inner):
    model.set_params(cv=inner)
    outer = GroupKFold(3)
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(model, X, y, cv=outer, params={"groups": GROUPS})
    train, test = next(outer.split(X, y, GROUPS))
    model.fit(X[train], y[train], groups=None if inner == 10 else GROUPS[train])
    assert_allclose(scores[0], model.score(X[test], y[test]))


def test_intervals_take_groups_with_plain_folds():
    model = FixedBasisPCERegressor(2, marginals=(-1, 1))
    low, high = confidence_intervals(model, X, y, groups=GROUPS, n_refits=19).mean[1:]
    assert low < 2 * np.sinh(0.5) < high


@pytest.mark.parametrize(
    ("selector", "size"), [(RFE, "n_features_to_select"), (SelectFromModel, "max_features")]
)
def test_inputs_are_selected_by_their_total_indices(selector, size):
    def total(model):
        return model.sobol_indices().total_order

    wide = np.c_[X, uniform(48, 2, seed=1)]
    fitted = selector(AdaptivePCERegressor(max_terms=99), importance_getter=total, **{size: 2})
    assert fitted.fit(wide, y).get_support(indices=True).tolist() == [0, 1]
