"""The benchmark models agree with solutions found by other means."""

from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, sparse, special, stats
from scipy.sparse.linalg import spsolve
from sklearn.datasets import make_friedman1

from benchmarks.problems import PROBLEMS, corner_peak, diffusion


@pytest.mark.parametrize("name", corner_peak.COEFFICIENTS)
def test_corner_peak_has_the_exact_integral(name):
    # Writing s^-11 as a Laplace transform separates the inputs. The textbook sum over the
    # cube's corners would lose every digit to the smallest coefficients.
    c = corner_peak.COEFFICIENTS[name]
    t, w = special.roots_genlaguerre(40, 10)
    exact = w @ special.exprel(-np.outer(t, c)).prod(axis=1) / factorial(10)
    points = stats.qmc.Sobol(10, seed=0).random_base2(16)
    assert PROBLEMS[name].model(points).mean() == pytest.approx(exact, rel=1e-5)


def test_oscillator_matches_time_stepping():
    def slope(t, state, damping, stiffness, force, frequency):
        x, v = state
        return v, force * np.cos(frequency * t) - damping * v - stiffness * x

    for row, position in zip(*PROBLEMS["oscillator"].training(4, seed=0), strict=True):
        path = integrate.solve_ivp(
            slope, (0, 20), row[4:], "DOP853", args=tuple(row[:4]), rtol=1e-12, atol=1e-14
        )
        assert position == pytest.approx(path.y[0, -1], abs=1e-11)


@pytest.mark.parametrize("name", ["resistor_40", "resistor_80", "resistor_40_normal"])
def test_resistor_matches_nodal_analysis(name):
    for row, voltage in zip(*PROBLEMS[name].training(4, seed=0), strict=True):
        series, shunt = 1 / row[::2], 1 / row[1::2]
        links = np.diag(series[1:], 1)
        conductance = np.diag(series + shunt + np.r_[series[1:], 0]) - links - links.T
        current = series[0] * np.eye(len(series))[0]
        assert voltage == pytest.approx(np.linalg.solve(conductance, current)[0], abs=1e-14)


def test_diffusion_matches_quadratic_finite_elements():
    n = 300  # a multiple of 3 puts a vertex at x = 1/3
    t, w = special.roots_sh_legendre(4)
    slopes = n * np.array([4 * t - 3, 4 - 8 * t, 4 * t - 1])
    modes = diffusion.modes(np.add.outer(np.arange(n), t).ravel() / n)
    dofs = 2 * np.arange(n)[:, None] + np.arange(3)
    where = np.repeat(dofs, 3, axis=1).ravel(), np.tile(dofs, 3).ravel()
    load = np.bincount(dofs.ravel(), np.tile([1, 4, 1], n) / (6 * n))

    for row, value in zip(*PROBLEMS["diffusion"].training(4, seed=0), strict=True):
        a = (0.1 + 0.03 * modes @ row).reshape(n, -1)
        local = np.einsum("eq,q,iq,jq->eij", a, w / n, slopes, slopes)
        stiffness = sparse.csc_array((local.ravel(), where))
        interior = spsolve(stiffness[1:-1, 1:-1], load[1:-1])
        assert value == pytest.approx(interior[2 * n // 3 - 1], rel=1e-9)


def test_diffusion_modes_are_orthogonal_and_rebuild_the_covariance():
    x, w = special.roots_sh_legendre(50)
    modes = diffusion.modes(x)
    gram = modes.T @ (w[:, None] * modes)
    assert_allclose(gram, np.diag(np.sort(np.diag(gram))[::-1]), atol=1e-13)
    assert_allclose(modes @ modes.T, np.exp(-25 * np.subtract.outer(x, x) ** 2), atol=1e-4)


def test_friedman_matches_scikit_learn():
    X, y = make_friedman1(20, random_state=0)
    assert_allclose(PROBLEMS["friedman_noisy"].model(X), y)


@pytest.mark.parametrize(
    ("name", "mean", "deviation"),
    [
        ("corner_peak_1", 0.283, 0.073),
        ("corner_peak_2", 0.310, 0.146),
        ("corner_peak_3", 0.334, 0.198),
        ("oscillator", -0.214, 0.085),
        ("diffusion", 1.139, 0.132),
        ("resistor_40", 0.382, 0.016),
        ("ishigami", 3.5, 3.721),
    ],
)
def test_moments_are_within_sampling_error_of_known_values(name, mean, deviation):
    y = PROBLEMS[name].test()[1]
    assert [y.mean(), y.std()] == pytest.approx([mean, deviation], abs=0.04 * deviation)


@pytest.mark.parametrize("name", [name for name, p in PROBLEMS.items() if p.gradient])
def test_gradient_matches_central_differences(name):
    problem = PROBLEMS[name]
    X, _ = problem.training(5, seed=0)
    h = 1e-6
    differences = [problem.model(X + e) - problem.model(X - e) for e in h * np.eye(X.shape[1])]
    assert_allclose(problem.gradient(X), np.transpose(differences) / (2 * h), atol=1e-8)


def test_noise_is_relative_and_touches_only_training_outputs():
    noisy = PROBLEMS["borehole_noisy"]
    clean = replace(noisy, noise=0.0)
    (X, y), (X_clean, y_clean) = noisy.training(5000, seed=1), clean.training(5000, seed=1)
    assert_array_equal(X, X_clean)
    assert np.std(y - y_clean) / y_clean.std() == pytest.approx(noisy.noise, rel=0.05)
    assert_array_equal(noisy.test()[1], clean.test()[1])


def test_truss_marginals_fit_its_data():
    truss = PROBLEMS["truss"]
    if reason := truss.missing():
        pytest.skip(reason)
    for column, marginal in zip(truss.test()[0].T, truss.marginals, strict=True):
        assert stats.kstest(column, marginal.cdf).pvalue > 1e-3


def test_absent_truss_data_are_reported(monkeypatch, tmp_path):
    monkeypatch.setenv("TRUSS_DATA", str(tmp_path))
    assert "TRUSS_DATA" in PROBLEMS["truss"].missing()
