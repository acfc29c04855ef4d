"""The choice of each input's variable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, ndtr
from sklearn.linear_model import LassoLarsCV

from sklearn_pce import AdaptivePCERegressor, Expansion, FixedBasisPCERegressor, draw_design
from sklearn_pce._marginals.alternatives import alternative_variables, in_variable
from sklearn_pce._marginals.resolve import resolve_marginals

from ..helpers import error, normal

NORMAL = stats.norm()


def levelling(X):
    return X[:, 0] + np.tanh(2 * X[:, 1])


def levelling_gradient(X):
    return np.column_stack([np.ones(len(X)), 2 / np.cosh(2 * X[:, 1]) ** 2])


def chosen(model):
    return ["expanded in" in str(marginal) for marginal in model.marginals_]


def every_variable(declared, column=None):
    X = None if column is None else column[:, None]
    (marginal,) = resolve_marginals([declared], ["x"], X)
    others = [in_variable(marginal, variable) for variable in alternative_variables(marginal)]
    assert others
    return others


def one_term_each(marginal, degree):
    degree = min(degree, marginal.max_degree)
    return Expansion([marginal], np.arange(degree + 1)[:, None], np.eye(degree + 1))


def test_only_the_input_that_levels_off_leaves_its_classical_variable(make):
    X = normal(80, 2)
    model = make(marginals=NORMAL).fit(X, levelling(X))
    assert chosen(model) == [False, True]
    assert error(model, levelling, normal(20_000, 2, seed=1)) < 0.01
    assert "expanded in" in model.summary()


def test_a_foreign_solver_gains_too():
    X = normal(80, 2)
    model = FixedBasisPCERegressor(marginals=NORMAL, solver=LassoLarsCV(), max_terms=150)
    assert error(model.fit(X, levelling(X)), levelling, normal(20_000, 2, seed=1)) < 0.02


def test_moments_and_indices_agree_with_quadrature():
    X = normal(150, 4)
    y = X[:, 0] + X[:, 1] ** 2 / 2 + expit(4 * X[:, 2]) * (2 + X[:, 3])
    model = AdaptivePCERegressor(marginals=NORMAL).fit(X, y)
    square = NORMAL.expect(lambda c: expit(4 * c) ** 2)
    parts = np.array([1, 0.5, 4 * (square - 0.25), 0.25])
    variance = parts.sum() + square - 0.25
    assert chosen(model) == [False, False, True, False]
    assert_allclose([model.mean_, model.variance_], [1.5, variance], rtol=1e-3)
    assert_allclose(model.sobol_indices().first_order, parts / variance, atol=1e-3)


@pytest.mark.parametrize("solver", ["omp", "bayes"])
def test_gradients_weights_and_several_outputs(solver):
    X, X_new = normal(50, 2), normal(5000, 2, seed=1)
    Y = np.column_stack([levelling(X), np.ones(50), 3 * X[:, 0]])
    G = np.stack([levelling_gradient(X), np.zeros((50, 2)), np.tile([3, 0], (50, 1))], axis=1)
    weights = np.r_[0, np.linspace(0.5, 2, 49)]
    Y[0] = 1e3
    model = AdaptivePCERegressor(marginals=NORMAL, solver=solver, max_terms=150)
    model.fit(X, Y, sample_weight=weights, gradients=G)
    assert chosen(model) == [False, True]
    truth = np.column_stack([levelling(X_new), np.ones(5000), 3 * X_new[:, 0]])
    assert_allclose(model.predict(X_new), truth, atol=5e-3)
    assert_allclose(model.predict_gradient(X_new)[:, 0], levelling_gradient(X_new), atol=0.03)


@pytest.mark.parametrize(
    "law", [NORMAL, stats.gamma(2), stats.gumbel_r()], ids=lambda law: law.dist.name
)
def test_polynomials_keep_the_classical_basis_and_are_exact(law):
    X = draw_design([law] * 5, 90)
    y = X[:, 0] ** 2 * X[:, 1] - 2 * X[:, 2] * X[:, 3] + X[:, 4]
    auto, classical = (
        AdaptivePCERegressor(marginals=law, variables=variables).fit(X, y)
        for variables in ("auto", "classical")
    )
    assert auto.expansion_ == classical.expansion_
    assert auto.relative_cv_error_ < 1e-10


def test_noise_alone_is_no_evidence():
    fits = [
        AdaptivePCERegressor(marginals=NORMAL, max_terms=50).fit(
            X := normal(100, 3, seed=seed), X @ [1, 2, 0] + normal(100, seed=99 + seed)
        )
        for seed in range(10)
    ]
    assert not np.any([chosen(fit) for fit in fits])


def test_a_lognormal_input_with_a_linear_effect_is_expanded_in_itself():
    law = stats.lognorm(0.9, scale=3)
    X = draw_design([law, law], 40)
    model = AdaptivePCERegressor(marginals=law).fit(X, 2 * X[:, 0] + X[:, 0] * X[:, 1])
    assert model.expansion_.formula() == "2*x0 + 1*x0*x1"
    assert_allclose(model.mean_, 2 * law.mean() + law.mean() ** 2)


@pytest.mark.filterwarnings("ignore:Where no run lies")
@pytest.mark.parametrize(
    "model",
    [
        AdaptivePCERegressor(variables="classical"),
        FixedBasisPCERegressor(variables="classical"),
        FixedBasisPCERegressor(5),
        FixedBasisPCERegressor([3, 5]),
        FixedBasisPCERegressor(indices=[[1, 0], [0, 1]]),
    ],
    ids=str,
)
def test_fixed_terms_and_classical_mean_hermite(model):
    X = normal(80, 2)
    model.set_params(marginals=NORMAL).fit(X, levelling(X))
    assert [marginal.family for marginal in model.marginals_] == ["hermite"] * 2


def test_marginals_from_a_fit_keep_their_variables(regressor):
    X = normal(80, 2)
    first = regressor(marginals=NORMAL).fit(X, levelling(X))
    assert regressor(marginals=first.marginals_).fit(X, X[:, 1]).marginals_ == first.marginals_


def test_an_unknown_setting_is_refused(regressor):
    with pytest.raises(ValueError, match=r"variables.*'auto'.*'classical'"):
        regressor(variables="cdf").fit(normal(9, 1), normal(9))


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(3, 2),
        stats.lognorm(0.4, 1, 2),
        stats.gamma(0.7, scale=50),
        stats.weibull_max(1.5),
        stats.t(3),
        stats.beta(0.8, 6),
        stats.loguniform(1, 500),
    ],
    ids=lambda law: law.dist.name,
)
def test_every_variable_is_orthonormal_under_its_law(law):
    scores = np.linspace(-8, 8, 4001)
    x = np.where(scores < 0, law.ppf(ndtr(scores)), law.isf(ndtr(-scores)))
    for marginal in every_variable(law):
        values = one_term_each(marginal, 3)(x[:, None]).T
        gram = integrate.simpson(values[:, None] * values * NORMAL.pdf(scores), x=scores)
        assert_allclose(gram, np.eye(len(values)), atol=1e-6, err_msg=str(marginal))


SAMPLES = {
    "skewed": np.exp(1.5 * normal(60)),
    "mirrored": 3 - np.exp(1.5 * normal(60)),
    "humps": normal(60) + 30 * (np.arange(60) < 15),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_every_variable_is_orthonormal_on_a_sample(name):
    for marginal in every_variable("empirical", SAMPLES[name]):
        values = one_term_each(marginal, 12)(SAMPLES[name][:, None])
        assert_allclose(values.T @ values / 60, np.eye(13), atol=1e-7)


@pytest.mark.parametrize("name", [*SAMPLES, "declared"])
def test_every_variable_has_a_formula_a_gradient_and_a_file(name, tmp_path):
    law = stats.gamma(3)
    x = SAMPLES.get(name, law.rvs(60, random_state=0))
    functions = {"log": np.log, "atan": np.arctan, "cdf": law.cdf, "normal_cdf": ndtr}
    functions |= {"normal_score": lambda x: NORMAL.ppf(law.cdf(x)), "x0": x}
    for marginal in every_variable("empirical" if name in SAMPLES else law, x):
        f, X = Expansion([marginal], [[0], [1], [2], [4]], [1, 2, -1, 0.5]), x[:, None]
        assert_allclose(eval(f.formula(15), functions), f(X), atol=1e-6)
        wide = np.r_[X, 5 * X + 1]
        slopes = (f(wide + 1e-7) - f(wide - 1e-7)) / 2e-7
        assert_allclose(f.gradient(wide)[:, 0], slopes, rtol=1e-4, atol=1e-5)
        if name in SAMPLES:
            mean_slope = f.gradient(X).mean()
        else:
            grid = np.linspace(0, 50, 20_001)[1:]
            mean_slope = integrate.simpson(f.gradient(grid[:, None])[:, 0] * law.pdf(grid), x=grid)
        assert_allclose(f.derivative_measures().mean, mean_slope, rtol=1e-3)
        f.save(tmp_path / "model.json")
        assert Expansion.load(tmp_path / "model.json") == f
