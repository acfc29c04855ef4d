import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_pce import (
    AdaptivePCERegressor,
    Expansion,
    draw_design,
)

from ..helpers import normal
from ..marginal_cases import CONTINUOUS


@pytest.fixture(scope="module")
def model():
    X = pd.DataFrame(normal(60, 3), columns=["a", "b", "c"])
    y = X["a"] + X["b"] * X["c"] + 2 * X.prod(axis=1)
    return AdaptivePCERegressor(marginals=stats.norm()).fit(X, y)


def test_sobol_indices_match_closed_forms(model):
    indices = model.sobol_indices()
    assert_allclose([model.mean_, model.variance_], [0, 6], atol=1e-12)
    assert_allclose(6 * indices.first_order, [1, 0, 0])
    assert_allclose(6 * indices.total_order, [5, 5, 5])
    assert_allclose(6 * indices.second_order, [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    assert_allclose(6 * indices.shapley, [1 + 4 / 3, 1 / 2 + 4 / 3, 1 / 2 + 4 / 3])


@pytest.mark.parametrize(
    ("group", "sixths"),
    [("a", (1, 1, 5)), (["b", 2], (1, 1, 5)), (["a", "b"], (0, 1, 6)), ([0, 1, 2], (4, 6, 6))],
)
def test_group_indices_match_closed_forms(model, group, sixths):
    indices = model.expansion_.group_indices(group)
    assert_allclose([indices.interaction, indices.closed, indices.total], np.divide(sixths, 6))


@pytest.mark.parametrize("group", [[], ["d"], [3]])
def test_bad_groups_are_refused(model, group):
    with pytest.raises(ValueError, match="input"):
        model.expansion_.group_indices(group)


def test_derivative_measures_match_closed_forms(model):
    measures = model.expansion_.derivative_measures()
    assert_allclose(measures.mean, [1, 0, 0])
    assert_allclose(measures.mean_square, [5, 5, 5])
    assert_allclose(measures.normalised, [5 / 6] * 3)


@pytest.mark.parametrize("name", ["beta", "gumbel", "lognormal", "log-uniform", "student"])
def test_derivative_measures_match_sampling(name):
    marginals = [CONTINUOUS[name], (0, 3)]
    expansion = Expansion(marginals, [[0, 0], [1, 0], [2, 0], [1, 1], [0, 2]], [1, 3, 0.2, 1, 0.5])
    slopes = expansion.gradient(draw_design(marginals, 2**15, method="sobol"))
    measures = expansion.derivative_measures()
    assert_allclose(measures.mean_square, np.mean(slopes**2, axis=0), rtol=0.01)
    assert_allclose(measures.mean[0], slopes[:, 0].mean(), rtol=0.01)


def test_outputs_are_aggregated_by_variance():
    two = Expansion((0, 1), [[0, 0], [1, 0], [0, 1], [1, 1]], [[9, 3, 0, 0], [9, 0, 2, 1]])
    indices = two.sobol_indices()
    assert_allclose(indices.first_order, [[1, 0], [0, 0.8]])
    assert_allclose(indices.second_order[:, 0, 1], [0, 0.2])
    assert_allclose(indices.aggregated().total_order, [10 / 14, 5 / 14])
    assert_allclose(two.group_indices([0, 1]).interaction, [0, 0.2])
    assert "output 1" in repr(indices)


@given(
    st.dictionaries(
        st.tuples(*[st.integers(0, 2)] * 4).filter(any), st.floats(1e-200, 1e200), min_size=1
    )
)
def test_shapley_effects_sum_to_one_between_first_order_and_total(terms):
    indices = Expansion((0, 1), [(0,) * 4, *terms], [1, *terms.values()]).sobol_indices()
    assert (indices.first_order <= indices.shapley + 1e-15).all()
    assert (indices.shapley <= indices.total_order + 1e-15).all()
    assert indices.shapley.sum() == pytest.approx(1)
