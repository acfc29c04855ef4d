import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_pce import (
    AdaptivePCERegressor,
    FieldPCERegressor,
    FixedBasisPCERegressor,
    confidence_intervals,
    draw_design,
)

from ..helpers import normal, uniform


def test_intervals_have_the_width_that_least_squares_theory_gives():
    X = uniform(200, 2)
    Y = np.column_stack([X[:, 0], 10 * X[:, 1]]) + [0.1, 2] * normal(200, 2)
    pce = FixedBasisPCERegressor(1, marginals=(-1, 1))
    intervals = confidence_intervals(pce, X, Y, n_refits=100)
    expected = 1.645 * np.array([0.1, 2]) / np.sqrt(200)
    assert_allclose(intervals.mean.high - intervals.mean.estimate, expected, rtol=0.25)
    assert intervals.shapley.low.shape == (2, 2)
    assert (intervals.total_order.high <= 1).all()
    assert "output 1 variance" in repr(intervals)


def test_intervals_cover_over_repeated_designs():
    hits = []
    for seed in range(20):
        X = uniform(60, 2, seed)
        y = 2 * X[:, 0] + X[:, 1] + 0.2 * normal(60, seed=seed + 100)
        pce = FixedBasisPCERegressor(2, marginals=(-1, 1), cv=3)
        found = confidence_intervals(pce, X, y, n_refits=19)
        for interval, truth in (
            (found.mean, 0),
            (found.variance, 5 / 3),
            (found.shapley, [0.8, 0.2]),
        ):
            hits.append(np.all((interval.low <= truth) & (truth <= interval.high)))
    assert 0.85 <= np.mean(hits) < 1


@pytest.mark.parametrize("solver", ["omp", "bayes", "blend"])
def test_posterior_intervals_have_the_width_that_least_squares_theory_gives(solver):
    X = uniform(200, 2)
    y = 2 * X[:, 0] + X[:, 1] + 0.3 * normal(200)
    model = FixedBasisPCERegressor(1, marginals=(-1, 1), solver=solver)
    found = confidence_intervals(model, X, np.c_[y, 10 * y], method="posterior")
    assert_allclose(
        found.mean.high - found.mean.low, 3.29 * 0.3 / 200**0.5 * np.array([1, 10]), rtol=0.3
    )
    assert found.first_order.low.shape == (2, 2)
    assert ((found.first_order.low < [0.8, 0.2]) & (found.first_order.high > [0.8, 0.2])).all()


def test_posterior_intervals_cover_over_repeated_designs():
    model, covered = AdaptivePCERegressor(marginals=(-1, 1), solver="bayes", max_terms=90), []
    for seed in range(30):
        X = uniform(50, 2, seed=seed)
        y = X[:, 0] + X[:, 0] * X[:, 1] + 0.2 * normal(50, seed=99 + seed)
        _, low, high = confidence_intervals(model, X, y, method="posterior").total_order
        covered.append(low[1] <= 0.25 <= high[1])
    assert 0.8 <= np.mean(covered) < 1


def test_intervals_of_a_map_have_its_shape():
    runs = draw_design([(0, 1)] * 2, 14)
    pattern = np.arange(1.0, 13).reshape(3, 4)
    maps = runs[:, :1, None] * pattern + runs[:, 1:, None]
    field = FieldPCERegressor(AdaptivePCERegressor(marginals=(0, 1)))
    intervals = confidence_intervals(field, runs, maps, n_refits=9)
    assert intervals.mean.low == pytest.approx(pattern / 2 + 0.5)
    assert intervals.first_order.high[..., 0] == pytest.approx(pattern**2 / (pattern**2 + 1))
    assert intervals.to_frame().loc[("y5", "mean", ""), "estimate"] == pytest.approx(3.5)
