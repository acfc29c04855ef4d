import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from sklearn_pce import AdaptivePCERegressor, Expansion, PolynomialChaosFeatures

from ..marginal_cases import CONTINUOUS, DISCRETE


def fitted(marginal, degree, points):
    return PolynomialChaosFeatures(degree, marginals=marginal).fit(np.reshape(points, (-1, 1)))


def gram_by_quadrature(features, distribution, kinks=()):
    """Integrate in the normal score, with SciPy's quantile function."""
    edges = np.union1d(np.linspace(-12, 12, 193), special.ndtri(kinks))
    nodes, weights = special.roots_legendre(12)
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (nodes + 1)).ravel()
    with np.errstate(all="ignore"):
        x = np.where(z < 0, distribution.ppf(special.ndtr(z)), distribution.isf(special.ndtr(-z)))
    masses = ((half * weights).ravel() * stats.norm.pdf(z))[np.isfinite(x)]
    values = features.transform(x[np.isfinite(x), None])
    return values.T @ (values * masses[:, None])


@pytest.mark.parametrize("name", CONTINUOUS)
def test_gram_matrix_is_the_identity(name):
    distribution = CONTINUOUS[name]
    features = fitted(distribution, 6, distribution.ppf([0.1, 0.9]))
    gram = gram_by_quadrature(features, distribution, kinks=[0.25, 0.3, 0.5, 0.875])
    # Normal scores end at a tail probability of 1e-16, and a table interpolates them.
    tolerance = {"student": 1e-6, "pareto": 1e-6, "heavy subclass": 1e-3}.get(name, 1e-9)
    assert_allclose(gram, np.eye(7), atol=tolerance)


@pytest.mark.parametrize("name", DISCRETE)
def test_gram_matrix_is_the_identity_on_atoms(name):
    distribution = DISCRETE[name]
    atoms = np.arange(-5, 90, 0.25)
    atoms = atoms[distribution.pmf(atoms) > 0]
    values = fitted(distribution, 10, distribution.ppf([0.1, 0.9])).transform(atoms[:, None])
    gram = values.T @ (values * distribution.pmf(atoms)[:, None])
    assert_allclose(gram, np.eye(min(11, len(atoms))), atol=1e-10)


def test_a_heavy_lattice_is_orthonormal_in_a_logarithm():
    atoms = np.arange(1.0, 10**5)
    values = fitted(stats.zipf(5), 3, [1, 2]).transform(atoms[:, None])
    assert_allclose(values.T @ (values * stats.zipf(5).pmf(atoms)[:, None]), np.eye(4), atol=1e-8)


def test_a_very_wide_lattice_has_its_moments():
    line = Expansion(stats.randint(0, 10**9), [[0], [1]], [0, 1])
    assert line([[10**9]])[0] == pytest.approx(np.sqrt(3), rel=1e-4)


def test_classical_families_match_scipy_at_high_degree():
    x, k = np.linspace(-1, 1, 9), np.arange(61)
    expected = special.eval_legendre(k, x[:, None]) * np.sqrt(2 * k + 1)
    assert_allclose(fitted((-1, 1), 60, x).transform(x[:, None]), expected, atol=1e-11)
    expected = special.eval_hermitenorm(k, 3 * x[:, None]) / np.sqrt(special.factorial(k))
    assert_allclose(fitted(stats.norm(), 60, x).transform(3 * x[:, None]), expected, atol=1e-11)


def test_the_empirical_measure_is_orthonormal_on_the_weighted_data():
    rng = np.random.default_rng(0)
    x, weights = rng.gamma(2, size=(200, 1)), rng.random(200)
    values = PolynomialChaosFeatures(8, marginals="empirical").fit_transform(
        x, sample_weight=weights
    )
    assert_allclose(values.T @ (values * weights[:, None]) / weights.sum(), np.eye(9), atol=1e-9)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_new_style_distributions_equal_their_frozen_twins():
    twins = [
        (stats.Normal(mu=2, sigma=3), stats.norm(2, 3)),
        (2 * stats.Uniform(a=1, b=4) + 1, stats.uniform(3, 6)),
        (stats.exp(stats.Normal(mu=0, sigma=0.5)), stats.lognorm(0.5)),
        (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
        (stats.make_distribution(stats.gamma)(a=3), stats.gamma(3)),
    ]
    if hasattr(stats, "Binomial"):
        twins.append((stats.Binomial(n=9, p=0.4), stats.binom(9, 0.4)))
    for new, old in twins:
        x = old.ppf([[0.05], [0.5], [0.95]])
        ours, reference = fitted(new, 5, x), fitted(old, 5, x)
        assert_allclose(ours.transform(x), reference.transform(x), atol=1e-8)
        assert_allclose(ours.marginals_[0].ppf([0.05, 0.5, 0.95]), x[:, 0], atol=1e-5)


@pytest.mark.parametrize("name", ["gumbel", "subclass", "histogram", "heavy subclass"])
def test_a_marginal_describes_its_distribution(name):
    distribution, levels = CONTINUOUS[name], [0.01, 0.3, 0.6, 0.99]
    marginal = fitted(distribution, 1, distribution.ppf(levels)).marginals_[0]
    assert_allclose(marginal.ppf(levels), distribution.ppf(levels), rtol=1e-4)
    assert_allclose(marginal.cdf(distribution.ppf(levels)), levels, atol=1e-4)
    mean = integrate.quad(distribution.ppf, 0, 1, points=[0.25, 0.875])[0]
    assert marginal.mean() == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        (stats.uniform(3, 2), "uniform"),
        (stats.norm(100, 5), "norm"),
        (stats.lognorm(0.8), "lognorm"),
        (stats.lognorm(0.05), "norm"),
        (stats.binom(4, 0.5), "empirical"),
        (stats.beta(0.3, 0.3), "empirical"),
    ],
)
def test_inference_picks_the_family(distribution, expected):
    X = distribution.rvs((300, 10), random_state=0)
    marginals = PolynomialChaosFeatures(1).fit(X).marginals_
    assert [(m.name, m.inferred) for m in marginals] == [(expected, True)] * 10
    assert np.mean([m.mean() for m in marginals]) == pytest.approx(X.mean(), rel=0.02)
    assert np.mean([m.std() for m in marginals]) == pytest.approx(X.std(), rel=0.1)


def test_a_dict_declares_some_inputs_and_fitted_marginals_can_be_reused():
    X = pd.DataFrame(np.random.default_rng(0).random((50, 3)), columns=["a", "b", "c"])
    first = AdaptivePCERegressor(marginals={"c": (0, 1), 0: "empirical"}).fit(X, X["a"])
    assert [(m.name, m.inferred) for m in first.marginals_] == [
        ("empirical", False),
        ("uniform", True),
        ("uniform", False),
    ]
    second = AdaptivePCERegressor(marginals=first.marginals_).fit(X, X["a"])
    assert second.expansion_ == first.expansion_
