import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_pce import Expansion, draw_design

from ..helpers import normal

NORMAL_OUTPUT = Expansion(stats.norm(), [[0, 0, 0], [1, 0, 0], [0, 0, 1]], [10, 3, 4])


def test_the_formula_gives_a_cubic_back(make):
    x = np.linspace(0, 25, 30)
    expansion = make(marginals=(0, 25)).fit(x[:, None], -0.5 * x**3 + 12 * x**2 + 60 * x).expansion_
    powers, coefficients = expansion.monomials()
    assert_array_equal(powers[:, 0], [0, 1, 2, 3])
    assert_allclose(coefficients, [0, 60, 12, -0.5])
    assert expansion.formula() == "60*x0 + 12*x0**2 - 0.5*x0**3"


def test_the_formula_evaluates_to_the_expansion():
    marginals = [stats.lognorm(0.5, loc=2), stats.gumbel_r(3, 2), stats.t(3)]
    indices = [[0, 0, 0], [2, 1, 0], [0, 3, 1], [1, 1, 2]]
    expansion, X = Expansion(marginals, indices, normal(2, 4), "abc"), draw_design(marginals, 20)
    names = dict(zip("abc", X.T, strict=True), log=np.log)
    names["normal_score"] = lambda x: stats.norm.ppf(stats.t(3).cdf(x))
    values = [eval(line, names) for line in expansion.formula(14).splitlines()]
    assert_allclose(np.transpose(values), expansion(X), atol=1e-9)


def test_a_formula_that_cancels_warns_and_a_huge_one_is_refused():
    with pytest.warns(UserWarning, match="cancel heavily"):
        Expansion(stats.norm(1e4, 1), [[0], [4]], [0, 1]).formula()
    with pytest.raises(ValueError, match="more than 100,000 monomials"):
        Expansion((0, 1), [[0] * 30, [2] * 30], [0, 1]).formula()


def test_an_expansion_is_immutable():
    with pytest.raises(AttributeError, match="immutable"):
        NORMAL_OUTPUT.mean = 0
    for array in (NORMAL_OUTPUT.coefficients, NORMAL_OUTPUT.indices):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0, 1), [[1], [0]], [1, 1]), "start with the constant"),
        (((0, 1), [[0], [1]], [1]), "shape"),
        (((0, 1), [[0]], [np.nan]), "finite"),
        ((None, [[0]], [1]), "declare it"),
        (((0, 1), [[0]], [1], ["a", "b"]), "input_names"),
    ],
)
def test_an_inconsistent_expansion_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Expansion(*arguments)


def test_samples_are_seeded_and_follow_the_output_distribution():
    sample = NORMAL_OUTPUT.sample(600_000, random_state=3)
    assert stats.kstest(sample, stats.norm(10, 5).cdf).pvalue > 0.01
    assert_allclose(NORMAL_OUTPUT.sample(10, random_state=3), sample[:10])
    assert not np.allclose(NORMAL_OUTPUT.sample(10, random_state=4), sample[:10])


def test_quantiles_and_exceedances_come_with_their_true_errors():
    q = np.array([0.05, 0.5, 0.99])
    exact = stats.norm(10, 5).ppf(q)
    for ask, given, truth in (
        (NORMAL_OUTPUT.quantile, q, exact),
        (NORMAL_OUTPUT.exceedance, exact, 1 - q),
    ):
        estimates = [ask(given, n_samples=10_000, random_state=seed) for seed in range(30)]
        values, errors = np.swapaxes(estimates, 0, 1)
        assert_allclose(errors.mean(axis=0), np.sqrt(np.mean((values - truth) ** 2, 0)), rtol=0.45)


def test_an_event_never_seen_still_has_an_error():
    assert NORMAL_OUTPUT.exceedance(1e3, n_samples=1000) == (0, pytest.approx(1e-3, rel=0.01))


def test_estimates_are_shaped_by_level_then_output():
    two = Expansion((0, 1), [[0], [1]], [[0, 1], [5, 0]])
    assert_allclose(two.quantile([0.5, 0.75, 0.9], n_samples=1000).value[:, 1], [5, 5, 5])
    assert_allclose(two.exceedance(2, n_samples=1000).value, [0, 1])
