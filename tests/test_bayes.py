import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct
from sklearn.model_selection import KFold, cross_val_predict

from sklearn_pce import AdaptivePCERegressor, FixedBasisPCERegressor
from sklearn_pce._selection.rows import Folds
from sklearn_pce._solvers.gaussian import InColumnSpace, InRowSpace
from sklearn_pce._solvers.hierarchy import _NODES, _Tilted
from sklearn_pce._solvers.kernel import fit_kernel
from sklearn_pce._solvers.system import System

from .helpers import as_set, error, normal, smooth, uniform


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
    assert posterior.cv_error() == pytest.approx(np.mean((held_out - y) ** 2))


def test_tiny_noise_keeps_its_digits():
    A, sizes = normal(60, 200), np.maximum(0.3 ** np.arange(200), 1e-13)
    posterior = InRowSpace(system(A, A @ sizes), sizes**2, 1e-24)
    assert_allclose(posterior.coef, sizes, atol=1e-11)


def test_a_matched_site_has_the_second_moment_of_the_scale_mixture():
    A = np.column_stack([normal(12), np.zeros(12)])
    y = 0.4 * A[:, 0] + normal(12, seed=1)
    log_variances = np.array([-4.0, -4.0])
    ratio = _Tilted(InRowSpace(system(A, y), np.ones(2), 1.0), log_variances, 1.5).matching_ratio()
    alpha = np.linspace(-3, 3, 60001)
    likelihood = np.exp(-np.square(y[:, None] - A[:, :1] * alpha).sum(axis=0) / 2)
    mixture = stats.norm.pdf(_NODES) @ stats.norm.pdf(
        alpha, scale=np.exp(-2 + 0.75 * _NODES[:, None])
    )
    site = stats.norm.pdf(alpha, scale=np.sqrt(ratio[0]))
    moments = [np.average(alpha**2, weights=likelihood * prior) for prior in (site, mixture)]
    assert moments[0] == pytest.approx(moments[1], rel=1e-6)


def test_the_kernel_fit_equals_scikit_learns_and_ignores_an_inert_input():
    X = normal(60, 3)
    y = np.sin(X[:, 0]) * X[:, 1] + 0.05 * normal(60, seed=1)
    fit = fit_kernel(X, y, np.ones(60))
    lengths, noise = np.exp(-fit.parameters[:-1]), np.exp(fit.parameters[-1])
    process = GaussianProcessRegressor(RBF(lengths, "fixed"), alpha=noise).fit(X, y)
    assert_allclose(fit.predict(X + 0.1), process.predict(X + 0.1), atol=1e-7)
    assert lengths[2] > 10 * lengths[0]


def test_bayes_beats_omp_and_blend_beats_bayes_on_a_product_of_effects():
    def function(X):
        return np.prod(1 + X * np.linspace(0.4, 0.1, 6), axis=1) ** 1.5

    X, X_new = uniform(70, 6), uniform(1000, 6, seed=1)
    omp, bayes, blend = (
        error(
            AdaptivePCERegressor(marginals=(-1, 1), solver=s).fit(X, function(X)), function, X_new
        )
        for s in ("omp", "bayes", "blend")
    )
    assert blend < bayes / 3
    assert bayes < omp / 1.5


def test_blend_keeps_up_with_a_gaussian_process_on_a_bump():
    def function(X):
        return np.exp(-12 * ((X[:, 0] - 0.3) ** 2 + (X[:, 1] + 0.1) ** 2))

    X, X_new = uniform(90, 2), uniform(1000, 2, seed=1)
    process = GaussianProcessRegressor(1.0 * RBF([0.3, 0.3]), alpha=1e-8, normalize_y=True)
    blend = AdaptivePCERegressor(marginals=(-1, 1), solver="blend")
    errors = [error(model.fit(X, function(X)), function, X_new) for model in (blend, process)]
    assert errors[0] < 1.5 * errors[1]


def test_blend_reports_its_weights():
    X = uniform(50, 3)
    model = AdaptivePCERegressor(solver="blend").fit(X, smooth(X) + 0.05 * normal(50))
    results = model.cv_results_
    assert results["member"].tolist() == ["bayes", "stepwise", "warped", "kernel", "blend"]
    assert results["weight"][:-1].sum() == pytest.approx(1)
    assert results["weight"].min() >= 0
    assert np.sqrt(model.cv_error_) == pytest.approx(0.05, rel=0.35)


@pytest.mark.parametrize("solver", ["stepwise", "bayes", "blend"])
def test_a_fixed_basis_is_never_left(solver):
    X = uniform(60, 3)
    model = FixedBasisPCERegressor(3, max_interaction=1, marginals=(-1, 1), solver=solver)
    allowed = as_set(np.vstack([k * np.eye(3, dtype=int) for k in range(4)]))
    assert as_set(model.fit(X, np.exp(X.sum(axis=1))).indices_) <= allowed


def test_fits_are_deterministic(make):
    X = uniform(40, 3)
    y = smooth(X) + 0.02 * normal(40)
    assert make().fit(X, y).expansion_ == make().fit(X, y).expansion_


def test_return_std_covers_new_noisy_runs(regressor):
    X, X_new = uniform(150, 3), uniform(2000, 3, seed=1)
    Y = np.column_stack([1e3 * (smooth(X) + 0.05 * normal(150)), np.full(150, 2.0), X[:, 0]])
    mean, deviation = (
        regressor(solver="bayes", max_terms=200).fit(X, Y).predict(X_new, return_std=True)
    )
    runs = 1e3 * (smooth(X_new) + 0.05 * normal(2000, seed=2))
    assert 0.84 < np.mean(np.abs(runs - mean[:, 0]) < 1.645 * deviation[:, 0]) < 0.96
    assert deviation[:, 1].max() == 0
    assert deviation[:, 2].max() < 1e-10


def test_return_std_needs_bayes():
    X = uniform(20, 2)
    with pytest.raises(ValueError, match="solver='bayes'"):
        AdaptivePCERegressor().fit(X, smooth(X)).predict(X, return_std=True)
