import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import chebyshev_design, draw_design, mutual_coherence, rip_lower_bound

from ..helpers import normal


@pytest.mark.parametrize("method", ["random", "lhs", "sobol"])
def test_designs_follow_their_marginals(method):
    marginals = {"a": stats.gamma(2), "b": stats.norm(5, 2)}
    X = draw_design(marginals, 256, method=method, random_state=1)
    assert_array_equal(X, draw_design(marginals, 256, method=method, random_state=1))
    for column, marginal in zip(X.T, marginals.values(), strict=True):
        assert stats.kstest(column, marginal.cdf).pvalue > 0.01
        one_per_stratum = len(set((256 * marginal.cdf(column)).astype(int))) == 256
        assert one_per_stratum == (method != "random")


def test_chebyshev_weights_are_the_density_ratio():
    X, weights = chebyshev_design([(-1, 1), (0, 4)], 500)
    arcsines = [stats.arcsine(-1, 2), stats.arcsine(0, 4)]
    assert stats.kstest(X[:, 1], arcsines[1].cdf).pvalue > 0.01
    assert_allclose(weights, 1 / 8 / arcsines[0].pdf(X[:, 0]) / arcsines[1].pdf(X[:, 1]), rtol=1e-6)
    with pytest.raises(ValueError, match=r"'x0'.*uniform"):
        chebyshev_design([stats.norm()], 5)


def test_coherence_and_isometry_equal_brute_force():
    matrix = normal(15, 5)
    unit = matrix / np.linalg.norm(matrix, axis=0)
    gram = unit.T @ unit - np.eye(5)
    assert mutual_coherence(matrix) == pytest.approx(np.abs(gram).max())
    minors = [np.delete(np.delete(gram, k, 0), k, 1) for k in range(5)]
    assert rip_lower_bound(matrix, 4, n_trials=200) == pytest.approx(
        np.abs(np.linalg.eigvalsh(minors)).max()
    )
