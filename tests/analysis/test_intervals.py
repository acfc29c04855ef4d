import numpy as np
from numpy.testing import assert_allclose

from sklearn_pce import (
    FixedBasisPCERegressor,
    confidence_intervals,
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
