import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from benchmarks.rivals import KERNELS, GaussianProcess

from ..helpers import normal, smooth, uniform


@pytest.mark.parametrize(("kernel", "nu"), list(zip(KERNELS, [np.inf, 2.5, 1.5], strict=True)))
def test_the_rival_process_is_scikit_learns(kernel, nu):
    X = uniform(40, 3)
    y = smooth(X) + 0.05 * normal(40)
    ours = GaussianProcess(kernel, X, y)
    scale = X.std(axis=0)
    theirs = GaussianProcessRegressor(
        1.0 * (Matern(ours.lengths * scale, "fixed", nu) + WhiteKernel(ours.noise, "fixed")),
        alpha=0,
        normalize_y=True,
    ).fit(X, y)
    evidence = theirs.log_marginal_likelihood_value_ - 40 * np.log(y.std())
    assert_allclose(ours.log_evidence, evidence, atol=1e-4)
    assert_allclose(ours.predict(X + 0.1), theirs.predict(X + 0.1), atol=1e-6)
    slope = approx_fprime(np.zeros(4), lambda parameters: ours.cost(parameters)[0])
    assert_allclose(ours.cost(np.zeros(4))[1], slope, atol=1e-5)
