import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct
from sklearn.model_selection import KFold, cross_val_predict

from sklearn_pce._linalg.gaussian import InColumnSpace, InRowSpace
from sklearn_pce._linalg.system import System
from sklearn_pce._runs.folds import Folds

from ..helpers import normal


def system(A, y):
    folds = Folds.of(KFold(3).split(A), len(A))
    return System(A.T.copy(), y, folds.train, folds.test, np.ones(len(A)))


@pytest.mark.parametrize("space", [InRowSpace, InColumnSpace])
@pytest.mark.parametrize("n_columns", [6, 50])
def test_the_posterior_equals_a_gaussian_process(space, n_columns):
    A, y, new = normal(30, n_columns), normal(30, seed=1), normal(5, n_columns, seed=2)
    roots = 0.8 ** np.arange(n_columns)
    process = GaussianProcessRegressor(DotProduct(0, "fixed"), alpha=0.1).fit(A * roots, y)
    mean, deviation = process.predict(new * roots, return_std=True)
    posterior = space(system(A, y), roots**2, 0.1)
    assert_allclose(new @ posterior.coef, mean)
    assert_allclose(posterior.covariance().variances(new.T), deviation**2)
    assert posterior.log_evidence == pytest.approx(
        process.log_marginal_likelihood_value_ + 15 * np.log(2 * np.pi)
    )
    assert posterior.misfit(y) == pytest.approx(y @ process.alpha_)
    held_out = cross_val_predict(process, A * roots, y, cv=KFold(3))
    assert np.square(posterior.weighted_residuals()).sum() == pytest.approx(
        np.mean((held_out - y) ** 2)
    )


def test_tiny_noise_keeps_its_digits():
    A, sizes = normal(60, 200), np.maximum(0.3 ** np.arange(200), 1e-13)
    posterior = InRowSpace(system(A, A @ sizes), sizes**2, 1e-24)
    assert_allclose(posterior.coef, sizes, atol=1e-11)
